"""A table's rows from all its files, and the account of what became of each."""

from collections import Counter
from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pipelines.cohort.cohort import Ints, RowCounts
from pipelines.cohort.sorting import Keys, Mask, gather, order_by, run_heads
from pipelines.ingest.parts import Part, Role
from pipelines.ingest.presets.left_out import LEFT_OUT
from schemas.outputs import REJECTED_COLUMNS

NEVER = np.iinfo(np.int32).max // 2
"""A day number later than any date, and safe to add days to."""

LATER = "dated after the as-of date"
UNREPORTED = "reported after the as-of date"
HELD = "its day's doses may be incomplete, by `lag_days` of [subjects]"

FIRST_REPORTED = "first_reported"
"""A column that [events] gains where reports have versions and ids of their own."""


def day_number(day: date) -> int:
    """Days since 1970, as polars counts them."""
    return (day - date(1970, 1, 1)).days


class LineList:
    """A row leaves `alive` only through `drop` or `reject`, so the counts always add up."""

    def __init__(self, role: Role, parts: Sequence[Part]) -> None:
        self.role = role
        self.parts = parts
        self.rows = pl.concat([part.rows for part in parts], how="diagonal", rechunk=False)
        self.alive: Mask = np.ones(self.rows.height, bool)
        self.reasons: Counter[tuple[str, str]] = Counter()
        self._days: dict[tuple[str, int], Keys] = {}
        self._ends = np.cumsum([part.rows.height for part in parts])
        self._rejected = [pl.concat([part.rejected for part in parts])]
        self._read = self.rows.height + self._rejected[0].height
        for reason, count in self._rejected[0]["reason"].value_counts().sort("reason").rows():
            self.reasons["rejected", reason] = count

    def has(self, column: str) -> bool:
        return column in self.rows.columns

    def days(self, column: str, missing: int = NEVER) -> Keys:
        """A date column as day numbers."""
        cells = self.rows[column]
        key = column, missing if cells.has_nulls() else NEVER
        if key not in self._days:
            self._days[key] = as_array(cells.to_physical().fill_null(missing))
            self._days[key].flags.writeable = False
        return self._days[key]

    def first_reported(self, *same: str) -> Keys:
        """When each row became known, or a version or copy of it that agrees in these columns."""
        reported = self.days("reported", -NEVER)
        if not self.counts.merged:
            return reported
        rows = self.rows.select(*same, day=pl.Series(reported))
        return rows.select(pl.min("day").over(same)).to_series().to_numpy()

    def file_of(self, rows: Ints) -> Ints:
        """For each row, the index of its part."""
        return np.searchsorted(self._ends, rows, "right")

    def drop(self, rows: Mask | Ints, fate: str, reason: str) -> Ints:
        """Take rows out as `filtered`, `merged` or `rejected`; give those that were still in."""
        gone = np.flatnonzero(rows & self.alive) if rows.dtype == bool else rows[self.alive[rows]]
        if len(gone):
            self.alive[gone] = False
            self.reasons[fate, reason] += len(gone)
        return gone.astype(np.int64, copy=False)

    def reject(self, rows: Ints, field: str, column: str | None, reason: str) -> None:
        """Send rows to rejected.csv, with their `field`, which the user's file calls `column`."""
        gone = np.sort(self.drop(rows, "rejected", reason))
        files = pl.Series([part.file for part in self.parts])
        self._rejected.append(
            self.rows[gone].select(
                file=files.gather(self.file_of(gone)),
                row=pl.col("row").cast(pl.Int64),
                column=pl.lit(column, pl.String),
                value=pl.col(field).cast(pl.String),
                reason=pl.lit(reason),
            )
        )

    def drop_unreported(self, as_of: int) -> Ints:
        if not self.has("reported"):
            return np.empty(0, np.int64)
        return self.drop(self.days("reported", -NEVER) > as_of, "filtered", UNREPORTED)

    def drop_superseded(self, ids: Ints) -> Ints:
        """Keep each id's highest version, whether or not `where` then wants it."""
        if not self.has("version") or not self.alive.any():
            return np.empty(0, np.int64)
        rows = np.flatnonzero(self.alive & (ids >= 0))
        rows = rows[order_by(ids[rows])]
        versions = self.rows["version"].fill_null(-np.inf).to_numpy()[rows]
        heads = run_heads(ids[rows])
        highest = np.maximum.reduceat(versions, np.flatnonzero(heads))[np.cumsum(heads) - 1]
        return self.drop(rows[versions < highest], "merged", "superseded by a higher version")

    @property
    def kept(self) -> Mask:
        """Which rows `where` holds for."""
        if not self.has("kept"):
            return np.ones(self.rows.height, bool)
        return self.rows["kept"].fill_null(True).to_numpy()

    def drop_unwanted(self) -> None:
        if self.has(LEFT_OUT):
            reasons, index = factorize(self.rows[LEFT_OUT])
            for at, reason in enumerate(reasons):
                if reason:
                    self.drop(index == at, "filtered", reason)
        if self.has("kept"):
            self.drop(~self.kept, "filtered", "left out by `where`")

    def newest(self, as_of: date) -> date | None:
        """The latest date in any row, up to the as-of date."""
        dates = [pl.col(c) for c in ("date", "reported", "onset_first") if self.has(c)]
        latest = self.rows.lazy().select(c.filter(c <= as_of).max() for c in dates).collect()
        return max(filter(None, latest.row(0)), default=None) if dates else None

    @property
    def rejected(self) -> pl.DataFrame:
        """The rejected rows in the order of their files."""
        place = {part.file: i for i, part in enumerate(self.parts)}
        rows = pl.concat(self._rejected).cast(REJECTED_COLUMNS)
        return rows.sort(pl.col("file").replace_strict(place, default=len(place)), "file", "row")

    @property
    def counts(self) -> RowCounts:
        fates: Counter[str] = Counter()
        for (fate, _), count in self.reasons.items():
            fates[fate] += count
        used = int(np.count_nonzero(self.alive))
        return RowCounts(self._read, used, fates["filtered"], fates["merged"], fates["rejected"])


def as_array(column: pl.Series) -> NDArray[Any]:
    """numpy joins a large column's chunks several times as fast as polars, with huge pages."""
    chunks = [chunk.to_numpy() for chunk in column.get_chunks()]
    return np.concatenate(chunks) if len(chunks) > 1 else column.to_numpy()


def factorize(column: pl.Series) -> tuple[pl.Series, Keys]:
    """A column's distinct texts, null among them, and each row's index into those."""
    column = column.cast(pl.Categorical)
    values = column.unique().cast(pl.String).sort()
    own = values.cast(column.dtype).to_physical().cast(pl.Int64).fill_null(-1).to_numpy()
    lookup = np.zeros(own.max(initial=0) + 2, np.int32)
    lookup[own] = np.arange(len(own))
    return values, gather(lookup, as_array(column.to_physical().fill_null(len(lookup) - 1)))
