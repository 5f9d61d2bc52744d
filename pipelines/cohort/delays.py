"""Whether the plan's two `lag_days` cover the delays that `reported` shows."""

from collections.abc import Iterator

import numpy as np

from pipelines.cohort.cohort import Ints
from pipelines.cohort.exposures import Exposures
from pipelines.cohort.line_list import NEVER, LineList
from pipelines.cohort.sorting import Keys, run_heads, sort_by
from pipelines.warnings import Notice
from schemas.effects import Effect
from schemas.plan import REPORT_PRESETS, Plan
from schemas.text import fold

# The advice covers more than the warning demands, so that it is not outdated the next night.
_TOLERATED = 0.02
_COVERED = 0.99


def _delays_show(plan: Plan, table: LineList) -> bool:
    """A spontaneous report's later dates are those of its follow-ups, and say nothing of delay."""
    return table.has("reported") and plan.preset not in REPORT_PRESETS


def late_doses(plan: Plan, subjects: LineList, rows: Ints) -> Iterator[Notice]:
    """A day that is tested before it is whole is tested again, and each look can go wrong."""
    keys = plan.subjects
    if not (keys and subjects.has("date") and _delays_show(plan, subjects)):
        return
    # A list of cases grows until both windows have closed, and no day is tested before that.
    if all(effect.against == "self" for effect in plan.watched.values()):
        return
    days = subjects.days("date")[rows].astype(np.int64)
    doses = subjects.rows["count"].to_numpy()[rows] if subjects.has("count") else None
    share, enough = _beyond(subjects.days("reported", -NEVER)[rows] - days, keys.lag_days, doses)
    if enough and subjects.has("id"):
        share, enough = _beyond(subjects.first_reported("id", "date")[rows] - days, keys.lag_days)
    if enough:
        yield Notice(
            "late-doses",
            "design",
            f"{share:.0%} of the doses were reported more than {_days(keys.lag_days)} after they "
            "were given. Days are being tested before they are complete, so false alerts are "
            f"likelier than stated. Set lag_days = {enough} in [subjects].",
        )


def report_delays(plan: Plan, exposures: Exposures, events: LineList) -> Iterator[Notice]:
    yield from _late_reports(plan, exposures, events)
    if _delays_show(plan, events):
        yield from _onsets_after_reports(plan, exposures, events)


def _late_reports(plan: Plan, exposures: Exposures, events: LineList) -> Iterator[Notice]:
    """A result is called final once `lag_days` have passed, so its cases must be in by then."""
    if exposures.days is None:
        return
    reported: dict[str, Keys] = {}
    if _delays_show(plan, events):
        same = ("id", "terms", "report", "date", "onset_first", "onset_day")
        first = events.first_reported(*filter(events.has, same))
        reported = {name: first[onsets.rows] for name, onsets in exposures.onsets.items()}
    elif plan.preset in REPORT_PRESETS:
        # Such a report's own date is its receipt, which is late only for a test that goes by onset.
        reported = {
            name: exposures.days[onsets.subjects]
            for name, onsets in exposures.onsets.items()
            if _by_onset(plan, plan.effects[name])
        }
    found = {
        name: _beyond(_delays(plan, name, exposures, days), plan.lag_days)
        for name, days in reported.items()
    }
    if late := {name: figures for name, figures in found.items() if figures[1]}:
        worst = max(late, key=lambda name: (late[name][0], fold(name)))
        after = "their window had closed" if plan.effects[worst].window_days else "their dose"
        after = "they began" if _by_onset(plan, plan.effects[worst]) else after
        others = f", and so were some of {len(late) - 1:,} more effect(s)" * (len(late) > 1)
        enough = max(days for _, days in late.values())
        compared = any(plan.effects[name].against in ("control", "self") for name in late)
        harm = ", and a control case that is still to come makes a false alert likelier" * compared
        yield Notice(
            "late-reports",
            "design",
            f"{late[worst][0]:.0%} of the cases of {worst} were reported more than "
            f"{_days(plan.lag_days)} after {after}{others}. Results are being called final too "
            f"soon{harm}. Set lag_days = {enough} at the top of the plan.",
        )


def _onsets_after_reports(plan: Plan, exposures: Exposures, events: LineList) -> Iterator[Notice]:
    reported, wrong = events.days("reported"), np.zeros(events.rows.height, bool)
    for name, onsets in exposures.onsets.items():
        if plan.effects[name].window_days:
            wrong[onsets.rows[onsets.counted & (reported[onsets.rows] < onsets.first)]] = True
    if wrong.any():
        yield Notice(
            "onset-after-report",
            "data",
            f"Events that count by an onset later than their own report: {wrong.sum():,}. Check "
            "`onset` and `reported` in [events].",
        )


def _by_onset(plan: Plan, effect: Effect) -> bool:
    """Whether the effect's days are those on which cases begin, rather than those of doses."""
    person_time = plan.background is not None and not plan.background.per_subject
    return effect.against == "control" or (effect.against == "background" and person_time)


def _delays(plan: Plan, name: str, doses: Exposures, reported: Keys) -> Ints:
    """For each case, how long after the day from which `lag_days` counts it was first reported."""
    assert doses.days is not None
    assert doses.starts is not None
    effect, onsets = plan.effects[name], doses.onsets[name]
    matters, closes = onsets.counted, max(effect.window_days or (0,))
    if effect.control_days:
        first, last = (doses.starts[onsets.subjects] + day for day in effect.control_days)
        matters = matters | ((onsets.last >= first) & (onsets.first <= last))
        closes = max(closes, *effect.control_days)
    subjects = onsets.subjects[matters]
    due = doses.days[subjects].astype(np.int64) + max(closes, 0)
    if _by_onset(plan, effect):
        due = np.minimum(due, onsets.last[matters])
    order, subjects = sort_by(subjects)
    delays = (reported[matters] - due)[order]
    return np.asarray(np.minimum.reduceat(delays, np.flatnonzero(run_heads(subjects))))


def _beyond(delays: Ints, lag: int, weights: Ints | None = None) -> tuple[float, int]:
    """The share of delays above `lag`, and a lag that would do; 0 where this one does."""
    if not (delays > lag).any():
        return 0, 0
    within = np.cumsum(np.bincount(np.maximum(delays, 0), weights))
    share = 1 - within[lag] / within[-1] if within[-1] else 0
    return share, int(np.searchsorted(within, _COVERED * within[-1])) if share > _TOLERATED else 0


def _days(count: int) -> str:
    return f"{count:,} day{'s' * (count != 1)}"
