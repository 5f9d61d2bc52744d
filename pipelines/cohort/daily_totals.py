"""Daily dose totals as the denominator, without a row for each dose."""

import hashlib
from datetime import date, timedelta

import numpy as np
import polars as pl

from pipelines.cohort.cohort import Ints
from pipelines.cohort.line_list import LineList, factorize
from pipelines.cohort.sorting import Keys, Mask, distinct, find, order_by, run_heads
from pipelines.cohort.strata import Strata, stratum_key
from pipelines.cohort.subjects import Line, Links
from pipelines.errors import InputError


def _slots(strata: Keys, days: Keys) -> Ints:
    """One sortable number for a stratum and a day."""
    return np.asarray((strata.astype(np.int64) << 32) + days.astype(np.int64) + (1 << 31))


class Totals:
    """How many subjects each stratum has on each day. Rows for the same day are added up."""

    def __init__(self, table: LineList, strata: Strata) -> None:
        self._table, self._strata = table, strata
        rows = np.flatnonzero(table.alive)
        slots = _slots(strata.of_row[rows], table.days("date")[rows])
        self._slots = distinct(slots)
        day = np.searchsorted(self._slots, slots)
        self._sizes = np.zeros(len(self._slots), np.int64)
        np.add.at(self._sizes, day, table.rows["count"].fill_null(0).to_numpy()[rows])
        day_ends = np.cumsum(self._sizes)
        last = np.searchsorted(self._slots >> 32, np.arange(len(strata.values)), "right")
        self._days = (self._slots & 0xFFFFFFFF) - (1 << 31)
        filled = self._sizes > 0
        self.line = Line(np.append(0, day_ends)[last], day_ends[filled], self._days[filled])
        entries = pl.DataFrame({"day": day, "file": table.file_of(rows)})
        files = entries.group_by("day").agg(pl.n_unique("file"))["file"]
        self.days_in_several_files = int((files > 1).sum())

    def link(self, events: LineList, rows: Ints, ids: Ints) -> tuple[Links, Mask]:
        """Give each event's subject a place within its day; also say which found their day."""
        strata, days = self._strata.of_rows_in(events)[rows], events.days("date")[rows]
        day, found = find(self._slots, _slots(strata, days))
        order = np.flatnonzero(found)
        order = order[order_by(ids[order], strata[order], days[order])]
        # The totals count doses, so each of a person's dose days needs a place of its own.
        heads = run_heads(ids[order], strata[order], days[order])
        people = np.cumsum(run_heads(ids[order], strata[order]), dtype=np.int64)
        firsts = order[heads]
        self._refuse_overfull(day[firsts])
        places = _place(
            _stable_hashes(events.rows["id"].gather(rows[firsts])), day[firsts], self._sizes
        )
        positions = places[np.cumsum(heads) - 1] + 1
        several_doses = len(firsts) > people.max(initial=0)
        return Links(rows[order], positions, days[order], people if several_doses else None), found

    def left_out(self, events: LineList, rows: Ints) -> Mask:
        """Which of these event rows lie in a stratum that `where` took out of the totals."""
        if not events.has("stratum"):
            return np.zeros(len(rows), bool)
        column, kept = self._table.rows["stratum"].cast(pl.String), self._table.kept
        unwanted = _folded(column.filter(~kept)) - _folded(column.filter(kept))
        spellings, index = factorize(events.rows["stratum"])
        out = np.array([stratum_key(s) in unwanted for s in spellings], bool)
        return out[index[rows]]

    def _refuse_overfull(self, day: Ints) -> None:
        people = np.bincount(day, minlength=len(self._sizes))
        over = np.flatnonzero(people > self._sizes)
        if len(over):
            i = over[0]
            when = date(1970, 1, 1) + timedelta(int(self._days[i]))
            raise InputError(
                f"On {len(over):,} of the days in [subjects], more people have events than the "
                "day's total of doses. Correct the totals or the events' dose dates, or give "
                "[events] the same `where` as the totals.",
                detail=f"The first is {when} {self._strata.labels[self._slots[i] >> 32]}: "
                f"{people[i]:,} people with events, {self._sizes[i]:,} doses.",
            )


def _folded(strata: pl.Series) -> set[tuple[str, ...]]:
    return set(map(stratum_key, strata.unique()))


def _stable_hashes(ids: pl.Series) -> Keys:
    """The same on every machine and in every release: recorded alerts depend on these."""
    digests = b"".join(hashlib.blake2b(i.encode(), digest_size=8).digest() for i in ids)
    return np.frombuffer(digests, "<u8").copy()


def _place(hashes: Keys, day: Ints, sizes: Ints) -> Ints:
    """A different place on the line for each subject, within its day, counting from 0.

    Each draws a place from its hash; where two draw the same, the lower hash wins and the other
    draws again among the free places. Taking the next free place instead would bunch the cases,
    and bunches cross a boundary more often than the design allows.
    """
    ends = np.cumsum(sizes)
    places = np.empty(len(day), np.int64)
    taken = np.empty(0, np.int64)
    waiting = np.argsort(hashes, kind="stable")
    draws = hashes.astype(np.uint64)
    while len(waiting):
        start, end = ends[day[waiting]] - sizes[day[waiting]], ends[day[waiting]]
        first, last = (edge - np.searchsorted(taken, edge) for edge in (start, end))
        nth = first + (draws[waiting] % (last - first).astype(np.uint64)).astype(np.int64)
        drawn = nth + np.searchsorted(taken - np.arange(len(taken)), nth, "right")
        order = order_by(drawn)
        wins = run_heads(drawn[order])
        places[waiting[order[wins]]] = drawn[order[wins]]
        taken = np.sort(np.append(taken, drawn[order[wins]]))
        waiting = waiting[np.sort(order[~wins])]
        stirred = draws[waiting] * np.uint64(0x9E3779B97F4A7C15) + np.uint64(1)
        draws[waiting] = stirred ^ stirred >> np.uint64(32)
    return places
