"""Reading a file in whatever format its first bytes show; a name's ending is often wrong."""

import base64
import fnmatch
import io
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO

import polars as pl

from pipelines.errors import InputError
from pipelines.ingest.formats.archives import ZIP, Member, members_of
from pipelines.ingest.formats.delimited import read_delimited
from pipelines.ingest.formats.encodings import marked_encoding
from pipelines.ingest.formats.errors import reading
from pipelines.ingest.formats.excel import read_workbook
from pipelines.ingest.formats.json import read_json
from pipelines.ingest.formats.paths import natural
from pipelines.ingest.formats.raw_table import (
    ForeignFile,
    MissingColumn,
    RawTable,
    Request,
    numbered,
    pick,
)
from pipelines.ingest.formats.sas import read_sas
from pipelines.warnings import Notice
from schemas.text import fold

_SQLITE = "a SQLite database"
_SIGNATURES = (
    (b"PAR1", "parquet"),
    (ZIP, "workbook"),
    (b"\xd0\xcf\x11\xe0", "workbook"),
    (b"HEADER RECORD*******LIB", "xpt"),
    (bytes(12) + b"\xc2\xea\x81\x60", "sas7bdat"),
    (b"**COMPRESSED**", "a SAS CPORT file"),
    (b"%PDF", "a PDF"),
    (b"SQLite format 3\0", _SQLITE),
    (b"7z\xbc\xaf", "a 7z archive"),
    (b"Rar!\x1a", "a RAR archive"),
    (b"\xfd7zXZ", "an xz archive"),
    (b"\x28\xb5\x2f\xfd", "a Zstandard archive"),
)
# A zone such as +05:30, as a string of an Arrow schema: its length, its text and a zero.
_FIXED_ZONE = re.compile(rb"[\x05\x06]\0\0\0[+-][0-9]{2}:?[0-9]{2}\0")


def format_of(member: Member) -> str:
    """One of the formats that can be read, or a description of what else the file is."""
    with reading(member.name):
        head = member.head()
    for signature, kind in _SIGNATURES:
        if head.startswith(signature) and (kind != "parquet" or b"\x15" in head[4:6]):
            return kind
    if head[257:262] == b"ustar":
        return "a tar archive"
    text = head.decode(marked_encoding(head) or "utf-8", "replace").lstrip("\ufeff \t\r\n")
    if len(re.findall("[\0-\x08\x0e-\x19]", text)) > max(2, len(text) // 100):
        return "a binary file of an unknown kind"
    if re.match(r"(?i)<(\?xml|!doctype|html|table)", text):
        return "a web page or XML"
    return "json" if re.match(r'\{\s*["}]|\[\s*[{\]]', text) else "text"


def read_table(member: Member, request: Request) -> RawTable:
    kind = format_of(member)
    if kind == _SQLITE:
        raise ForeignFile(
            f"{member.name} is {kind}. Give `database` and `query` for it, not `path`."
        )
    if request.names and kind in ("parquet", "json", "xpt", "sas7bdat"):
        raise InputError(
            f"`columns` is for delimited text and workbooks, and {member.name} names its own "
            "columns. Remove `columns`."
        )
    with reading(member.name):
        if kind == "text":
            return read_delimited(member, request)
        if kind == "parquet":
            return _read_parquet(member, request)
        if kind == "workbook":
            return read_workbook(member, request)
        if kind == "json":
            return read_json(member, request)
        if kind in ("xpt", "sas7bdat"):
            return read_sas(member, request, transport=kind == "xpt")
    raise ForeignFile(
        f"{member.name} is {kind}, which cannot be read as a line list. Save it as CSV, Excel, "
        "Parquet, JSON Lines, SAS XPT, sas7bdat or Dataset-JSON."
    )


def read_tables(path: Path, name: str, patterns: Sequence[str], request: Request) -> list[RawTable]:
    """A file's table, or those in an archive. `patterns` is the plan's `member`."""
    members = chosen_members(path, name, patterns)
    if patterns or len(members) == 1:
        return [read_table(member, request) for member in members]
    tables, skipped = [], []
    choose = f"Name the files to read from {name} with `member`."
    if request.names:
        raise InputError(
            f"`columns` cannot tell the files of a zip apart. {choose}", _listing(members)
        )
    for member in members:
        try:
            tables.append(read_table(member, request))
        except ForeignFile:
            skipped.append(member.name)
        except MissingColumn as error:
            raise InputError(f"{error} {choose}", error.detail) from None
    if len({frozenset(map(fold, table.header)) - {""} for table in tables}) != 1:
        cause = "tables of different kinds" if tables else "no file"
        raise InputError(
            f"{name} holds {cause} with the plan's columns. {choose}", _listing(members)
        )
    if skipped:
        text = f"Not read, having none of the plan's columns: {', '.join(skipped[:10])}. {choose}"
        tables[0] = replace(
            tables[0], notices=(*tables[0].notices, Notice("file-skipped", "data", text))
        )
    return tables


def chosen_members(path: Path, name: str, patterns: Sequence[str]) -> list[Member]:
    members = sorted(members_of(path, name), key=lambda member: natural(member.name))
    if not patterns or not members[0].entry:
        return members
    chosen: dict[Member, None] = {}
    for pattern in map(fold, patterns):
        found = [
            member
            for member in members
            for spelling in (fold(member.entry or ""), fold(member.filename))
            if spelling == pattern or fnmatch.fnmatchcase(spelling, pattern)
        ]
        if not found:
            raise InputError(
                f"{name} holds no file that matches member = '{pattern}'.", _listing(members)
            )
        chosen.update(dict.fromkeys(found))
    return list(chosen)


def _listing(members: list[Member]) -> str:
    return f"It holds: {', '.join(member.entry or '' for member in members[:30])}"


def _read_parquet(member: Member, request: Request) -> RawTable:
    source = member.whole() if member.entry or member.gzipped else member.path
    with io.BytesIO(source) if isinstance(source, bytes) else source.open("rb") as file:
        schema = base64.b64decode(pl.read_parquet_metadata(file).get("ARROW:schema", ""))
        if _FIXED_ZONE.search(schema):
            header, cells = _with_fixed_zones(member.name, file, request)
        else:
            scan = pl.scan_parquet(source, glob=False, hive_partitioning=False)
            header = scan.collect_schema().names()
            picked = pick(member.name, header, request)
            cells = scan.select(pl.nth(at).alias(name) for name, at in picked.items()).collect()
    return RawTable(
        member.name, tuple(header), cells, numbered(cells.height), {"format": "Parquet"}
    )


def _with_fixed_zones(
    name: str, file: IO[bytes], request: Request
) -> tuple[list[str], pl.DataFrame]:
    """polars cannot open a file with such a zone in any column. Times become the local ones."""
    from pyarrow import compute, parquet

    reader = parquet.ParquetFile(file)
    header: list[str] = reader.schema_arrow.names
    cells = {}
    for column, at in pick(name, header, request).items():
        values = reader.read([header[at]]).column(0)
        zoned = getattr(values.type, "tz", None)
        cells[column] = pl.Series(compute.local_timestamp(values) if zoned else values)
    return header, pl.DataFrame(cells)
