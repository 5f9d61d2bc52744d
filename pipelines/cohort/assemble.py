"""From the parts of the tables to the cohort: every check that looks across rows."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import cached_property

import numpy as np
import polars as pl

from pipelines.cohort import warnings
from pipelines.cohort.answers import add_column_cases, answered_rows
from pipelines.cohort.baselines.count_effects import count_baselines
from pipelines.cohort.baselines.counted_cases import Counted
from pipelines.cohort.cases import Cases, Matches
from pipelines.cohort.cohort import Cohort, EffectCounts, Ints, Quality
from pipelines.cohort.daily_totals import Totals
from pipelines.cohort.delays import late_doses, report_delays
from pipelines.cohort.describing import gather_traits
from pipelines.cohort.doses import Doses, Links
from pipelines.cohort.errors import check_denominator, refuse_copies
from pipelines.cohort.exposures import Exposures
from pipelines.cohort.id_codes import code_ids
from pipelines.cohort.id_hashes import hash_ids
from pipelines.cohort.later_doses import (
    ambiguous_onset_day,
    ambiguous_study_day,
    merged_in_totals,
    unwatched_doses,
)
from pipelines.cohort.line_list import HELD, LATER, LineList, day_number
from pipelines.cohort.linking import EventRows
from pipelines.cohort.ordering import Line, by_day, in_order
from pipelines.cohort.report_versions import report_codes
from pipelines.cohort.sorting import Keys, Mask
from pipelines.cohort.strata import find_strata
from pipelines.cohort.subjects import index_subjects
from pipelines.cohort.totals_warnings import totals_warnings
from pipelines.cohort.vocabulary import Vocabulary
from pipelines.ingest.loading import Loaded, input_files
from pipelines.ingest.parts import Role
from pipelines.ingest.term_lists import read_lists
from pipelines.ingest.where_counts import condition_counts, where_notices
from pipelines.warnings import Notice
from schemas.plan import Plan

_ROLES: tuple[Role, ...] = ("subjects", "events", "background")
_NONE: Ints = np.empty(0, np.int64)
_Call = Callable[[], object] | None


def assemble(
    plan: Plan, loads: Sequence[Loaded], as_of: date, on_idle: _Call = None
) -> tuple[Cohort, Quality]:
    """The cohort as it was known on `as_of`, with the account of every row.

    `on_idle` is called once the work that is left keeps only one core busy.
    """
    return _Assembly(plan, loads, as_of, on_idle).close()


def link_tables(
    plan: Plan, loads: Sequence[Loaded], as_of: date
) -> tuple[Cohort, Quality, Exposures, Mapping[str, Counted]]:
    """The same, with the subjects and their events one by one, and what each baseline counted."""
    assembly = _Assembly(plan, loads, as_of)
    return *assembly.close(), assembly.exposures, assembly.counted


class _Assembly:
    """The tables on their way to a cohort."""

    def __init__(
        self, plan: Plan, loads: Sequence[Loaded], as_of: date, on_idle: _Call = None
    ) -> None:
        assert plan.subjects
        self._plan, self._keys, self._as_of = plan, plan.subjects, as_of
        self._parts = [part for loaded in loads for part in loaded.parts]
        self._inputs = input_files(loads, read_lists(plan))
        by_role = {role: [part for part in self._parts if part.role == role] for role in _ROLES}
        self._tables = {role: LineList(role, own) for role, own in by_role.items() if own}
        self._subjects = self._tables["subjects"]
        self._notices = [notice for part in self._parts for notice in part.notices]
        self._cases = Cases()
        self.counted: dict[str, Counted] = {}
        self._by_column = {name: e for name, e in plan.watched.items() if not e.from_events}
        self._ordered = not all(pair.lasting for pair in plan.pairs)
        refuse_copies(self._subjects, self._inputs)
        if background := self._tables.get("background"):
            background.drop_unwanted()

        self._select_rows()
        if on_idle:
            on_idle()
        self._later_doses = _NONE, _NONE
        from_rows = self._from_totals if self._subjects.has("count") else self._from_line_list
        self._doses, links, self._line, self._positions = from_rows()
        self._matches = self._find_cases(self._events, links) if self._events else None

    def _select_rows(self) -> None:
        """Keep the rows that were known on the as-of date, are current, and are wanted."""
        subjects, events = self._subjects, self._tables.get("events")
        today = day_number(self._as_of)
        unreported = subjects.drop_unreported(today)
        later = subjects.days("date") > today if subjects.has("date") else ~subjects.alive
        self._ids, event_ids = _id_codes(subjects, ~later, events)
        if subjects.has("report") and subjects.has("version"):
            # An amended report may well change its date or its stratum.
            subjects.drop_superseded(report_codes(subjects))
            superseded = _NONE
        else:
            superseded = subjects.drop_superseded(self._ids)
        self._notices += warnings.superseded_doses(self._plan, subjects, superseded, self._ids)
        subjects.drop_unwanted()
        subjects.drop(later, "filtered", LATER)
        self._held = _NONE
        if self._keys.lag_days and subjects.has("date"):
            incomplete = subjects.days("date") > today - self._keys.lag_days
            self._held = subjects.drop(incomplete, "filtered", HELD)
        self._awaited = np.append(self._held, unreported[subjects.kept[unreported]])
        self._strata = find_strata(subjects)
        self._notices += warnings.superseded_elsewhere(
            subjects, superseded, self._ids, self._strata
        )
        self._events = None
        if events:
            self._events = EventRows(self._plan, events, event_ids, Vocabulary(events), today)
            self._events.select()

    def _from_totals(self) -> tuple[Doses, Links, Line, Keys]:
        plan, events, cases = self._plan, self._events, self._cases
        totals = Totals(self._subjects, self._strata)
        doses, links = events.link_to_totals(totals) if events else totals.link(None, _NONE, False)
        for name in self._by_column:
            cases.positions[name] = totals.counted_cases(name)
            cases.counts[name] = EffectCounts(len(cases.positions[name]))
        self._notices += warnings.strata_warnings(plan, self._strata, None)
        self._notices += [*totals_warnings(plan, totals), *merged_in_totals(links)]
        self._notices += late_doses(plan, self._subjects, np.flatnonzero(self._subjects.alive))
        positions = totals.place(self._tables.get("events"), doses, self._ordered)
        return doses, links, totals.line, positions

    def _from_line_list(self) -> tuple[Doses, Links, Line, Keys]:
        plan, subjects, strata = self._plan, self._subjects, self._strata
        held = self._held if self._keys.doses == "each" else None
        index = index_subjects(subjects, self._ids, strata, held, self._ordered)
        doses, links = index.doses, Links(_NONE, _NONE)
        self._notices += warnings.strata_warnings(plan, strata, index)
        self._notices += late_doses(plan, subjects, doses.rows)
        if self._events:
            links = self._events.link_to_subjects(index, subjects, self._ids, self._awaited)
            self._notices += ambiguous_onset_day(plan, links, doses.starts)
            self._notices += ambiguous_study_day(plan, links, doses, subjects, self._ids)
        # Without a window, an event after any dose already makes its person a case.
        if plan.basis == "exposed" and any(e.window_days for e in plan.watched.values()):
            self._later_doses = index.later_doses(subjects)

        # Ordering is the peak of a run's memory, and needs no ids.
        self._ids, index = _NONE, replace(index, ids=_NONE, directory=None)
        if not (self._ordered or self._by_column or self._keys.describe):
            return doses, links, *by_day(doses, len(strata.values), links.subjects)
        hashes = None
        if self._ordered and self._keys.ties == "shuffled" and subjects.has("id"):
            hashes = hash_ids(subjects.rows["id"])[doses.rows]
        elif self._ordered:
            self._notices += warnings.mixed_ids(subjects)
        line, positions = in_order(doses, len(strata.values), hashes)
        if self._by_column:
            add_column_cases(self._cases, self._by_column, subjects, index, positions)
        return doses, links, line, positions

    def _find_cases(self, events: EventRows, links: Links) -> Matches:
        self._notices += events.notices
        self._notices += check_denominator(
            self._subjects, events, links, self._positions, self._line.size
        )
        matches = Matches(events, self._doses, links, self._positions)
        matches.add_to(self._cases)
        return matches

    @cached_property
    def exposures(self) -> Exposures:
        return Exposures(
            **vars(self._doses),
            subjects=self._subjects,
            events=self._tables.get("events"),
            background=self._tables.get("background"),
            strata=self._strata,
            positions=self._positions,
            onsets=self._matches.onsets() if self._matches else {},
        )

    def _timing_notices(self) -> Iterator[Notice]:
        """Cases that follow a dose which is not watched, or whose reports come too late."""
        plan, events = self._plan, self._tables.get("events")
        if len(self._later_doses[0]):
            yield unwatched_doses(plan, self.exposures, *self._later_doses)
        if events and events.has("reported"):
            yield from report_delays(plan, self.exposures, events)

    def close(self) -> tuple[Cohort, Quality]:
        """The cohort with what its baselines count, and then the account of the rows."""
        plan, cases, line = self._plan, self._cases, self._line
        cohort = Cohort(
            strata=self._strata.labels,
            ends=line.ends,
            day_ends=line.day_ends,
            days=line.days,
            cases=cases.positions,
            unknown=cases.unknown,
            counts_only=frozenset(self._by_column if self._subjects.has("count") else ()),
        )
        counted = self.counted
        if any(effect.against != "rate" for effect in plan.watched.values()):
            counted |= count_baselines(plan, cohort, self.exposures, day_number(self._as_of))
            cohort = replace(cohort, baselines={name: c.counts for name, c in counted.items()})
        for name, own in counted.items():
            cases.counts[name] = replace(cases.counts[name], baseline=own.coverage)
            cases.notices += own.notices
        if self._keys.describe:
            cohort = replace(cohort, traits=gather_traits(plan, cohort, self.exposures, counted))
        return cohort, self._quality()

    def _quality(self) -> Quality:
        plan, tables, cases = self._plan, self._tables, self._cases
        notices = [*self._notices, *self._timing_notices(), *cases.notices]
        notices += [n for table in tables.values() for n in warnings.table_warnings(table)]
        notices += where_notices(plan, self._parts)
        newest = {role: table.newest(self._as_of) for role, table in tables.items()}
        notices += warnings.staleness(plan, newest, self._as_of)
        yeses = sum(cases.counts[name].cases for name in self._by_column)
        return Quality(
            inputs=tuple(self._inputs),
            understood=tuple((part.role, part.file, part.understood) for part in self._parts),
            rows={role: table.counts for role, table in tables.items()},
            reasons={role: dict(table.reasons) for role, table in tables.items()},
            rejected=pl.concat([table.rejected for table in tables.values()]),
            effects={name: cases.counts[name] for name in plan.watched},
            subjects=self._line.size,
            events=yeses + (self._events.table.counts.used if self._events else 0),
            newest=max(filter(None, newest.values()), default=None),
            notices=tuple(dict.fromkeys(notices)),
            conditions=condition_counts(plan, self._parts),
            answers={n: answered_rows(n, e, self._subjects) for n, e in self._by_column.items()},
        )


def _id_codes(subjects: LineList, in_time: Mask, events: LineList | None) -> tuple[Ints, Ints]:
    """Subjects without ids are numbered by row, so that each row is one."""
    event_ids = events.rows["id"] if events else pl.Series(dtype=pl.String)
    if subjects.has("id"):
        return code_ids(subjects.rows["id"], subjects.alive & subjects.kept & in_time, event_ids)
    own, _ = code_ids(event_ids, np.zeros(len(event_ids), bool), event_ids.clear())
    return np.arange(subjects.rows.height), own
