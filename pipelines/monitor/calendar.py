"""When each subject was exposed, and whether reports about it may still come."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from pipelines.cohort.cohort import Cohort, Ints
from pipelines.cohort.line_list import day_number
from pipelines.cohort.sorting import Mask
from pipelines.monitor.streams import PairStreams
from schemas.effects import Effect
from schemas.plan import Plan


def wait_days(plan: Plan, effect: Effect) -> int:
    """The last day after exposure on which a report of this effect may still arrive."""
    return max(effect.window_days[1] if effect.window_days else 0, 0) + plan.lag_days


@dataclass(frozen=True)
class Calendar:
    """Dates for the blocks of one pair's streams."""

    cohort: Cohort
    streams: PairStreams
    as_of: date

    def days(self, subjects: Ints) -> Ints | None:
        """The day of each block's `subjects`-th subject; None where subjects have no dates."""
        if self.cohort.days is None or not len(self.cohort.days):
            return None
        positions = self.streams.in_cohort(self.streams.starts + subjects)
        return self.cohort.days.take(np.searchsorted(self.cohort.day_ends, positions), mode="clip")

    def provisional(self, subjects: Ints, wait: int | Ints) -> Mask:
        """Subjects are in date order, so a result is final when its last subject is."""
        days = self.days(subjects)
        if days is None:
            return np.zeros(len(subjects), bool)
        return (subjects > 0) & (days + wait >= day_number(self.as_of))
