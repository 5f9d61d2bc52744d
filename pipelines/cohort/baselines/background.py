"""against = "background": the subjects of each day by cell, and the cases that have a rate."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from pipelines.cohort.baselines import warnings
from pipelines.cohort.baselines.counted_cases import Counted
from pipelines.cohort.baselines.counts import (
    BackgroundCounts,
    Coverage,
    PeopleByDay,
    Rates,
    dates_of,
    places_of,
    slots,
)
from pipelines.cohort.baselines.grouping import Window, daily, days_at_risk, merge_alike, take
from pipelines.cohort.baselines.onsets import earliest, last_complete_day
from pipelines.cohort.baselines.rates import RateTable
from pipelines.cohort.cohort import Cohort, Ints
from pipelines.cohort.doses import CONTROL
from pipelines.cohort.exposures import Exposures
from pipelines.cohort.line_list import NEVER
from pipelines.cohort.sorting import Keys, Mask, distinct, spread
from pipelines.ingest.parts import cases_column
from pipelines.warnings import Notice
from schemas.effects import Effect
from schemas.plan import Plan


def count_background(
    plan: Plan, cohort: Cohort, exposures: Exposures, effects: Mapping[str, Effect], today: int
) -> dict[str, Counted]:
    counter = _Counter(plan, cohort, exposures, effects, today)
    return {name: counter.count(name, effect) for name, effect in effects.items()}


class _Counter:
    def __init__(
        self,
        plan: Plan,
        cohort: Cohort,
        exposures: Exposures,
        effects: Mapping[str, Effect],
        today: int,
    ) -> None:
        assert plan.background and exposures.days is not None
        self._plan, self._cohort, self._exposures, self._today = plan, cohort, exposures, today
        self._days, self._by_calendar = exposures.days, not plan.background.per_subject
        self._table = RateTable(plan, exposures, effects)
        self._cell = self._table.cells.of_entry
        timed = effects.values() if self._by_calendar else ()
        entries, alike = merge_alike(exposures, timed, self._cell)
        usable = alike.stratum != CONTROL
        self._alike, self._alike_cell = take(alike, usable), self._cell[entries[usable]]
        self._shared: dict[Window | None, tuple[PeopleByDay, Ints]] = {}
        self._entry_at: Ints | None = None

    def count(self, name: str, effect: Effect) -> Counted:
        window = effect.window_days if self._by_calendar else None
        if window not in self._shared:
            self._shared[window] = self._people(window)
        people, row_slots = self._shared[window]

        def rows_of(entries: Ints, days: Keys) -> Ints:
            return np.searchsorted(row_slots, slots(self._exposures.stratum[entries], days))

        unknown = self._entries(self._cohort.unknown.get(name, np.empty(0, np.int64)))
        if len(unknown):
            at = rows_of(unknown, self._days[unknown]), self._cell[unknown]
            blanks = csr_array((np.ones(len(unknown), np.int64), at), people.dosed.shape)
            people = replace(people, dosed=people.dosed - blanks)
        rates = self._table.rates(name)
        cases, days, notices = self._cases(name, effect)
        rows = rows_of(cases, days)
        rated = self._rated(people, rates, cases, rows, rows_of)
        by_cell = people.dosed.sum(axis=0)
        subjects = int(by_cell[rates.of_cell >= 0].sum())
        coverage = Coverage(
            subjects=subjects,
            lost_subjects=int(by_cell.sum()) - subjects,
            cases=int(rated.sum()),
            lost_cases=int((~rated).sum()),
        )
        notices += self._gaps(name, rates, coverage, by_cell)
        cases = cases[rated]
        counts = BackgroundCounts(people, rates, rows[rated], self._cell[cases].astype(np.int64))
        return Counted(counts, coverage, cases, days[rated], self._by_calendar, notices)

    def _people(self, window: Window | None) -> tuple[PeopleByDay, Ints]:
        """Also the slot of each row."""
        alike, strata = self._alike, len(self._cohort.strata)
        assert alike.days is not None and alike.counts is not None
        stratum, counts, cell = alike.stratum, alike.counts, self._alike_cell
        if window is None:
            row_slots = daily(stratum, alike.days, counts).slots
        else:
            first, last = days_at_risk(alike, window, window[0])
            last = np.minimum(last, last_complete_day(self._plan, window, self._today))
            some = first <= last
            first, stop = (np.where(some, day, alike.days) for day in (first, last + 1))
            begin, end = np.full(strata, NEVER), np.full(strata, -NEVER)
            np.minimum.at(begin, stratum, np.minimum(first, alike.days))
            np.maximum.at(end, stratum, np.maximum(stop, alike.days))
            row_slots = slots(*spread(begin, np.maximum(end + 1 - begin, 0)))

        def matrix(days: Keys) -> csr_array:
            at = np.searchsorted(row_slots, slots(stratum, days)), cell
            return csr_array((counts, at), (len(row_slots), len(self._table.cells.levels)))

        changes = None if window is None else matrix(first) - matrix(stop)
        lengths = np.bincount(places_of(row_slots), minlength=strata)
        return PeopleByDay(lengths, dates_of(row_slots), matrix(alike.days), changes), row_slots

    def _cases(self, name: str, effect: Effect) -> tuple[Ints, Keys, list[Notice]]:
        """The cases so far, with the day on which each counts."""
        exposures = self._exposures
        if not effect.from_events:
            cases = self._answered_cases(name)
            return cases, self._days[cases], []
        onsets = exposures.onsets[name]
        own = onsets.counted & (exposures.stratum[onsets.subjects] != CONTROL)
        subjects, last = onsets.subjects[own], onsets.last[own]
        vague = len(distinct(onsets.rows[own][onsets.first[own] < last]))
        notices = list(warnings.vague_onsets(name, effect, vague, self._by_calendar))
        if not (self._by_calendar and effect.window_days):
            cases = distinct(subjects)
            return cases, self._days[cases], notices
        window = effect.window_days
        days = np.minimum(last, days_at_risk(take(exposures, subjects), window, window[0])[1])
        due = days <= last_complete_day(self._plan, window, self._today)
        return *earliest(subjects[due], days[due]), notices

    def _answered_cases(self, name: str) -> Ints:
        """A row of totals stands once for each of the cases that it counts."""
        exposures = self._exposures
        if exposures.counts is None:
            return self._entries(self._cohort.cases[name])
        rows = np.flatnonzero((exposures.counts > 0) & (exposures.stratum != CONTROL))
        counts = exposures.subjects.rows[cases_column(name)].gather(exposures.rows[rows])
        return np.repeat(rows, counts.to_numpy())

    def _entries(self, positions: Ints) -> Ints:
        if not len(positions):
            return positions
        if self._entry_at is None:
            self._entry_at = np.zeros(self._cohort.size + 1, np.int64)
            self._entry_at[self._exposures.positions] = np.arange(len(self._exposures.rows))
        return self._entry_at[positions]

    def _rated(
        self,
        people: PeopleByDay,
        rates: Rates,
        cases: Ints,
        rows: Ints,
        rows_of: Callable[[Ints, Keys], Ints],
    ) -> Mask:
        """Which cases have a rate, on a day that expects something."""
        has_rate = rates.of_cell >= 0
        rated = has_rate[self._cell[cases]]
        totals = self._exposures.counts is not None
        if totals:
            # Whatever its own row says, a case has a rate if all who were dosed that day have.
            rated |= (people.dosed @ ~has_rate)[rows_of(cases, self._days[cases])] == 0
            found = np.bincount(rows[rated], minlength=len(people.dates))
            rated &= (found <= people.at_risk(has_rate))[rows]
        if totals or not rates.values.all():
            rated &= people.at_risk(rates.by_cell > 0)[rows] > 0
        return rated

    def _gaps(self, name: str, rates: Rates, coverage: Coverage, by_cell: Ints) -> Iterator[Notice]:
        unrated = np.flatnonzero((by_cell > 0) & (rates.of_cell < 0))
        if len(unrated):
            yield warnings.no_rate(name, coverage, self._table.hint(name, rates, unrated))
        elif coverage.lost_cases or (by_cell.any() and not by_cell @ rates.by_cell):
            yield warnings.nothing_expected(name, coverage)
