"""From JSON objects to a table. A dotted name reaches into nested objects, and through lists."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import polars as pl

from pipelines.ingest.formats import limits
from pipelines.ingest.formats.json_values import Twice
from pipelines.ingest.formats.raw_table import LIST_MARK, RawTable, Request, pick, rejected_lines
from schemas.text import fold

Record = tuple[int, Any]
_BATCH = 50_000
_NAMED_FROM = 200
"""After so many records, only those with new keys are searched for names that are not wanted."""
_fold = lru_cache(maxsize=2**14)(fold)


class _KeyTwiceError(Exception):
    pass


def objects_table(file: str, records: Iterable[Record], request: Request, kind: str) -> RawTable:
    wanted = tuple(dict.fromkeys(map(fold, (*request.columns, *request.optional))))
    every = not wanted or request.others
    sheet, header = Sheet(wanted), dict[str, str]()
    unseen, shapes = set(wanted), set[int]()
    for count, (number, record) in enumerate(records):
        if not isinstance(record, dict):
            sheet.faults.append((number, str(record), "line is not a JSON object"))
            continue
        shape = hash(tuple(record))
        if every or count < _NAMED_FROM or shape not in shapes:
            shapes.add(shape)
            header.update({n: path for path in _paths(record) if (n := _fold(path)) not in header})
            limits.check_columns(file, len(header))
        if every and not header.keys() <= set(wanted):
            sheet.widen(wanted := tuple(dict.fromkeys((*wanted, *header))))
        try:
            values = _values(record, wanted)
        except _KeyTwiceError:
            sheet.faults.append((number, str(record), "object has a key twice"))
            continue
        for name in [name for name in unseen if _has(record, name)] if unseen else ():
            header.setdefault(name, name)
            unseen.remove(name)
        if record:
            sheet.add(number, values)
    names = list(header.values()) or list(request.columns)
    present = pick(file, names, request)
    table = sheet.table(file, names, kind)
    return replace(table, cells=pl.DataFrame([c for c in table.cells if c.name in present]))


def _paths(value: Any, path: str = "") -> Iterator[str]:
    if isinstance(value, dict) and value:
        for key, inner in value.items():
            yield from _paths(inner, f"{path}.{key}" if path else key)
    elif isinstance(value, list) and value:
        for item in value:
            yield from _paths(item, path)
    elif path:
        yield path


@lru_cache(maxsize=2**14)
def _routes(keys: tuple[str, ...], names: tuple[str, ...]) -> list[tuple[str | None, str]]:
    """For each name, the key that leads to it and the rest of the name. A whole name wins."""
    spelled = {_fold(key): key for key in keys}
    if len(spelled) < len(keys):
        raise _KeyTwiceError
    routes = []
    for name in names:
        start = name
        while start and start not in spelled:
            start = start.rpartition(".")[0]
        routes.append((spelled[start] if start else None, name[len(start) + 1 :]))
    return routes


def _values(record: dict[str, Any], names: tuple[str, ...]) -> list[Any]:
    if isinstance(record, Twice):
        raise _KeyTwiceError
    return [
        None if key is None else _inside(record[key], rest) if rest else record[key]
        for key, rest in _routes(tuple(record), names)
    ]


def _inside(value: Any, name: str) -> Any:
    if isinstance(value, list):
        return [_inside(item, name) for item in value]
    return _values(value, (name,))[0] if isinstance(value, dict) else None


def _has(value: Any, name: str) -> bool:
    """Whether the name is there, even with a null."""
    if isinstance(value, list):
        return any(_has(item, name) for item in value)
    if not isinstance(value, dict):
        return False
    ((key, rest),) = _routes(tuple(value), (name,))
    return key is not None and (not rest or _has(value[key], rest))


class Sheet:
    """Rows gathered in batches, so that few are Python objects at a time."""

    def __init__(self, columns: Iterable[str]) -> None:
        self._columns = tuple(columns)
        self._batch: list[list[Any]] = []
        self._frames: list[pl.DataFrame] = []
        self._numbers: list[int] = []
        self.faults: list[tuple[int, str, str]] = []

    def add(self, number: int, values: list[Any]) -> None:
        self._numbers.append(number)
        self._batch.append(values)
        if len(self._batch) == _BATCH:
            self._flush()

    def widen(self, columns: Iterable[str]) -> None:
        self._flush()
        self._columns = tuple(columns)

    def _flush(self) -> None:
        columns = (
            pl.Series(name, [_cell(row[at]) for row in self._batch], pl.String)
            for at, name in enumerate(self._columns)
        )
        self._frames.append(pl.DataFrame(list(columns)))
        self._batch = []

    def table(self, file: str, header: list[str], kind: str) -> RawTable:
        self._flush()
        return RawTable(
            file,
            tuple(header),
            pl.concat(self._frames, how="diagonal"),
            pl.Series("row", self._numbers, pl.UInt32),
            {"format": kind},
            rejected_lines(file, self.faults),
            typed_numbers=True,
        )


def _cell(value: Any) -> str | None:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, list):
        return LIST_MARK.join(filter(None, map(_cell, value)))
    return json.dumps(value, ensure_ascii=False)
