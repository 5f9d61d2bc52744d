"""against = "self": by date of exposure, the subjects with an onset in just one of two windows."""

from collections.abc import Mapping

import numpy as np

from pipelines.cohort.baselines import warnings
from pipelines.cohort.baselines.counted_cases import Counted
from pipelines.cohort.baselines.counts import Coverage, Daily, SelfCounts
from pipelines.cohort.baselines.grouping import Window, daily, days_at_risk, merge_alike, take
from pipelines.cohort.baselines.onsets import exact_onsets
from pipelines.cohort.cohort import Ints
from pipelines.cohort.doses import CONTROL, Doses
from pipelines.cohort.exposures import Exposures
from pipelines.cohort.sorting import Mask, distinct, find
from schemas.effects import Effect
from schemas.plan import Plan


def count_own_windows(
    plan: Plan, exposures: Exposures, effects: Mapping[str, Effect], today: int
) -> dict[str, Counted]:
    _, alike = merge_alike(exposures, effects.values())
    alike = take(alike, alike.stratum != CONTROL)
    everyone = _by_day(alike)
    followed: dict[tuple[Window, Window], Daily] = {}
    counted = {}
    for name, effect in effects.items():
        assert effect.window_days and effect.control_days
        windows = effect.window_days, effect.control_days
        if windows not in followed:
            followed[windows] = _by_day(take(alike, _followed(alike, *windows)))
        through = today - max(windows[0][1], windows[1][1], 0) - plan.lag_days - 1
        counted[name] = _count(exposures, name, effect, everyone, followed[windows], through)
    return counted


def _count(
    exposures: Exposures, name: str, effect: Effect, everyone: Daily, dosed: Daily, through: int
) -> Counted:
    window, control, dates = effect.window_days, effect.control_days, exposures.days
    assert window and control and dates is not None
    subjects, days, notices = exact_onsets(exposures, name, effect)
    doses = take(exposures, subjects)
    settled, whole = dates[subjects] <= through, _followed(doses, window, control)

    def with_onset(own: Window, chosen: Mask) -> Ints:
        first, last = days_at_risk(doses, own, window[0])
        return distinct(subjects[chosen & settled & (first <= days) & (days <= last)])

    inside, outside = with_onset(window, whole), with_onset(control, whole)
    cases, others = inside[~find(outside, inside)[1]], outside[~find(inside, outside)[1]]
    found = np.bincount(dosed.places, dosed.counts, len(exposures.strata.values)).astype(np.int64)
    served = int(found.sum())
    lost = len(with_onset(window, ~whole))
    coverage = Coverage(served, int(everyone.counts.sum()) - served, len(cases), lost)
    notices += warnings.no_controls(name, effect, exposures.strata, everyone, found)
    own, theirs = (daily(exposures.stratum[side], dates[side]) for side in (cases, others))
    counts = SelfCounts(dosed, own, theirs, through)
    return Counted(counts, coverage, cases, dates[cases], False, notices)


def _by_day(doses: Doses) -> Daily:
    assert doses.days is not None
    return daily(doses.stratum, doses.days, doses.counts)


def _followed(doses: Doses, window: Window, control: Window) -> Mask:
    """Who has both windows whole, and clear of the `window` of the person's other doses."""
    both = min(window[0], control[0]), max(window[1], control[1])
    first, last = days_at_risk(doses, both, window[0])
    whole: Mask = last - first == both[1] - both[0]
    if doses.previous_dose is not None and control < window:
        whole &= doses.previous_dose + window[1] < first
    return whole
