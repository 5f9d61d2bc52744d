"""What is missed where a person has several doses and only the first is a subject."""

from collections.abc import Iterator

import numpy as np

from pipelines.cohort.cohort import Ints
from pipelines.cohort.doses import Doses, Links
from pipelines.cohort.exposures import Exposures, Onsets
from pipelines.cohort.line_list import LineList
from pipelines.cohort.onset_days import first_dose
from pipelines.cohort.sorting import Keys, distinct, find, order_by, run_heads, spread
from pipelines.warnings import Notice
from schemas.plan import Plan


def unwatched_doses(plan: Plan, exposures: Exposures, subjects: Ints, days: Ints) -> Notice:
    """For the doses on these `days`, which were merged into those `subjects`."""
    cases = sum(
        _cases(exposures.onsets[name], effect.window_days, exposures.until, subjects, days)
        for name, effect in plan.watched.items()
        if effect.window_days
    )
    return Notice(
        "later-doses",
        "unwatched",
        f"Only each person's first dose is watched: {len(days):,} later dose(s), and {cases:,} "
        'case(s) in their windows, are not. Set doses = "each" in [subjects], or put the dose in '
        "`strata`.",
    )


def _cases(
    onsets: Onsets, window: tuple[int, int], until: Keys | None, subjects: Ints, days: Ints
) -> int:
    """How many of the later doses are the latest to hold an event that counts nowhere else."""
    lost = np.flatnonzero(~onsets.counted)
    firsts, ends = (np.searchsorted(subjects, onsets.subjects[lost], s) for s in ("left", "right"))
    which, dose = spread(firsts, ends - firsts)
    first = np.maximum(onsets.first[lost[which]], days[dose] + window[0])
    last = np.minimum(onsets.last[lost[which]], days[dose] + window[1])
    if until is not None:
        last = np.minimum(last, until[subjects[dose]])
    latest_first = np.flatnonzero(first <= last)[::-1]
    return len(distinct(dose[latest_first][run_heads(which[latest_first])]))


def merged_in_totals(links: Links) -> Iterator[Notice]:
    if links.people is not None:
        yield Notice(
            "later-doses",
            "unwatched",
            "Some ids have events after several doses in one stratum. The totals count each dose, "
            'but a person counts once for each effect; set doses = "each" in [subjects] to count '
            "them all.",
        )


def ambiguous_onset_day(plan: Plan, links: Links, starts: Keys | None) -> Iterator[Notice]:
    """A study day counts from the first dose by definition; `onset_day` may have meant another."""
    if not (plan.events and plan.events.onset_day) or starts is None:
        return
    if run_heads(links.rows).sum() < run_heads(links.rows, starts[links.subjects]).sum():
        yield Notice(
            "onset-day-of-first-dose",
            "unwatched",
            "Some people with events have several doses, and `onset_day` is counted from the "
            "first. If it counts from the latest, its cases go to the wrong dose: give `onset` as "
            "a date.",
        )


def ambiguous_study_day(
    plan: Plan, links: Links, doses: Doses, subjects: LineList, ids: Ints
) -> Iterator[Notice]:
    """The study may have begun with a dose that `where` leaves out."""
    if not (plan.events and plan.events.study_day) or doses.days is None:
        return
    left_out, dates = np.flatnonzero(~subjects.kept), subjects.days("date")
    left_out = left_out[order_by(ids[left_out], dates[left_out])]
    at, found = find(ids[left_out], ids[doses.rows[links.subjects]])
    if (dates[left_out[at[found]]] < first_dose(doses, links)[found]).any():
        yield Notice(
            "onset-day-of-first-dose",
            "unwatched",
            "Some people with events have an earlier dose that `where` leaves out, and `study_day` "
            "is counted from the first that it keeps. If the study began with the earlier one, "
            "their onsets are too late: give `onset` as a date.",
        )
