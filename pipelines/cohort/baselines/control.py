"""against = "control": the exposed and their controls at risk, by cell and calendar day."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl

from pipelines.cohort.baselines import warnings
from pipelines.cohort.baselines.counted_cases import Counted
from pipelines.cohort.baselines.counts import (
    ControlCounts,
    Coverage,
    Group,
    Matching,
    Spells,
    slots,
)
from pipelines.cohort.baselines.grouping import (
    Window,
    daily,
    days_at_risk,
    merge_alike,
    spells,
    take,
)
from pipelines.cohort.baselines.match_cells import find_cells, label, totals_rows
from pipelines.cohort.baselines.onsets import earliest, exact_onsets, last_complete_day
from pipelines.cohort.cohort import Ints
from pipelines.cohort.doses import CONTROL
from pipelines.cohort.exposures import Exposures
from pipelines.cohort.line_list import NEVER
from pipelines.cohort.sorting import Keys, Mask, distinct, find, gather
from pipelines.cohort.strata import natural
from pipelines.errors import InputError
from pipelines.ingest.cells.text import match_key
from schemas.effects import Effect
from schemas.plan import Plan
from schemas.text import fold


def count_controls(
    plan: Plan, exposures: Exposures, effects: Mapping[str, Effect], today: int
) -> dict[str, Counted]:
    counter = _Counter(plan, exposures, effects, today)
    with ThreadPoolExecutor(2) as cores:
        return dict(zip(effects, cores.map(counter.count, effects, effects.values()), strict=True))


class _Spellings:
    """Numbers a column's texts in natural order. Letter case does not tell them apart."""

    def __init__(self) -> None:
        self.names: list[str | None] = []

    def levels(self, texts: pl.Series) -> Ints:
        keys = [None if text is None else match_key(text) for text in texts]
        names = dict(zip(reversed(keys), texts.reverse(), strict=True))
        order = sorted(names, key=lambda key: natural(key or ""))
        self.names = [names[key] for key in order]
        number = {key: i for i, key in enumerate(order)}
        return np.array([number[key] for key in keys], np.int64)


def _groups(plan: Plan, exposures: Exposures) -> tuple[Keys, Ints]:
    """Each entry's stratum or group of controls, and the group that serves each stratum."""
    strata = exposures.strata
    picked_by = set(map(fold, plan.control.where if plan.control else ()))
    matched = [i for i, column in enumerate(plan.strata) if fold(column) not in picked_by]
    numbers: dict[tuple[str, ...], int] = {}
    size = len(strata.values)
    serving = np.array(
        [
            numbers.setdefault(tuple(fold(values[i]) for i in matched), size + len(numbers))
            for values in strata.values + strata.controls
        ],
        np.int32,
    )
    if not strata.controls:
        return exposures.stratum, serving.astype(np.int64)
    if exposures.counts is None or not exposures.events:
        own = gather(strata.of_row, exposures.rows)
    else:
        totals, doses = np.split(exposures.rows, [totals_rows(exposures)])
        own = np.append(strata.of_row[totals], strata.of_rows_in(exposures.events)[doses])
    groups = np.append(np.arange(size, dtype=np.int32), serving[size:])
    return gather(groups, own), serving[:size].astype(np.int64)


class _Counter:
    def __init__(
        self, plan: Plan, exposures: Exposures, effects: Mapping[str, Effect], today: int
    ) -> None:
        self._plan, self._exposures, self._today = plan, exposures, today
        columns = {column: _Spellings() for column in (plan.control.match if plan.control else ())}
        cells = find_cells(plan, exposures, [(c, own.levels) for c, own in columns.items()])
        labels = tuple(
            label([own.names[i] for own, i in zip(columns.values(), levels, strict=True)])
            for levels in cells.levels.tolist()
        )
        self._cell, self._width = cells.of_entry, max(len(labels), 1)
        self._group, serving = _groups(plan, exposures)
        entries, alike = merge_alike(exposures, effects.values(), self._group, self._cell)
        assert alike.days is not None and alike.starts is not None and alike.counts is not None
        self._alike, self._counts, self._places = alike, alike.counts, self._place(entries)
        self._exposed = exposed = alike.stratum != CONTROL
        self._everyone = daily(alike.stratum[exposed], alike.days[exposed], alike.counts[exposed])
        # A report's date is that of its receipt, but its days at risk follow its dose.
        dated = exposed & (alike.starts != NEVER)
        self._dosed = daily(alike.stratum[dated], alike.starts[dated], alike.counts[dated])
        places = distinct(self._places[exposed])
        stratum, cell = np.divmod(places, self._width)
        self._with_others = Matching(labels, places, serving[stratum] * self._width + cell)
        self._with_later_days = Matching(labels, places, places)
        windows = {(e.window_days, e.control_days) for e in effects.values() if e.window_days}
        self._shared = {both: self._in_window(*both) for both in windows}
        if exposures.counts is not None and columns:
            self._refuse_strangers(list(columns))

    def count(self, name: str, effect: Effect) -> Counted:
        exposures, window, later = self._exposures, effect.window_days, effect.control_days
        assert window and exposures.starts is not None
        matching, own_spells, their_spells, found = self._shared[window, later]
        through = min(
            self._today - self._plan.lag_days - 1,
            last_complete_day(self._plan, window, self._today),
        )
        subjects, days, notices = exact_onsets(exposures, name, effect)
        since = days >= exposures.starts[subjects] + min(window[0], 0)
        subjects, days = earliest(subjects[since], days[since])
        doses, places = take(exposures, subjects), self._place(subjects)

        def group(in_window: Spells, chosen: Mask, own: Window) -> tuple[Group, Ints]:
            first, last = days_at_risk(doses, own, window[0])
            at = np.flatnonzero(chosen & (days <= last))
            place, day, first, last = places[at], days[at], first[at], last[at]
            past = spells(place, np.maximum(first, day + 1), last)
            cases = np.flatnonzero((first <= day) & (day <= through))
            return Group(in_window, past, daily(place[cases], day[cases])), at[cases]

        is_exposed = doses.stratum != CONTROL
        exposed, cases = group(own_spells, is_exposed, window)
        controls, _ = group(their_spells, is_exposed if later else ~is_exposed, later or window)
        at = exposed.cases
        alone = controls.at_risk(slots(matching.partner_of(at.places), at.dates)) == 0
        lost = int(at.counts[alone].sum())
        if lost:
            cases = cases[~find(at.slots[alone], slots(places[cases], days[cases]))[1]]
        served, everyone = int(found.sum()), int(self._everyone.counts.sum())
        coverage = Coverage(served, everyone - served, len(cases), lost)
        notices += warnings.no_controls(name, effect, exposures.strata, self._everyone, found)
        counts = ControlCounts(self._dosed, matching, exposed, controls, through)
        return Counted(counts, coverage, subjects[cases], days[cases], True, notices)

    def _place(self, entries: Ints) -> Ints:
        return self._group[entries].astype(np.int64) * self._width + self._cell[entries]

    def _in_window(
        self, window: Window, later: Window | None
    ) -> tuple[Matching, Spells, Spells, Ints]:
        """Who serves whom, both groups' windows, and by stratum those who have a control."""
        matching = self._with_later_days if later else self._with_others

        def windows(chosen: Mask, own: Window) -> tuple[Ints, Ints, Ints, Ints]:
            first, last = days_at_risk(self._alike, own, window[0])
            chosen = chosen & (first <= last)
            return self._places[chosen], first[chosen], last[chosen], self._counts[chosen]

        places, first, last, counts = windows(self._exposed, window)
        controls = spells(*windows(self._exposed if later else ~self._exposed, later or window))
        partners = matching.partner_of(places)
        served = controls.during(slots(partners, first), slots(partners, last)) > 0
        found = np.bincount(
            places // self._width, counts * served, len(self._exposures.strata.values)
        )
        return matching, spells(places, first, last, counts), controls, found.astype(np.int64)

    def _refuse_strangers(self, columns: list[str]) -> None:
        """With totals, nothing but its own row says in which cell a case was at risk."""
        days, alike = self._exposures.days, self._alike
        assert days is not None and alike.days is not None
        entries = np.arange(totals_rows(self._exposures), len(days))
        events = daily(self._place(entries), days[entries])
        totals = daily(self._places, alike.days, self._counts)
        at, found = find(totals.slots, events.slots)
        room = np.append(totals.counts, 0)[at] * found
        if strangers := int(np.maximum(events.counts - room, 0).sum()):
            raise InputError(
                f"With daily totals, [events] must also have the `match` columns of [control] "
                f"({', '.join(columns)}), with the same values as the totals. For {strangers:,} "
                "people with events, that day's totals have no dose with their values. Add or "
                "correct those columns, or remove them from `match`."
            )
