"""From a table's cells to a part: parse, validate, and split the good rows from the rest."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import polars as pl

from pipelines.errors import InputError
from pipelines.ingest.cells.dates import parse_dates
from pipelines.ingest.cells.numbers import parse_counts, parse_versions
from pipelines.ingest.cells.terms import parse_terms
from pipelines.ingest.cells.text import (
    Parsed,
    as_text,
    bare,
    distinct,
    likenesses,
    match_key,
    parse_ids,
    value_label,
)
from pipelines.ingest.cells.yes_no import parse_answers
from pipelines.ingest.formats import limits
from pipelines.ingest.formats.raw_table import RawTable, rejected_lines
from pipelines.ingest.parts import JOIN, Part, flag_column
from pipelines.ingest.settings import ReadSettings
from pipelines.ingest.warnings import subtotals, unshared_keys
from pipelines.warnings import Notice
from schemas.inputs import UNREAD, failures
from schemas.text import fold, tidy

_OTHER_VALUES = 200


def build_part(
    table: RawTable,
    settings: ReadSettings,
    eligible: pl.Series | None = None,
    extra: Sequence[pl.Series] = (),
) -> Part:
    """A preset may leave out rows beyond `where` with `eligible`, and add `extra` columns."""
    settings = settings.for_header(table.header)
    _check_lengths(table)
    if eligible is None and not extra:
        table = _without_furniture(table)
    days = parse_dates(
        table, filter(None, (settings.date, settings.reported, settings.onset)), settings.date_order
    )
    notices = [*table.notices, *days.notices]
    if table.empty_rows and set(settings.columns) <= {
        q.column for q in settings.questions if q.blank_is_no
    }:
        text = (
            f"{table.file}: {table.empty_rows:,} empty row(s) were not counted. If they are "
            "subjects with no effect, every rate is too high: add a column that numbers the rows."
        )
        notices.append(Notice("empty-rows", "unwatched", text))
    parsed: dict[str, tuple[str, Parsed]] = {}
    if settings.id:
        parsed["id"] = settings.id, parse_ids(table[settings.id], "sheet" in table.understood)
    if settings.date:
        parsed["date"] = settings.date, days.columns[settings.date].exact()
    if settings.reported:
        parsed["reported"] = settings.reported, days.columns[settings.reported].last()
    if settings.version:
        parsed["version"] = settings.version, parse_versions(table[settings.version])
    if settings.count:
        parsed["count"] = settings.count, parse_counts(table[settings.count], table.typed_numbers)
    for question in settings.questions:
        answers = parse_answers(table[question.column], question)
        parsed[flag_column(question.effect)] = question.column, answers
    if settings.onset:
        parsed["onset_first"] = settings.onset, days.columns[settings.onset].first()
        parsed["onset_last"] = settings.onset, Parsed(days.columns[settings.onset].last().values)

    columns = {"row": table.rows} | {name: cells.values for name, (_, cells) in parsed.items()}
    kept, where_values = match_where(table, settings.where)
    notices += near_misses(table.file, settings.where, where_values)
    if eligible is not None:
        kept = eligible if kept is None else kept & eligible
    if kept is not None:
        columns["kept"] = kept
    if settings.strata:
        columns["stratum"] = _strata(table, settings.strata)
    if settings.role == "events":
        columns["terms"], said = parse_terms(
            table, settings.term, settings.separator, settings.watched_terms
        )
        notices += said
    rows, rejected = _split(table, pl.DataFrame(columns), parsed, extra)
    if settings.count:
        notices += subtotals(table, settings, rows)
    if settings.shared:
        notices += unshared_keys(table, settings, rows)
    understood = table.understood | ({"date order": days.order} if days.order else {})
    return Part(settings.role, table.file, rows, rejected, understood, where_values, tuple(notices))


def match_where(
    table: RawTable, where: Sequence[tuple[str, Sequence[str]]]
) -> tuple[pl.Series | None, dict[str, tuple[str, ...]]]:
    """Which rows `where` keeps, and for each column the values that matched and some others."""
    kept, seen = None, {}
    for column, values in where:
        wanted = set(map(match_key, values))
        cells = distinct(table[column])
        keys = [match_key(text) for text in cells.texts]
        holds = cells.spread([key in wanted for key in keys], pl.Boolean)
        kept = holds if kept is None else kept & holds
        others = [text for text, key in zip(cells.texts, keys, strict=True) if key not in wanted]
        alike = {form for value in values for form in _forms(value)}
        others.sort(key=lambda text: alike.isdisjoint(_forms(text)))
        present = wanted.intersection(keys)
        matched = [value for value in values if match_key(value) in present]
        seen[column] = tuple(dict.fromkeys([*matched, *map(tidy, others[:_OTHER_VALUES])]))
    return kept, seen


def _forms(text: str) -> list[str]:
    return sorted({bare(text), *likenesses(text)} - {""})


def near_misses(
    file: str, where: Sequence[tuple[str, Sequence[str]]], seen: Mapping[str, Sequence[str]]
) -> Iterator[Notice]:
    """Where most rows match, the few that are spelled otherwise would drop out unnoticed."""
    for column, values in where:
        alike = {form: value for value in values for form in _forms(value)}
        others = (text for text in seen.get(column, ()) if text not in values)
        missed = (alike.get(form) for text in others for form in _forms(text))
        if value := next(filter(None, missed), None):
            yield Notice(
                "where-near-miss",
                "unwatched",
                f"{file}: `where` leaves out rows whose {column} differs from '{value}' only in "
                "punctuation, spaces or zeros. If they belong, list their spelling too.",
            )


def _strata(table: RawTable, names: Sequence[str]) -> pl.Series:
    found = (distinct(table[name]) for name in names)
    columns = [replace(cells, texts=list(map(value_label, cells.texts))) for cells in found]
    labels, codes = columns[0].texts, columns[0].codes
    for cells in columns[1:]:
        size, texts = len(cells.texts), cells.texts
        both = codes.cast(pl.UInt64) * size + cells.codes
        present = both.unique().sort()
        labels = [f"{labels[code // size]}{JOIN}{texts[code % size]}" for code in present]
        codes = present.search_sorted(both)
    return pl.Series(labels, dtype=pl.Categorical).gather(codes)


def _split(
    table: RawTable,
    rows: pl.DataFrame,
    parsed: dict[str, tuple[str, Parsed]],
    extra: Sequence[pl.Series],
) -> tuple[pl.DataFrame, pl.DataFrame]:
    unread = [
        cells.faults.is_not_null().alias(UNREAD + name)
        for name, (_, cells) in parsed.items()
        if cells.faults is not None
    ]
    failed = failures(rows.hstack(unread))
    rows = rows.hstack(list(extra))
    if failed.is_empty():
        return rows, table.rejected
    found = []
    for name, (column, cells) in parsed.items():
        own = failed.filter(pl.col("column").is_in([name, UNREAD + name]))
        index, reason = own["index"], own["reason"]
        if cells.faults is not None:
            reason = cells.faults.gather(index).cast(pl.String).fill_null(reason)
        found.append(
            pl.DataFrame(
                {
                    "row": table.rows.gather(index),
                    "value": as_text(table[column].gather(index)).str.head(200),
                    "reason": reason,
                }
            ).select(
                pl.lit(table.file).alias("file"),
                "row",
                pl.lit(column).alias("column"),
                "value",
                "reason",
            )
        )
    rejected = pl.concat([table.rejected, *found], how="vertical_relaxed")
    good = pl.repeat(True, rows.height, eager=True).scatter(failed["index"].unique(), False)
    return rows.filter(good), rejected.unique("row", keep="first").sort("row")


def _check_lengths(table: RawTable) -> None:
    for column in table.cells:
        texts = column
        if isinstance(column.dtype, pl.Categorical) and not column.dtype.categories.is_global():
            texts = column.dtype.categories.to_series()
        if texts.dtype == pl.String and (texts.str.len_bytes() > limits.CELL_BYTES).any():
            at = column.cast(pl.String).str.len_bytes().arg_max() or 0
            raise limits.long_cell(table.file, table.rows[at], column.name)


def _without_furniture(table: RawTable) -> RawTable:
    """Reject repeated headers and a closing total, which could pass for subjects."""
    if "header" not in table.understood or table.cells.is_empty():
        return table
    names = set(map(fold, table.header)) - {""}
    probe = min(table.cells, key=lambda column: column.dtype == pl.String)
    spellings = {s for name in table.header for s in (name, name.lower(), name.upper()) if s}
    spellings |= {"\ufeff" + name for name in spellings}
    if isinstance(probe.dtype, pl.Categorical):
        values = probe.dtype.categories.to_series()
        spellings = set(values.filter(values.is_in(spellings)))
    lines = {}
    for at in probe.is_in(spellings).arg_true() if spellings else ():
        cells = [fold(cell or "") for cell in table.cells.row(at)]
        if cells == table.cells.columns:
            lines[at] = "line repeats the header"
        elif len(set(cells)) > 1 and names.issuperset(cells):
            raise InputError(
                f"{table.file}, row {table.rows[at]}: a second header has the columns in another "
                "order. Keep the joined files apart, and name them with a glob."
            )
    last = table.cells.height - 1
    if table.rows[last] == table.total_row:
        lines[last] = "line is a total"
    if not lines:
        return table
    rejected = rejected_lines(
        table.file,
        (
            (table.rows[at], ", ".join(cell or "" for cell in table.cells.row(at)), reason)
            for at, reason in lines.items()
        ),
    )
    good = pl.repeat(True, last + 1, eager=True).scatter(list(lines), False)
    return replace(
        table,
        cells=table.cells.filter(good),
        rows=table.rows.filter(good),
        rejected=pl.concat([table.rejected, rejected]).sort("row"),
    )
