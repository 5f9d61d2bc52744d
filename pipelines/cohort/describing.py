"""Gathering the `describe` columns and the days to onset, before the ids are let go."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from pipelines.cohort.baselines.counted_cases import Counted
from pipelines.cohort.cohort import Cohort
from pipelines.cohort.exposures import Exposures
from pipelines.cohort.line_list import NEVER
from pipelines.cohort.trait_values import read_trait
from pipelines.cohort.traits import CountedCases, Traits
from schemas.plan import Plan


def gather_traits(
    plan: Plan, cohort: Cohort, exposures: Exposures, baselines: Mapping[str, Counted]
) -> Traits:
    """Every subject must have its position."""
    assert plan.subjects
    placed = np.flatnonzero(exposures.positions)
    rows = np.empty(cohort.size, np.int64)
    rows[exposures.positions[placed] - 1] = exposures.rows[placed]
    return Traits(
        {column: read_trait(column, exposures.subjects, rows) for column in plan.subjects.describe},
        {n: counted_cases(n, cohort, exposures, baselines.get(n)) for n in plan.watched},
    )


def counted_cases(
    name: str, cohort: Cohort, exposures: Exposures, baseline: Counted | None
) -> CountedCases:
    """Against a flat rate every case counts, on its date of exposure."""
    positions, days = cohort.cases[name], None
    if baseline:
        positions = exposures.positions[baseline.cases].astype(np.int64)
        days = baseline.days.astype(np.int64)
    elif cohort.days is not None:
        days = cohort.days[np.searchsorted(cohort.day_ends, positions)]
    delays = None
    if name in exposures.onsets:
        firsts = case_events(name, exposures).unique("position", keep="first")
        own = pl.DataFrame({"position": positions}).join(
            firsts, on="position", how="left", maintain_order="left"
        )["days_to_onset"]
        delays = own.cast(pl.Float64).to_numpy() if own.null_count() < len(own) else None
    return CountedCases(positions, days, bool(baseline and baseline.by_calendar), delays)


def case_events(name: str, exposures: Exposures) -> pl.DataFrame:
    """The events that make cases, each case's earliest first.

    A row has the case's `position`, the `event` as a row of its table, and the `onset` and
    `days_to_onset` where these are known to the day.
    """
    onsets, events = exposures.onsets[name], exposures.events
    assert events
    at = np.flatnonzero(onsets.counted & (exposures.positions[onsets.subjects] > 0))
    subjects, rows = onsets.subjects[at], onsets.rows[at]
    starts = np.full(len(at), NEVER) if exposures.starts is None else exposures.starts[subjects]
    start = pl.Series(starts).cast(pl.Int32).replace(NEVER, None)
    first, last = onsets.first[at], onsets.last[at]
    onset = pl.Series(np.where(first == last, first, NEVER)).cast(pl.Int32).replace(NEVER, None)
    delay = onset - start
    if events.has("onset_day"):
        # Without a date of exposure there is no onset, but the days to it are still known.
        delay = delay.fill_null(events.rows["onset_day"].gather(rows))
    return pl.DataFrame(
        {
            "position": exposures.positions[subjects].astype(np.int64),
            "event": rows,
            "onset": onset.cast(pl.Date),
            "days_to_onset": delay.cast(pl.Int64),
        }
    ).sort("position", "days_to_onset", "onset", "event", nulls_last=True)
