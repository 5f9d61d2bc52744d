"""`terms_from`: an effect's terms, read from the team's own list."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from pydantic import Field

from pipelines.errors import InputError
from pipelines.ingest.cells.terms import split_terms
from pipelines.ingest.cells.text import NOTHING, distinct
from pipelines.ingest.formats.locations import read_location
from pipelines.ingest.formats.raw_table import RawTable
from pipelines.ingest.parts import ConditionCount, InputFile
from pipelines.ingest.settings import location_settings
from pipelines.ingest.where import match_where
from pipelines.warnings import Notice
from schemas.effects import Effect, TermList
from schemas.plan import Plan
from schemas.text import fold, near


class ReadList(TermList):
    """Stands for `terms_from` once the list is read, with what a run must say about it."""

    section: str = Field(exclude=True)
    files: tuple[InputFile, ...] = Field(exclude=True, repr=False)
    own_terms: tuple[str, ...] = Field(exclude=True, repr=False)
    conditions: tuple[ConditionCount, ...] = Field(exclude=True, repr=False)
    notices: tuple[Notice, ...] = Field(exclude=True, repr=False)


def with_term_lists(plan: Plan) -> Plan:
    """The plan with the terms of its lists. Each list is read once, for all its effects."""
    sharing: dict[str, dict[str, TermList]] = {}
    for name, effect in plan.watched.items():
        if (keys := effect.terms_from) and not isinstance(keys, ReadList):
            place = keys.model_dump_json(exclude={"column", "where", "date_order"})
            sharing.setdefault(place, {})[name] = keys
    effects = dict(plan.effects)
    for lists in sharing.values():
        read = _read(plan, lists)
        effects |= {name: _filled(plan, name, keys, *read) for name, keys in lists.items()}
    return plan.model_copy(update={"effects": effects}) if sharing else plan


def own_terms(effect: Effect) -> tuple[str, ...]:
    """The terms that the plan itself spells, without those of its list."""
    return effect.terms_from.own_terms if isinstance(effect.terms_from, ReadList) else effect.terms


def read_lists(plan: Plan) -> Iterator[ReadList]:
    return (e.terms_from for e in plan.watched.values() if isinstance(e.terms_from, ReadList))


def _section(effect: str) -> str:
    return f"`terms_from` of [effects.{effect}]"


def _read(plan: Plan, lists: dict[str, TermList]) -> tuple[list[RawTable], list[InputFile]]:
    name, first = next(iter(lists.items()))
    settings = replace(
        location_settings(plan, "events", first),
        term=tuple(keys.column for keys in lists.values()),
        where=tuple(clause for keys in lists.values() for clause in keys.where.items()),
    )
    tables, files = read_location(first, plan.home, settings.request, _section(name))
    for table in (table for table in tables if table.rejected.height):
        line = table.rejected.row(0, named=True)
        raise InputError(
            f"{table.file}, row {line['row']}: {line['reason']} ({table.rejected.height:,} such "
            f"rows), so {_section(name)} could lose a term. Correct the list.",
            detail=f"The row is: {line['value']}",
        )
    return tables, files


def _filled(
    plan: Plan, name: str, keys: TermList, tables: Sequence[RawTable], files: Sequence[InputFile]
) -> Effect:
    effect, section = plan.effects[name], _section(name)
    settings = location_settings(plan, "events", keys)
    terms: list[str] = []
    counts: list[ConditionCount] = []
    notices: list[Notice] = []
    for table in tables:
        match = match_where(table, settings.where, section, settings.date_order, nested_names=True)
        cells = table[keys.column] if match.kept is None else table[keys.column].filter(match.kept)
        terms += [term for text in distinct(cells).texts for term in split_terms(text, None)]
        counts += match.counts
        notices += [*table.notices, *match.notices]
    terms = sorted(term for term in terms if fold(term) not in NOTHING)
    if not terms:
        raise _no_terms(section, keys, counts)
    spellings: dict[str, str] = {}
    for term in (*effect.terms, *terms):
        spellings.setdefault(fold(term), term)
    read = ReadList.model_construct(
        keys.model_fields_set,
        **dict(keys),
        section=section,
        files=tuple(files),
        own_terms=effect.terms,
        conditions=tuple(counts),
        notices=tuple(notices),
    )
    return effect.model_copy(update={"terms": tuple(spellings.values()), "terms_from": read})


def _no_terms(section: str, keys: TermList, counts: Sequence[ConditionCount]) -> InputError:
    cause = f"{section} gives no term, so the effect would not be watched"
    count = next((count for count in counts if count.rows and not count.kept), None)
    if not count:
        return InputError(f"{cause}. Check that the list has terms in its column '{keys.column}'.")
    wanted = keys.where.get(count.column)
    like = near(wanted[0], count.values) if isinstance(wanted, tuple) else []
    return InputError(
        f"{cause}: no row has {count.column or 'the columns of `where`'} {count.condition}. "
        "Correct its `where`.",
        detail=f"Near spellings in the list: {', '.join(map(repr, like))}" if like else "",
    )
