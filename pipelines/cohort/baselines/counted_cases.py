"""What counting one effect under its baseline yields."""

from dataclasses import dataclass

from pipelines.cohort.baselines.counts import BaselineCounts, Coverage
from pipelines.cohort.cohort import Ints
from pipelines.cohort.sorting import Keys
from pipelines.warnings import Notice


@dataclass(frozen=True)
class Counted:
    """`counts` go to the cohort and `coverage` to its account. The rest stays in this package."""

    counts: BaselineCounts
    coverage: Coverage
    cases: Ints
    """The cases that the effect's days count, as indexes into Exposures."""
    days: Keys
    """The day on which each of them counts."""
    by_calendar: bool
    """Whether those are days of onset, and not dates of exposure."""
    notices: list[Notice]
