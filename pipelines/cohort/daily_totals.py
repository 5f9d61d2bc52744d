"""Daily dose totals as the denominator, without a row for each dose."""

from datetime import date, timedelta

import numpy as np
import polars as pl

from pipelines.cohort.baselines.counts import dates_of, places_of, slots
from pipelines.cohort.cohort import Ints
from pipelines.cohort.doses import Doses, Links
from pipelines.cohort.id_hashes import hash_ids
from pipelines.cohort.line_list import LineList, factorize
from pipelines.cohort.ordering import line_of, scatter
from pipelines.cohort.sorting import (
    Keys,
    Mask,
    distinct,
    find,
    order_by,
    rank_in_run,
    run_heads,
    spread,
)
from pipelines.cohort.strata import Strata, stratum_key
from pipelines.errors import InputError
from pipelines.ingest.parts import cases_column


class Totals:
    """How many subjects each stratum has on each day. Rows for the same day are added up."""

    def __init__(self, table: LineList, strata: Strata) -> None:
        self._table, self._strata = table, strata
        self._rows = np.flatnonzero(table.alive)
        own = slots(strata.of_row[self._rows], table.days("date")[self._rows])
        self._slots = distinct(own)
        self._day_of_row = np.searchsorted(self._slots, own)
        self._sizes = self._daily("count")
        self._before = np.cumsum(self._sizes) - self._sizes
        self._stratum, self._days = places_of(self._slots), dates_of(self._slots)
        self._exposed = self._stratum < len(strata.values)
        filled = self._exposed & (self._sizes > 0)
        self.line = line_of(
            self._stratum[filled], self._days[filled], self._sizes[filled], len(strata.values)
        )

    def _daily(self, column: str) -> Ints:
        sums = np.zeros(len(self._slots), np.int64)
        own = self._table.rows[column].fill_null(0).to_numpy()[self._rows]
        np.add.at(sums, self._day_of_row, own)
        return sums

    def counted_cases(self, effect: str) -> Ints:
        """Positions for the cases that the totals' own rows count: each day's first."""
        cases = self._daily(cases_column(effect))
        self._refuse_overfull(
            cases,
            f"there are more cases of {effect} than doses. Cases must be counted by the day of "
            "their dose; correct them, or `count`.",
        )
        return spread(self._before + 1, cases * self._exposed)[1]

    def room_for(self, events: LineList, rows: Ints, ids: Ints) -> tuple[Mask, Mask]:
        """Which event rows have a total for their day, and which one with a dose for everyone."""
        day, found = self._day_of(events, rows)
        day, ids = day[found], ids[rows[found]]
        order = order_by(ids, day)
        doses = day[order][run_heads(ids[order], day[order])]
        fits = found.copy()
        fits[found] = (np.bincount(doses, minlength=len(self._sizes)) <= self._sizes)[day]
        return found, fits

    def link(self, events: LineList | None, ids: Ints, each_dose: bool) -> tuple[Doses, Links]:
        """Add an entry for each dose with an event. Every event row that is left has a total."""
        rows = day = self._rows[:0]
        if events:
            rows = np.flatnonzero(events.alive)
            day = self._day_of(events, rows)[0]
        order = order_by(ids[rows], day)
        rows, day = rows[order], day[order]
        # The totals count doses, so each of a person's dose days needs a place of its own.
        heads = run_heads(ids[rows], day)
        self._refuse_overfull(
            np.bincount(day[heads], minlength=len(self._sizes)),
            "more people have events than the day's total of doses. Correct the totals or the "
            "events' dose dates, or give [events] the same `where` as the totals.",
        )
        entries = np.append(self._day_of_row, day[heads])
        counts = np.zeros(len(entries), np.int64)
        counts[: len(self._rows)] = self._table.rows["count"].fill_null(0).to_numpy()[self._rows]
        stratum, days = self._strata.marking_controls(self._stratum[entries]), self._days[entries]
        doses = Doses(np.append(self._rows, rows[heads]), stratum, days, days, counts=counts)
        new_person = run_heads(ids[rows], self._stratum[day])[heads]
        people: Ints | None = None
        if not each_dose and not new_person.all():
            people = np.cumsum(
                np.append(np.zeros(len(self._rows), bool), new_person), dtype=np.int64
            )
        return doses, Links(rows, np.cumsum(heads) - 1 + len(self._rows), people)

    def place(self, events: LineList | None, doses: Doses, ordered: bool) -> Keys:
        """Each entry's position, which only has to be in the right day unless `ordered`."""
        positions, rows = np.zeros(len(doses.rows), np.int64), doses.rows[len(self._rows) :]
        if events and len(rows):
            day = self._day_of(events, rows)[0]
            if ordered:
                places = scatter(hash_ids(events.rows["id"].gather(rows)), day, self._sizes)
            else:
                order, places = order_by(day), np.empty(len(day), np.int64)
                places[order] = rank_in_run(run_heads(day[order]))
            positions[len(self._rows) :] = (self._before[day] + places + 1) * self._exposed[day]
        return positions

    def _day_of(self, events: LineList, rows: Ints) -> tuple[Ints, Mask]:
        strata = self._strata.of_rows_in(events)[rows]
        return find(self._slots, slots(strata, events.days("date")[rows]))

    def left_out(self, events: LineList, rows: Ints) -> Mask:
        """Which of these event rows lie in a stratum that `where` took out of the totals."""
        if not events.has("stratum"):
            return np.zeros(len(rows), bool)
        column, kept = self._table.rows["stratum"].cast(pl.String), self._table.kept
        unwanted = _folded(column.filter(~kept)) - _folded(column.filter(kept))
        spellings, index = factorize(events.rows["stratum"])
        out = np.array([stratum_key(s) in unwanted for s in spellings], bool)
        return out[index[rows]]

    def days_in_several_files(self) -> int:
        entries = pl.DataFrame({"day": self._day_of_row, "file": self._table.file_of(self._rows)})
        return int((entries.group_by("day").agg(pl.n_unique("file"))["file"] > 1).sum())

    def steps(self) -> tuple[Ints, Ints, Ints]:
        """From each total to its stratum's next: the stratum, the days between, and the change."""
        within = np.diff(self._stratum) == 0
        return self._stratum[1:][within], np.diff(self._days)[within], np.diff(self._sizes)[within]

    def _refuse_overfull(self, cases: Ints, fault: str) -> None:
        over = np.flatnonzero(cases > self._sizes)
        if len(over):
            i = over[0]
            when = date(1970, 1, 1) + timedelta(int(self._days[i]))
            label = self._strata.labels[self._stratum[i]] if self._exposed[i] else "(controls)"
            raise InputError(
                f"On {len(over):,} of the days in [subjects], {fault}",
                detail=f"The first is {when} {label}: {cases[i]:,} with events, "
                f"{self._sizes[i]:,} doses.",
            )


def _folded(strata: pl.Series) -> set[tuple[str, ...]]:
    return set(map(stratum_key, strata.unique()))
