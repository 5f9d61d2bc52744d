"""Rows that a preset leaves out on its own account, each with its reason."""

from dataclasses import replace

import polars as pl

from pipelines.ingest.parts import Part

LEFT_OUT = "left_out"
"""The column of a part that holds the reason, where `kept` is false for it."""

OLDER_CASE = "first received before the earliest quarter"
MISSING_QUARTER = "first received in a missing quarter"
NO_FIRST_REPORT = "a follow-up whose first report is not in the files"
FOLLOW_UPS = (OLDER_CASE, MISSING_QUARTER, NO_FIRST_REPORT)
"""Cases that are there only because they were followed up, as the serious ones more often are."""


def reason_for(rows: pl.Series, reason: str) -> pl.Series:
    """The column that gives these rows their reason."""
    reasons = pl.Series(LEFT_OUT, [None, reason], pl.Categorical)
    return reasons.gather(rows.fill_null(False).cast(pl.UInt32))


def leave_out(part: Part, rows: pl.Expr, reason: str) -> Part:
    """Only rows that would have counted get the reason, so that it says how many were lost."""
    lost = part.rows.select(pl.col("kept") & rows.fill_null(False)).to_series()
    reasons = reason_for(lost, reason)
    if LEFT_OUT in part.rows:
        reasons = reasons.fill_null(part.rows[LEFT_OUT])
    return replace(part, rows=part.rows.with_columns(reasons, pl.col("kept") & ~lost))
