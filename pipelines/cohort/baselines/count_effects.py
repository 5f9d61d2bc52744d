"""Counting every effect that has a baseline."""

from pipelines.cohort.baselines.background import count_background
from pipelines.cohort.baselines.control import count_controls
from pipelines.cohort.baselines.counted_cases import Counted
from pipelines.cohort.baselines.self_control import count_own_windows
from pipelines.cohort.baselines.warnings import cases_not_compared
from pipelines.cohort.cohort import Cohort
from pipelines.cohort.exposures import Exposures
from schemas.effects import Effect
from schemas.plan import Plan


def count_baselines(
    plan: Plan, cohort: Cohort, exposures: Exposures, today: int
) -> dict[str, Counted]:
    """The watched effects whose `against` is not "rate". Of the cohort, only its cases are read."""

    def against(baseline: str) -> dict[str, Effect]:
        return {name: e for name, e in plan.watched.items() if e.against == baseline}

    counted: dict[str, Counted] = {}
    if effects := against("background"):
        counted |= count_background(plan, cohort, exposures, effects, today)
    if effects := against("control"):
        counted |= count_controls(plan, exposures, effects, today)
    if effects := against("self"):
        counted |= count_own_windows(plan, exposures, effects, today)
    coverage = {name: each.coverage for name, each in counted.items()}
    for name, notice in cases_not_compared({n: plan.effects[n] for n in counted}, coverage):
        counted[name].notices.append(notice)
    return counted
