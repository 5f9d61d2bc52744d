"""Boiling millions of subjects down to the few kinds that a baseline can tell apart."""

import math
from collections.abc import Iterable
from dataclasses import fields, replace

import numpy as np

from pipelines.cohort.baselines.counts import Daily, Spells, slots
from pipelines.cohort.cohort import Ints
from pipelines.cohort.doses import Doses
from pipelines.cohort.line_list import NEVER
from pipelines.cohort.sorting import Keys, Mask, order_by, run_heads
from schemas.effects import Effect

Window = tuple[int, int]

_SLICE = 1 << 15
_SMALL = 1 << 20
"""Counting into a table with this many spare places is still quicker than sorting."""


def take(doses: Doses, entries: Ints | Mask) -> Doses:
    """Some of the entries, so that sums on their days need not touch the rest."""
    arrays = {field.name: getattr(doses, field.name) for field in fields(Doses)}
    return Doses(**{name: own[entries] for name, own in arrays.items() if own is not None})


def days_at_risk(doses: Doses, window: Window, opens: int) -> tuple[Ints, Ints]:
    """Each entry's first and last day in `window`; the last is the earlier where it has none.

    `opens` is the day of the next dose on which that takes over.
    """
    assert doses.starts is not None
    starts = doses.starts.astype(np.int64)
    last = np.where(starts == NEVER, -NEVER, starts + window[1])
    cut = doses.last_day(opens)
    return starts + window[0], last if cut is None else np.minimum(last, cut)


def merge_alike(doses: Doses, effects: Iterable[Effect], *keys: Keys) -> tuple[Ints, Doses]:
    """One entry for all that share their stratum, their `keys` and their days at risk.

    Gives the entries that stand for the others, and the same as Doses that have `counts`.
    """
    assert doses.days is not None and doses.starts is not None
    edges = [d for e in effects for d in (*(e.window_days or ()), *(e.control_days or ()))]
    reach = max([0, *edges]) - min([0, *edges]) + 1
    keys = (*keys, doses.stratum, doses.days)
    if doses.starts is not doses.days:
        keys += (doses.starts,)
    # An end of follow-up or another dose that is too far off to touch a window makes no difference.
    for other in (doses.until, doses.next_dose, doses.previous_dose) if edges else ():
        if other is not None:
            keys += (np.clip(other - doses.starts, -reach, reach),)
    entries, counts = _kinds(keys, doses.counts)
    return entries, replace(take(doses, entries), counts=counts)


def _kinds(keys: tuple[Keys, ...], weights: Ints | None) -> tuple[Ints, Ints]:
    """In order, an index for each combination of the keys that has any weight, and that weight."""
    size = len(keys[0])
    if not size:
        return np.empty(0, np.int64), np.empty(0, np.int64)
    ranges = [(int(key.min()), int(key.max()) + 1) for key in keys]
    room = math.prod(stop - least for least, stop in ranges)
    if room > size + min(8 * size, _SMALL):
        order = order_by(*keys)
        heads = np.flatnonzero(run_heads(*(key[order] for key in keys)))
        own = np.ones(size, np.int64) if weights is None else weights[order]
        entries, counts = order[heads], np.add.reduceat(own, heads)
    else:
        entries, counts = np.zeros((2, room), np.int64)
        # In slices, the arithmetic stays within the processor's cache.
        for start in range(0, size, _SLICE):
            rows = np.arange(start, min(start + _SLICE, size))
            kind = np.zeros(len(rows), np.int64)
            for key, (least, stop) in zip(keys, ranges, strict=True):
                if stop - least > 1:
                    kind *= stop - least
                    kind += key[start : start + _SLICE]
                    kind -= least
            entries[kind] = rows
            np.add.at(counts, kind, 1 if weights is None else weights[rows])
    some = np.flatnonzero(counts)
    return entries[some], counts[some]


def daily(places: Keys, days: Keys, counts: Ints | None = None) -> Daily:
    """Add up the entries of each place and day. Each counts 1 by default."""
    entries, sums = _kinds((places, days), counts)
    return Daily(slots(places[entries], days[entries]), sums)


def spells(places: Keys, first: Ints, last: Ints, counts: Ints | None = None) -> Spells:
    """From each entry's first and last day. One that ends before it begins is none."""
    some = np.flatnonzero(first <= last)
    places, counts = places[some], None if counts is None else counts[some]
    ends = (daily(places, days[some], counts) for days in (first, last))
    return Spells(*(Daily(np.append(-1, at), np.append(0, np.cumsum(n))) for at, n in ends))
