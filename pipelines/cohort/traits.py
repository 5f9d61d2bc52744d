"""What is kept of each subject and case, by position, to describe an alert. It holds no id."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Numbers = NDArray[np.int64]


@dataclass(frozen=True)
class Trait:
    """One of the `describe` columns."""

    labels: tuple[str, ...]
    codes: NDArray[np.unsignedinteger]
    """For each position in the cohort, less 1, an index into `labels`."""


@dataclass(frozen=True)
class CountedCases:
    """The cases that an effect's test counts."""

    positions: Numbers
    days: Numbers | None
    """The day on which each counts; None where subjects have no dates."""
    by_calendar: bool
    """Whether those are days of onset, and not dates of exposure."""
    delays: NDArray[np.float64] | None
    """Days to the first onset, or NaN where that is not known; None where none can be."""


@dataclass(frozen=True)
class Traits:
    columns: Mapping[str, Trait]
    cases: Mapping[str, CountedCases]
