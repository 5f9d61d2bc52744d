"""Which onsets a baseline can use, and up to which day."""

import numpy as np

from pipelines.cohort.baselines import warnings
from pipelines.cohort.baselines.counts import dates_of, places_of, slots
from pipelines.cohort.baselines.grouping import Window, days_at_risk, take
from pipelines.cohort.cohort import Ints
from pipelines.cohort.doses import CONTROL
from pipelines.cohort.exposures import Exposures
from pipelines.cohort.line_list import NEVER
from pipelines.cohort.sorting import Keys, distinct, run_heads
from pipelines.warnings import Notice
from schemas.effects import Effect
from schemas.plan import Plan


def last_complete_day(plan: Plan, window: Window, today: int) -> int:
    """The last calendar day for which every dose that could put someone at risk is known."""
    assert plan.subjects
    return today - plan.subjects.lag_days + min(window[0], 0)


def earliest(subjects: Ints, days: Keys) -> tuple[Ints, Ints]:
    """Each subject once, with the first of its days."""
    at = np.sort(slots(subjects, days), kind="stable")  # quick, as they are nearly in order
    at = at[run_heads(places_of(at))]
    return places_of(at), dates_of(at)


def exact_onsets(
    exposures: Exposures, name: str, effect: Effect
) -> tuple[Ints, Keys, list[Notice]]:
    """The subject and day of each onset known to the day, and a warning of those left out."""
    assert effect.window_days and exposures.starts is not None
    onsets = exposures.onsets[name]
    subjects = onsets.subjects
    undated = exposures.starts[subjects] == NEVER
    exact = (onsets.first == onsets.last) & ~undated
    wanted = np.ones(len(subjects), bool)
    if effect.control_days and exposures.strata.controls:
        wanted = exposures.stratum[subjects] != CONTROL
    usable, notices = np.flatnonzero(wanted & exact), []
    if not exact.all():
        doses, telling = take(exposures, subjects), undated.copy()
        for window in filter(None, (effect.window_days, effect.control_days)):
            first, last = days_at_risk(doses, window, effect.window_days[0])
            telling |= np.maximum(first, onsets.first) <= np.minimum(last, onsets.last)
        vague, known = (len(distinct(onsets.rows[wanted & telling & m])) for m in (~exact, exact))
        notices = list(warnings.onsets_left_out(name, vague, known))
    return subjects[usable], onsets.first[usable], notices
