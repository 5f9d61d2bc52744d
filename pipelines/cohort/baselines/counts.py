"""What the cohort holds for an effect that has a baseline: counts, with no id or row in them.

Effects with the same window share their large arrays, in memory and in a pickle.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from sequential_core.binomial import Floats, Ints

_DAY_BITS = 24
_DAY_ZERO = 1 << _DAY_BITS - 1


def slots(places: NDArray[np.integer[Any]], days: NDArray[np.integer[Any]] | int) -> Ints:
    """One sortable number for a place, such as a stratum, and a date."""
    return np.asarray((places.astype(np.int64) << _DAY_BITS) + days + _DAY_ZERO)


def places_of(at: Ints) -> Ints:
    return at >> _DAY_BITS


def dates_of(at: Ints) -> Ints:
    return (at & (1 << _DAY_BITS) - 1) - _DAY_ZERO


class Daily(NamedTuple):
    """A count for each place and date that has one, in that order."""

    slots: Ints
    counts: Ints

    @property
    def places(self) -> Ints:
        return places_of(self.slots)

    @property
    def dates(self) -> Ints:
        return dates_of(self.slots)


@dataclass(frozen=True)
class Coverage:
    """How much of one effect's data its baseline could be applied to."""

    subjects: int
    """Those who found a rate or a control, or were followed through both of their windows."""
    lost_subjects: int
    cases: int
    """Those that the days count so far."""
    lost_cases: int
    """Those that have no rate, or nothing to be compared with."""


@dataclass(frozen=True)
class PeopleByDay:
    """Matrices with a row for each stratum and date, in that order, and a column for each cell."""

    lengths: Ints
    """The rows of each stratum."""
    dates: Ints
    dosed: csr_array
    changes: csr_array | None
    """Those whose window opens, less those whose window closed the day before.

    Then a stratum's dates have no gap, and its changes sum to 0. None for rates per subject.
    """

    def at_risk(self, weights: NDArray[Any]) -> NDArray[Any]:
        """On each row, the sum over those at risk of their cell's weight."""
        if self.changes is None:
            return np.asarray(self.dosed @ weights)
        return np.cumsum(self.changes @ weights)


@dataclass(frozen=True)
class Rates:
    """One effect's rows of the [background] table."""

    labels: tuple[str, ...]
    values: Floats
    """As the table has them."""
    of_cell: Ints
    """The row that holds for each cell of subjects; -1 if none does."""
    definition: Mapping[str, float]
    """The same rows, in a form that does not depend on their order or spelling."""

    @property
    def by_cell(self) -> Floats:
        """0 for a cell with no rate, so that it adds nothing to a sum."""
        return np.append(self.values, 0)[self.of_cell]


@dataclass(frozen=True)
class BackgroundCounts:
    """The subjects by cell, and an entry for each case that has a rate."""

    people: PeopleByDay
    rates: Rates
    case_rows: Ints
    case_cells: Ints


@dataclass(frozen=True)
class Spells:
    """Runs of days, each in a place. Only their ends are kept, so their length costs nothing."""

    firsts: Daily
    lasts: Daily
    """In both, the counts are running sums, and the first entry is one of 0 before any place."""

    def during(self, first: Ints, last: Ints) -> Ints:
        """How many of a place's spells have a day from the slot `first` to the slot `last`."""
        begun = self.firsts.counts[np.searchsorted(self.firsts.slots, last, "right") - 1]
        return begun - self.lasts.counts[np.searchsorted(self.lasts.slots, first) - 1]

    def totals(self, places: Ints, through: int) -> tuple[Ints, Ints]:
        """The spells that these places have begun by the date `through`, and their days so far."""
        start, stop = slots(places, -_DAY_ZERO), slots(places, through)
        days = np.zeros(len(places), np.int64)
        for ends, sign, own_day in ((self.firsts, 1, 1), (self.lasts, -1, 0)):
            since = np.cumsum(np.diff(ends.counts, prepend=0) * (through - ends.dates + own_day))
            before, last = (np.searchsorted(ends.slots, at, "right") - 1 for at in (start, stop))
            days += sign * (since[last] - since[before])
        return self.during(start, stop), days


@dataclass(frozen=True)
class Group:
    """The exposed or their controls, for one effect."""

    in_window: Spells
    past_onset: Spells
    """The days of those windows that follow the subject's first onset."""
    cases: Daily

    def at_risk(self, at: Ints) -> Ints:
        return self.in_window.during(at, at) - self.past_onset.during(at, at)


@dataclass(frozen=True)
class Matching:
    """Which controls serve whom. A place is a `match` cell of a stratum, or of some controls."""

    labels: tuple[str, ...]
    """Of the cells. A stratum's places are numbered from its own number times their count."""
    places: Ints
    """Those that hold anyone exposed, in order."""
    partners: Ints
    """For each of these, the place of its controls."""

    def partner_of(self, places: Ints) -> Ints:
        return self.partners[np.searchsorted(self.places, places)]


@dataclass(frozen=True)
class ControlCounts:
    """Both groups by place, with their cases on settled days."""

    dosed: Daily
    """By stratum."""
    matching: Matching
    exposed: Group
    controls: Group
    settled_through: int


@dataclass(frozen=True)
class SelfCounts:
    """By stratum and date of exposure, the subjects who were followed through both windows."""

    dosed: Daily
    cases: Daily
    """Those of settled days with an onset in `window_days` alone."""
    control_cases: Daily
    """Those with one in `control_days` alone."""
    settled_through: int


BaselineCounts = BackgroundCounts | ControlCounts | SelfCounts
