"""From the parts of both tables to the cohort: every check that looks across rows."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date

import numpy as np
import polars as pl

from pipelines.cohort import warnings
from pipelines.cohort.cases import Cases, Vocabulary, add_column_cases, add_term_cases
from pipelines.cohort.cohort import Cohort, Ints, Quality
from pipelines.cohort.daily_totals import Totals
from pipelines.cohort.errors import check_denominator, refuse_copies
from pipelines.cohort.id_codes import code_ids
from pipelines.cohort.line_list import LATER, LineList, day_number
from pipelines.cohort.linking import EventRows
from pipelines.cohort.sorting import Mask
from pipelines.cohort.strata import find_strata
from pipelines.cohort.subjects import SubjectIndex, index_subjects
from pipelines.ingest.loading import Loaded, input_files
from pipelines.ingest.parts import Role
from pipelines.warnings import Notice
from schemas.conditions import listed
from schemas.plan import Plan

_ROLES: tuple[Role, ...] = ("subjects", "events")


def assemble(plan: Plan, loads: Sequence[Loaded], as_of: date) -> tuple[Cohort, Quality]:
    """The cohort as it was known on `as_of`, with the account of every row."""
    parts, inputs = [part for loaded in loads for part in loaded.parts], input_files(loads)
    by_role = {role: [part for part in parts if part.role == role] for role in _ROLES}
    tables = {role: LineList(role, own) for role, own in by_role.items() if own}
    subjects, events, today = tables["subjects"], tables.get("events"), day_number(as_of)
    notices = [notice for part in parts for notice in part.notices]
    refuse_copies(subjects, inputs)

    subjects.drop_unreported(today)
    later = subjects.days("date") > today if subjects.has("date") else ~subjects.alive
    subject_ids, event_ids = _id_codes(subjects, ~later, events)
    superseded = subjects.drop_superseded(subject_ids)
    subjects.drop_unwanted()
    subjects.drop(later, "filtered", LATER)
    strata = find_strata(subjects)
    notices += warnings.superseded_elsewhere(subjects, superseded, subject_ids, strata)

    cases = Cases()
    exposed: SubjectIndex | Totals
    if subjects.has("count"):
        exposed = Totals(subjects, strata)
        notices += warnings.strata_warnings(plan, strata, None)
    else:
        exposed, repeats = index_subjects(subjects, subject_ids, strata)
        notices += warnings.strata_warnings(plan, strata, exposed)
        notices += warnings.mixed_ids(subjects)
        if by_column := {name: e for name, e in plan.watched.items() if e.column}:
            rows = np.append(np.flatnonzero(subjects.alive), repeats)
            add_column_cases(cases, by_column, subjects, rows, subject_ids, strata, exposed)
    yeses, line = sum(map(len, cases.positions.values())), exposed.line
    size = int(line.ends.max(initial=0))

    if events and plan.events:
        coded = EventRows(events, plan.events, event_ids, Vocabulary(events))
        coded.select(today)
        if isinstance(exposed, Totals):
            links = coded.link_to_totals(exposed, today)
            notices += warnings.totals_warnings(plan, exposed.days_in_several_files, links)
        else:
            links, mismatch = coded.link_to_subjects(exposed, subjects, subject_ids)
            notices += mismatch
        notices += check_denominator(plan, subjects, coded, links, size)
        if by_terms := {name: e for name, e in plan.watched.items() if e.terms}:
            add_term_cases(cases, by_terms, events, coded.words, links)

    newest = {role: table.newest(as_of) for role, table in tables.items()}
    notices += [*cases.notices, *_table_notices(plan, tables)]
    notices += warnings.staleness(plan, newest, as_of)
    cohort = Cohort(
        strata.labels, line.ends, line.day_ends, line.days, cases.positions, cases.unknown
    )
    return cohort, Quality(
        inputs=tuple(inputs),
        understood=tuple((part.role, part.file, part.understood) for part in parts),
        rows={role: table.counts for role, table in tables.items()},
        reasons={role: dict(table.reasons) for role, table in tables.items()},
        rejected=pl.concat([table.rejected for table in tables.values()]),
        effects={name: cases.counts[name] for name in plan.watched},
        subjects=size,
        events=yeses + (events.counts.used if events else 0),
        newest=max(filter(None, newest.values()), default=None),
        notices=tuple(dict.fromkeys(notices)),
    )


def _id_codes(subjects: LineList, in_time: Mask, events: LineList | None) -> tuple[Ints, Ints]:
    """Subjects without ids are numbered by row, so that each row is one."""
    event_ids = events.rows["id"] if events else pl.Series(dtype=pl.String)
    if subjects.has("id"):
        return code_ids(subjects.rows["id"], subjects.alive & subjects.kept & in_time, event_ids)
    own, _ = code_ids(event_ids, np.zeros(len(event_ids), bool), event_ids.clear())
    return np.arange(subjects.rows.height), own


def _table_notices(plan: Plan, tables: Mapping[Role, LineList]) -> Iterator[Notice]:
    for role, table in tables.items():
        keys = plan.subjects if role == "subjects" else plan.events
        yield from warnings.table_warnings(table, listed(keys.where) if keys else {})
