"""Building one table from many small batches of rows."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pipelines.cohort.sorting import order_by
from pipelines.monitor.streams import PairStreams


class Rows:
    """Gathers rows as arrays and makes one frame at the end: a frame per batch is far slower."""

    def __init__(self, strata: Sequence[str], columns: Mapping[str, Any]) -> None:
        self._strata = pl.Series(strata, dtype=pl.String)
        self._columns = columns
        self._labels: list[dict[str, Any]] = []
        self._pending: dict[str, list[NDArray[Any]]] = defaultdict(list)
        self._arrays: dict[str, list[NDArray[Any]]] = defaultdict(list)

    def add(self, labels: dict[str, Any], **arrays: NDArray[Any]) -> None:
        """Rows of one pair that share `labels`; `block` says where each belongs."""
        arrays["label"] = np.full(len(arrays["block"]), len(self._labels), np.uint32)
        self._labels.append(labels)
        for name, values in arrays.items():
            self._pending[name].append(values)

    def close_pair(self, streams: PairStreams, then_by: str | None = None) -> None:
        if not self._pending:
            return
        arrays = {name: np.concatenate(values) for name, values in self._pending.items()}
        self._pending.clear()
        block = arrays.pop("block")
        arrays |= {
            "stratum": streams.stratum[block].astype(np.uint32),
            "cycle": streams.cycle[block],
        }
        order = order_by(block, arrays[then_by]) if then_by else order_by(block)
        for name, values in arrays.items():
            self._arrays[name].append(values[order])

    def frame(self, **texts: Sequence[str | None]) -> pl.DataFrame:
        """The rows so far; the columns named in `texts` hold indexes into those texts."""
        if not self._labels:
            return pl.DataFrame(schema=self._columns)
        rows = pl.DataFrame(
            pl.Series(name, np.concatenate(self._arrays.pop(name)), nan_to_null=True)
            for name in list(self._arrays)
        )
        types = {name: self._columns[name] for name in self._labels[0]}
        rows = rows.hstack(pl.DataFrame(self._labels, types)[rows["label"]])
        lookups = {name: pl.Series(values, dtype=pl.String) for name, values in texts.items()}
        return rows.with_columns(
            lookup.gather(rows[name]).alias(name)
            for name, lookup in (lookups | {"stratum": self._strata}).items()
        ).select(
            (pl.col(name) if name in rows else pl.lit(None)).cast(kind).alias(name)
            for name, kind in self._columns.items()
        )
