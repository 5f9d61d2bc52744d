"""From a plan to the files that it names, and from each file to its parts."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from pipelines.errors import InputError
from pipelines.ingest.formats.archives import Member, members_of
from pipelines.ingest.formats.detect import format_of, read_tables
from pipelines.ingest.formats.paths import expand, shown
from pipelines.ingest.formats.raw_table import frame_table
from pipelines.ingest.parts import Part, Role
from pipelines.ingest.plan_checks import check_tables, strata_in_step, with_subjects
from pipelines.ingest.presets import cdisc, faers, vaers
from pipelines.ingest.presets.folders import PresetFile
from pipelines.ingest.presets.keys import fill_in
from pipelines.ingest.settings import ReadSettings, settings_for
from pipelines.ingest.validation import build_part
from schemas.plan import Plan

# Validating even a small file takes several times as long as loading its staged copy.
_MANY_FILES = 30
_FINDERS = {"sdtm": cdisc.pieces, "vaers": vaers.pieces, "faers": faers.pieces}
_READERS = {"sdtm": cdisc.read, "vaers": vaers.read, "faers": faers.read}


@dataclass(frozen=True)
class Source:
    """A unit of reading: one file of one table, or all the files that a preset joins."""

    files: tuple[Path, ...]
    names: tuple[str, ...]
    table_settings: tuple[ReadSettings, ...]
    slow: bool
    """Whether reading costs enough for its result to be worth staging."""
    preset: str | None = None
    pieces: tuple[PresetFile, ...] = ()

    @property
    def fingerprint(self) -> str:
        """Everything but the files' names and content that decides the result."""
        pieces = [(piece.kind, piece.period, piece.member.name) for piece in self.pieces]
        return repr((self.table_settings, self.preset, pieces))


def resolve_plan(plan: Plan, given: Collection[Role] = ()) -> Plan:
    """Fill in the preset and refuse what cannot work. `given` are the tables passed as frames."""
    plan = with_subjects(fill_in(plan, given) if plan.preset else plan)
    check_tables(plan, given)
    return strata_in_step(plan)


def find_sources(plan: Plan, skip: Collection[Role] = ()) -> list[Source]:
    """A resolved plan's units of reading, subjects first."""
    roles: tuple[Role, ...] = ("subjects", "events") if plan.events else ("subjects",)
    if plan.preset in _FINDERS:
        return [_joined(plan, plan.preset, roles)]
    sources = []
    for role in (role for role in roles if role not in skip):
        table = plan.subjects if role == "subjects" else plan.events
        assert table
        settings, kinds = settings_for(plan, role), set()
        files = expand(table.path, plan.home, f"`path` in [{role}]")
        for file in files:
            name = shown(file, plan.home)
            kinds.add(kind := _kind(members_of(file, name)[0]))
            slow = kind not in ("text", "parquet") or len(files) >= _MANY_FILES
            sources.append(Source((file,), (name,), (settings,), slow))
        if settings.member and "zip" not in kinds:
            raise InputError(f"`member` in [{role}] names files in a zip, and `path` has none.")
        if settings.sheet is not None and kinds.isdisjoint(("workbook", "zip", "gzip")):
            raise InputError(f"`sheet` in [{role}] is for workbooks, and `path` has none.")
    return sources


def read_source(source: Source) -> list[Part]:
    """Read, parse and validate. A file's content decides its format, not its name."""
    settings, *events = source.table_settings
    if source.preset:
        return _READERS[source.preset](source.pieces, settings, events[0] if events else None)
    tables = read_tables(source.files[0], source.names[0], settings.member, settings.request)
    return [build_part(table, settings) for table in tables]


def read_frame(plan: Plan, role: Role, frame: pl.DataFrame) -> Part:
    """A frame in place of a table's files. Its rows are numbered from 1."""
    settings = settings_for(plan, role)
    return build_part(frame_table(role, frame, settings.request, "frame"), settings)


def _kind(member: Member) -> str:
    return "zip" if member.entry else "gzip" if member.gzipped else format_of(member)


def _joined(plan: Plan, preset: str, roles: tuple[Role, ...]) -> Source:
    pieces = tuple(_FINDERS[preset](plan))
    files = tuple(dict.fromkeys(piece.member.path for piece in pieces))
    table_settings = tuple(settings_for(plan, role) for role in roles)
    if preset != "sdtm":
        # These hold one term to a cell, so a change of terms need not read them all again.
        table_settings = tuple(
            r if r.separator else replace(r, watched_terms=()) for r in table_settings
        )
    names = tuple(shown(file, plan.home) for file in files)
    return Source(files, names, table_settings, True, preset, pieces)
