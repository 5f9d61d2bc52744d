"""Signs that daily totals are not each day's own doses, or not those of the events."""

from collections.abc import Iterator

import numpy as np

from pipelines.cohort.cohort import Ints
from pipelines.cohort.daily_totals import Totals
from pipelines.warnings import Notice
from schemas.plan import Plan
from schemas.text import fold

# Daily totals seldom rise this often with hardly a fall, if only because of weekends.
_RISES = 6
_WEEK = 7


def totals_warnings(plan: Plan, totals: Totals) -> Iterator[Notice]:
    if several := totals.days_in_several_files():
        yield Notice(
            "day-in-several-files",
            "data",
            f"Days with a total in more than one file: {several:,}. Their totals are added; "
            "if one file repeats another, every rate here is too low.",
        )
    stratum, apart, change = totals.steps()
    yield from _cumulative(stratum, change)
    if len(apart) and apart.min() >= _WEEK:
        yield from _not_daily(plan)
    yield from _where_on_totals_only(plan)


def _cumulative(stratum: Ints, change: Ints) -> Iterator[Notice]:
    """The cases could tell a steady ramp-up from running sums, but a late excess would too."""
    steps, rises, falls = (
        np.bincount(stratum, weights=chosen) for chosen in (None, change > 0, change < 0)
    )
    rising = (rises >= np.maximum(_RISES, steps / 2)) & (falls <= rises / 10)
    # Among many strata, a few rise by chance.
    if rising.any() and 2 * rising.sum() >= (steps >= _RISES).sum():
        yield Notice(
            "cumulative-totals",
            "unwatched",
            "The totals in [subjects] rise from day to day and hardly ever fall, as running "
            "sums do. If they are cumulative, every rate here is far too low: `count` must "
            "name each day's own doses. If the campaign is only growing, this warning ends when "
            "it levels off.",
        )


def _not_daily(plan: Plan) -> Iterator[Notice]:
    """An event has either its own dose date, which finds no total, or one that skews its window."""
    windows = any(effect.window_days for effect in plan.watched.values())
    if plan.events and plan.events.onset and windows:
        yield Notice(
            "totals-not-daily",
            "unwatched",
            "The totals in [subjects] are a week or more apart. If each sums several days, windows "
            "count from the wrong day and cases are lost. Use daily totals; or give each event "
            "the `date` of its total, and its days since the dose as `onset_day`.",
        )


def _where_on_totals_only(plan: Plan) -> Iterator[Notice]:
    """Daily totals and their events may not describe the same doses."""
    if plan.subjects and plan.events:
        shared = set(map(fold, [*plan.strata, *plan.events.where]))
        for column in (c for c in plan.subjects.where if fold(c) not in shared):
            yield Notice(
                "where-on-totals-only",
                "data",
                f"`where` narrows the totals by {column} but not the events. Unless the events "
                "are of those doses alone, give [events] the same `where`.",
            )
