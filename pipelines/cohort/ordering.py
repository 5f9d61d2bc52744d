"""Putting subjects on the cohort's line: by stratum, then by date, then within the day."""

from dataclasses import dataclass

import numpy as np

from pipelines.cohort.cohort import Ints
from pipelines.cohort.doses import CONTROL, Doses
from pipelines.cohort.id_hashes import Hashes
from pipelines.cohort.sorting import Keys, order_by, rank_in_run, run_heads, sort_by, spread

# Few enough to be sorted in one pass with the day. Subjects that share them stay in id order.
_TIE_BITS = 24
_FRACTION_BITS = 52


@dataclass(frozen=True)
class Line:
    """The shape of the line of subjects; see Cohort."""

    ends: Ints
    day_ends: Ints
    days: Ints | None

    @property
    def size(self) -> int:
        return int(self.ends.max(initial=0))


def in_order(doses: Doses, strata: int, hashes: Hashes | None = None) -> tuple[Line, Keys]:
    """The line and everyone's position. A day is ordered by `hashes`, or as `doses` has it."""
    if doses.days is None:
        order, slots = sort_by(doses.stratum, doses.rows)
        first = span = 0
    else:
        slots, first, span = _slots(doses.stratum, doses.days)
        ties = () if hashes is None else ((hashes >> np.uint64(64 - _TIE_BITS)).astype(np.int32),)
        order, slots = sort_by(slots, *ties)
    controls = np.searchsorted(slots, 0)
    order, slots = order[controls:], slots[controls:]
    positions = np.zeros(len(doses.rows), np.uint32)
    positions[order] = np.arange(1, len(order) + 1, dtype=np.uint32)
    if doses.days is None:
        ends = np.searchsorted(slots, np.arange(strata), "right")
        return Line(ends, ends, None), positions
    starts = np.flatnonzero(run_heads(slots))
    sizes = np.diff(starts, append=len(slots))
    return line_of(slots[starts] // span, slots[starts] % span + first, sizes, strata), positions


def by_day(doses: Doses, strata: int, wanted: Ints) -> tuple[Line, Keys]:
    """The line from counts alone, and some place within its day for each `wanted` subject."""
    if doses.days is None:
        return in_order(doses, strata)
    slots, first, span = _slots(doses.stratum, doses.days)
    if strata * span > len(slots) + 1_000_000:
        return in_order(doses, strata)
    sizes = np.bincount(slots[slots >= 0] if doses.stratum.min(initial=0) < 0 else slots)
    chosen = np.zeros(len(slots), bool)
    chosen[wanted] = True
    wanted = np.flatnonzero(chosen & (doses.stratum != CONTROL))
    order, own = sort_by(slots[wanted])
    positions = np.zeros(len(slots), np.uint32)
    earlier = np.cumsum(taken := np.bincount(own, minlength=len(sizes))) - taken
    positions[wanted[order]] = (np.cumsum(sizes) - sizes - earlier)[own] + np.arange(
        1, len(own) + 1
    )
    filled = np.flatnonzero(sizes)
    return line_of(filled // span, filled % span + first, sizes[filled], strata), positions


def line_of(stratum: Ints, days: Ints, sizes: Ints, strata: int) -> Line:
    """The line of these days, which are in order and have at least one subject each."""
    day_ends = np.cumsum(sizes)
    last = np.searchsorted(stratum, np.arange(strata), "right")
    return Line(np.append(0, day_ends)[last], day_ends, days)


def _slots(stratum: Keys, days: Keys) -> tuple[Ints, int, int]:
    """stratum * span + day - first, which is negative for a control, with `first` and `span`."""
    first = int(days.min()) if len(days) else 0
    span = int(days.max(initial=first)) - first + 1
    slots = np.subtract(days, first, dtype=np.int64)
    if stratum.any():
        slots += stratum.astype(np.int64) * span
    return slots, first, span


def scatter(hashes: Hashes, day: Ints, sizes: Ints) -> Ints:
    """A different place within its day for each person, from 0, where only the total is known.

    The hashes cut the day into gaps, and the doses of everyone else are shared among those gaps
    as D'Hondt's method shares seats. The gaps being exponential, every set of places is then
    equally likely, as the test assumes. And one more dose is one more seat, which moves no one by
    more than one place, so a corrected total is no fresh test.
    """
    order = order_by(day, (hashes >> np.uint64(64 - _FRACTION_BITS)).astype(np.int64))
    cuts = (hashes[order] >> np.uint64(64 - _FRACTION_BITS)) / 2.0**_FRACTION_BITS
    heads = run_heads(day[order])
    firsts, own = np.flatnonzero(heads), np.cumsum(heads) - 1
    people = np.diff(firsts, append=len(order))
    # A gap lies before each person, and one after the last person of each day.
    before = np.where(heads, cuts, np.diff(cuts, prepend=0))
    gaps = np.append(before, 1 - cuts[firsts + people - 1])
    others = sizes[day[order[firsts]]] - people
    seats = _apportion(gaps, np.append(own, np.arange(len(firsts))), others)[: len(order)]
    passed = np.cumsum(seats + 1)
    places = np.empty(len(order), np.int64)
    places[order] = passed - 1 - (passed - seats - 1)[firsts][own]
    return places


def _apportion(shares: np.ndarray, group: Ints, seats: Ints) -> Ints:
    """Each group's seats, given in turn to the member with the least (its seats + 1) / share."""
    least = np.floor(shares * np.maximum(seats - 1, 0)[group]).astype(np.int64)
    most = np.floor(shares * (seats + np.bincount(group) + 1)[group]).astype(np.int64)
    left = seats - np.bincount(group, weights=least).astype(np.int64)
    member, seat = spread(least + 1, most - least)
    # Positive floats are in the same order as their bits.
    member = member[order_by(group[member], (seat / shares[member]).view(np.int64))]
    won = rank_in_run(run_heads(group[member])) < left[group[member]]
    return np.bincount(member[won], minlength=len(shares)) + np.asarray(least, np.int64)
