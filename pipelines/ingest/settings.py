"""Every setting that decides how a file becomes rows, and nothing else of the plan."""

import glob
from collections.abc import Iterable
from dataclasses import dataclass, replace

from pipelines.ingest.cells.text import match_key
from pipelines.ingest.cells.yes_no import Question
from pipelines.ingest.formats.paths import locate
from pipelines.ingest.formats.raw_table import Request
from pipelines.ingest.parts import Role
from schemas.conditions import listed
from schemas.plan import Plan
from schemas.sources import Events, Subjects
from schemas.text import fold


@dataclass(frozen=True)
class Shared:
    """What [subjects] says, and [events] does not, of the rows of a file that both name."""

    columns: tuple[str, ...]
    """Those of [subjects]. A sheet that lacks any of them is another table."""
    version: str | None
    reported: str | None
    date_order: str | None
    where: tuple[tuple[str, tuple[str, ...]], ...]
    apart: bool
    """Whether the two `where` keys give each table rows of its own."""
    one_file: bool


@dataclass(frozen=True)
class ReadSettings:
    """One table's columns, as the plan spells them, and the keys that say how to read them."""

    role: Role
    id: str | None = None
    date: str | None = None
    reported: str | None = None
    version: str | None = None
    where: tuple[tuple[str, tuple[str, ...]], ...] = ()
    strata: tuple[str, ...] = ()
    count: str | None = None
    questions: tuple[Question, ...] = ()
    term: tuple[str, ...] = ()
    onset: str | None = None
    separator: str | None = None
    watched_terms: tuple[str, ...] = ()
    member: tuple[str, ...] = ()
    sheet: str | int | None = None
    encoding: str | None = None
    date_order: str | None = None
    shared: Shared | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        named = (
            *(self.id, self.date, self.reported, self.version, self.count, self.onset),
            *(column for column, _ in self.where),
            *self.strata,
            *(question.column for question in self.questions),
            *self.term,
        )
        return tuple(dict.fromkeys(column for column in named if column))

    @property
    def request(self) -> Request:
        words = (
            *self.watched_terms,
            *(value for _, values in self.where for value in values),
            *(word for q in self.questions for word in (*q.yes, *q.no, *q.unknown)),
        )
        shared = self.shared
        optional = (shared.version, shared.reported, *dict(shared.where)) if shared else ()
        return Request(
            self.columns,
            tuple(filter(None, optional)),
            self.sheet,
            self.encoding,
            words,
            ids=(self.id or "",),
            others=bool(self.count),
        )

    def for_header(self, header: Iterable[str]) -> "ReadSettings":
        """With the `version` and `reported` of [subjects], if this is its table too."""
        shared = self.shared
        if not shared:
            return self
        if not set(map(fold, header)).issuperset(map(fold, shared.columns)):
            return replace(self, shared=None)
        return replace(
            self,
            version=self.version or (None if shared.apart else shared.version),
            reported=self.reported or shared.reported,
            date_order=shared.date_order if shared.reported else self.date_order,
        )


def same_files(plan: Plan) -> bool:
    """Whether [subjects] and [events] name the same files, and no different part of them."""
    subjects, events = plan.subjects, plan.events
    if not (subjects and events and subjects.path):
        return False
    ours, theirs = ({locate(path, plan.home) for path in t.path} for t in (subjects, events))
    parts = ((subjects.sheet, events.sheet), (subjects.member, events.member))
    return ours == theirs and all(fold(str(a)) == fold(str(b)) for a, b in parts if a and b)


def _shared(plan: Plan) -> Shared | None:
    subjects, events = plan.subjects, plan.events
    if not (subjects and events and same_files(plan)) or plan.preset or subjects.count:
        return None
    own = {
        fold(column): set(map(match_key, values)) for column, values in listed(events.where).items()
    }
    shared = Shared(
        settings_for(plan, "subjects").columns,
        None if events.version else subjects.version,
        None if events.reported else subjects.reported,
        events.date_order or subjects.date_order or plan.date_order,
        tuple(item for item in listed(subjects.where).items() if fold(item[0]) not in own),
        apart=any(
            fold(column) in own and own[fold(column)].isdisjoint(map(match_key, values))
            for column, values in listed(subjects.where).items()
        ),
        one_file=len(events.path) == 1 and not glob.has_magic(events.path[0]),
    )
    return shared if shared.version or shared.reported or shared.where else None


def settings_for(plan: Plan, role: Role) -> ReadSettings:
    table = plan.subjects if role == "subjects" else plan.events
    if table is None:
        raise ValueError(f"the plan has no [{role}]")
    subjects = table if isinstance(table, Subjects) else None
    events = table if isinstance(table, Events) else None
    effects = sorted(plan.watched.items())
    return ReadSettings(
        role,
        table.id,
        table.date,
        table.reported,
        table.version,
        tuple(listed(table.where).items()),
        table.strata,
        count=subjects.count if subjects else None,
        questions=tuple(
            Question(name, e.column, e.blank == "no", e.yes, e.no, e.unknown)
            for name, e in effects
            if e.column and subjects
        ),
        term=events.term if events else (),
        onset=events.onset if events else None,
        separator=events.separator if events else None,
        watched_terms=tuple(sorted({t for _, e in effects for t in e.terms})) if events else (),
        member=table.member,
        sheet=table.sheet,
        encoding=table.encoding,
        date_order=table.date_order or plan.date_order,
        shared=_shared(plan) if events else None,
    )
