"""JSON Lines, a JSON list of objects, and CDISC Dataset-JSON (1.0, 1.1 and its NDJSON form).

Numbers stay as they are written: a type guessed from the first lines would round long ids and
blank the values of any other type.
"""

import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import polars as pl

from pipelines.errors import InputError
from pipelines.ingest.formats import limits
from pipelines.ingest.formats.archives import Member
from pipelines.ingest.formats.delimited import accented
from pipelines.ingest.formats.encodings import Text
from pipelines.ingest.formats.raw_table import (
    LIST_MARK,
    ForeignFile,
    RawTable,
    Request,
    pick,
    rejected_lines,
)
from schemas.text import fold

_BATCH = 200_000
_Record = tuple[int, Any]


class _Twice(dict[str, Any]):
    """An object in which a key is repeated, so that one value hides another."""


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    return record if len(record) == len(pairs) else _Twice(record)


_DECODER = json.JSONDecoder(
    parse_float=str,
    parse_int=str,
    parse_constant=lambda _: None,
    object_pairs_hook=_object,
    strict=False,
)


def read_json(member: Member, request: Request) -> RawTable:
    text = Text(member, request)
    if _is_one_document(member, text):
        document = _DECODER.decode(text.decode(member.whole()))
        if isinstance(document, list):
            table = _objects(member.name, enumerate(document, 1), request, "JSON")
        else:
            table = _dataset(member.name, *_dataset_parts(member.name, document), request)
    else:
        records = _lines(text)
        first = next(records)
        if _is_dataset(first[1]):
            about, inline = _dataset_parts(member.name, first[1])
            rows = (row for some in (inline, records) for row in some)
            table = _dataset(member.name, about, rows, request)
        else:
            rows = (row for some in ([first], records) for row in some)
            table = _objects(member.name, rows, request, "JSON Lines")
    return replace(
        table,
        understood=table.understood | {"encoding": text.encoding},
        notices=tuple(text.warnings(accented(table.cells)) if text.guessed else ()),
    )


def _is_one_document(member: Member, text: Text) -> bool:
    """Whether the file is a single value, rather than one on each line."""
    head = member.head(limits.LINE_BYTES)
    start = head.decode(text.encoding, "ignore").lstrip("\ufeff \t\r\n")
    lines = [line for line in start.replace("\r", "\n").split("\n", 20) if line.strip()]
    if start.startswith("[") or (len(lines) == 1 and len(head) == limits.LINE_BYTES):
        return True
    # Line 2 speaks for a file of JSON Lines whose first line is broken.
    return not any(isinstance(_parse(line), dict) for line in lines[:2])


def _parse(line: str) -> Any:
    try:
        return _DECODER.decode(line)
    except (ValueError, RecursionError):
        return line


def _lines(text: Text) -> Iterator[_Record]:
    number = 0
    for block in text.blocks():
        for line in block.decode().split("\n")[:-1]:
            number += 1
            if line.strip():
                yield number, _parse(line)


def _is_dataset(value: Any) -> bool:
    marks = ("datasetJSONVersion", "itemGroupOID", "clinicalData", "referenceData")
    return isinstance(value, dict) and any(mark in value for mark in marks)


def _dataset_parts(file: str, document: Any) -> tuple[dict[str, Any], Iterable[_Record]]:
    if not _is_dataset(document):
        raise ForeignFile(
            f"{file} is JSON, but not JSON Lines, a list of objects or Dataset-JSON. "
            "Export it with one object on each line."
        )
    if "columns" in document:
        return document, enumerate(document.get("rows", ()), 1)
    groups = (document.get("clinicalData") or document["referenceData"])["itemGroupData"]
    if len(groups) != 1:
        raise InputError(f"{file} holds {len(groups)} data sets. Export each to a file of its own.")
    (group,) = groups.values()
    return group | {"columns": group["items"]}, enumerate(group["itemData"], 1)


def _dataset(
    file: str, about: dict[str, Any], rows: Iterable[_Record], request: Request
) -> RawTable:
    header = [column["name"] for column in about["columns"]]
    picked = pick(file, header, request)
    sheet = _Sheet(list(picked))
    for number, row in rows:
        if isinstance(row, list) and len(row) == len(header):
            sheet.add(number, [row[at] for at in picked.values()])
        else:
            sheet.faults.append((number, str(row), "row does not have one value for each column"))
    table = sheet.table(file, header, "Dataset-JSON")
    found = len(table.rows) + table.rejected.height
    if int(about.get("records", found)) != found:
        raise InputError(
            f"{file} states {int(about['records']):,} records but holds {found:,}. "
            "Export or copy it again."
        )
    return replace(table, sas_days=True)


def _objects(file: str, records: Iterable[_Record], request: Request, kind: str) -> RawTable:
    wanted = list(dict.fromkeys(map(fold, (*request.columns, *request.optional))))
    if not wanted or request.others:
        records = list(records)
        keys = (key for _, record in records if isinstance(record, dict) for key in record)
        wanted = list(dict.fromkeys([*wanted, *map(fold, keys)]))
    sheet, header = _Sheet(wanted), dict[str, str]()

    @lru_cache(maxsize=4096)
    def spellings(keys: tuple[str, ...]) -> list[str | None] | None:
        spelled = {fold(key): key for key in keys}
        header.update({name: key for name, key in spelled.items() if name not in header})
        limits.check_columns(file, len(header))
        return [spelled.get(name) for name in wanted] if len(spelled) == len(keys) else None

    for number, record in records:
        if not isinstance(record, dict):
            sheet.faults.append((number, str(record), "line is not a JSON object"))
        elif (found := spellings(tuple(record))) is None or isinstance(record, _Twice):
            sheet.faults.append((number, str(record), "object has a key twice"))
        elif record:
            sheet.add(number, [None if key is None else record[key] for key in found])
    names = list(header.values()) or list(request.columns)
    present = pick(file, names, request)
    table = sheet.table(file, names, kind)
    return replace(table, cells=pl.DataFrame([c for c in table.cells if c.name in present]))


class _Sheet:
    """Rows gathered in batches, so that few are Python objects at a time."""

    def __init__(self, columns: list[str]) -> None:
        self._schema = dict.fromkeys(columns, pl.String)
        self._batch: list[list[str | None]] = []
        self._frames: list[pl.DataFrame] = []
        self._numbers: list[int] = []
        self.faults: list[tuple[int, str, str]] = []

    def add(self, number: int, values: list[Any]) -> None:
        self._numbers.append(number)
        self._batch.append([v if type(v) is str else _cell(v) for v in values])
        if len(self._batch) == _BATCH:
            self._flush()

    def _flush(self) -> None:
        self._frames.append(pl.DataFrame(self._batch, schema=self._schema, orient="row"))
        self._batch = []

    def table(self, file: str, header: list[str], kind: str) -> RawTable:
        self._flush()
        return RawTable(
            file,
            tuple(header),
            pl.concat(self._frames),
            pl.Series("row", self._numbers, pl.UInt32),
            {"format": kind},
            rejected_lines(file, self.faults),
            typed_numbers=True,
        )


def _cell(value: Any) -> str | None:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, list):
        return LIST_MARK.join(_cell(item) or "" for item in value)
    return json.dumps(value, ensure_ascii=False)
