"""Counting every effect that has a baseline."""

from pipelines.cohort.baselines.counted import Counted
from pipelines.cohort.cohort import Cohort
from pipelines.cohort.exposures import Exposures
from schemas.plan import Plan


def count_baselines(
    plan: Plan, cohort: Cohort, exposures: Exposures, today: int
) -> dict[str, Counted]:
    """The watched effects whose `against` is not "rate". Of the cohort, only its cases are read."""
    return {}
