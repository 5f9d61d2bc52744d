"""Frames from the Python API, in place of files."""

from typing import Any

import numpy as np
import pandas as pd
import polars as pl

from pipelines.errors import InputError
from pipelines.ingest.formats.raw_table import LIST_MARK
from pipelines.ingest.parts import Part, Role
from pipelines.ingest.settings import settings_for
from pipelines.ingest.sources import read_frame
from schemas.plan import Plan
from schemas.text import fold


def take_frame(plan: Plan, role: Role, frame: object) -> Part:
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        return read_frame(plan, role, frame.lazy().collect())
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"`{role}` is a {type(frame).__name__}; give a pandas or polars frame.")
    if levels := [name for name in frame.index.names if name and name not in frame.columns]:
        frame = frame.reset_index(levels)
    if frame.columns.map(str).has_duplicates:
        raise InputError(f"Two columns of `{role}` have the same name. Rename one.")
    # The other columns keep only their names, for messages; their types may be anything.
    request = settings_for(plan, role).request
    used = set(map(fold, (*request.columns, *request.optional)))
    unused = pl.repeat(None, len(frame), eager=True)
    columns = {
        str(name): _column(values) if fold(str(name)) in used else unused
        for name, values in frame.items()
    }
    return read_frame(plan, role, pl.DataFrame(columns))


def _column(values: "pd.Series[Any]") -> pl.Series:
    """What polars has no type for, or what mixes types as a spreadsheet does, is read as text."""
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        values = values.dt.tz_localize(None)
    if values.dtype.kind in "biufmM" and not isinstance(values.dtype, pd.SparseDtype):
        return pl.from_pandas(values)
    if isinstance(values.dtype, pd.StringDtype):
        return pl.from_pandas(values)
    return pl.Series([_text(value) for value in values.astype(object)], dtype=pl.String)


def _text(value: Any) -> str | None:
    if isinstance(value, list | tuple | set | frozenset | np.ndarray):
        return LIST_MARK.join(filter(None, map(_text, value)))
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            raise InputError("A column holds bytes that are not UTF-8. Decode it first.") from None
    return None if pd.isna(value) else str(value)
