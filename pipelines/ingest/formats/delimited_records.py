"""Splitting a block of delimited text into records: by polars if it is regular, else one by one.

polars pads a short line, passes over a long one and goes astray at a stray quote, all silently. So
it is given only blocks in which every record is known to have the same number of cells.
"""

import csv
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from pipelines.ingest.formats import limits
from pipelines.ingest.formats.raw_table import numbered

_QUOTE, _LINE_FEED = ord('"'), ord("\n")
SHORT = "line has too few cells"
LONG = "line has too many cells"
UNCLOSED = "line has a quote that is never closed"
BINARY = "line holds zero bytes"

csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_BYTES))


@dataclass(frozen=True)
class Layout:
    """How a file's lines are built."""

    delimiter: str
    quoted: bool
    columns: Mapping[str, int]
    named: int
    """Cells up to the header's last name."""
    header: int
    """Cells in the header, blank ones included."""
    usual: int
    """Cells in most lines; any past the header's are trailing separators."""
    last_filled: bool
    """Whether the last column is never blank, so that a shifted line cannot end in a blank."""


@dataclass
class Block:
    """The records of a run of lines."""

    cells: pl.DataFrame
    rows: pl.Series
    lines: int
    rest: bytes = b""
    """A record that continues in the next block."""
    rejected: list[tuple[int, str, str]] = field(default_factory=list)
    swallowing: list[int] = field(default_factory=list)
    """Records that span lines which each look like a record."""
    empty_rows: int = 0
    total_row: int | None = None


def split_records(
    lines: list[str], delimiter: str, quoted: bool, final: bool = True
) -> Iterator[tuple[int, int, list[str] | None]]:
    """Each record's first line, the line after its last, and its cells unless a quote is open."""
    at = 0
    while at < len(lines):
        line, end = lines[at], at + 1
        cells: list[str] | None = None
        if not quoted or '"' not in line:
            cells = line.split(delimiter)
        else:
            following = (lines[i] + "\n" for i in range(at, len(lines)))
            reader = csv.reader(following, delimiter=delimiter, strict=True, skipinitialspace=True)
            try:
                cells = next(reader)
                end = at + reader.line_num
            except csv.Error as error:
                ran_out = "end of data" in str(error)
                if ran_out and not final and sum(map(len, lines[at:])) <= limits.CELL_BYTES:
                    return
                loose = next(csv.reader([line + "\n"], delimiter=delimiter, skipinitialspace=True))
                cells = None if loose[-1].endswith("\n") else loose
        yield at, end, cells
        at = end


def read_carefully(block: bytes, first: int, layout: Layout, final: bool) -> Block:
    lines = block.decode().split("\n")[:-1]
    places = list(layout.columns.values())
    columns: list[list[str | None]] = [[] for _ in places]
    rows, rejected, swallowing, end, empty = [], [], [], 0, 0
    for at, end, cells in split_records(lines, layout.delimiter, layout.quoted, final):
        if cells is not None and "\0" in lines[at]:
            cells = [cell.rstrip("\0") for cell in cells]
        if cells is not None and not "".join(cells).strip():
            empty += len(cells) > 1
            continue
        fault = UNCLOSED if cells is None else _fault(cells, layout)
        if cells is not None and not fault and "\0" in lines[at]:
            fault = BINARY if any("\0" in cells[place] for place in places) else None
        if cells is None or fault:
            # Every line is named, in case a stray quote joined rows that belong apart.
            rejected += [(first + i, lines[i], fault or UNCLOSED) for i in range(at, end)]
            continue
        if end > at + 1 and all(
            line.count(layout.delimiter) == layout.usual - 1 for line in lines[at:end]
        ):
            swallowing.append(first + at)
        rows.append(first + at)
        for column, place in zip(columns, places, strict=True):
            column.append(cells[place] or None)
    frame = pl.DataFrame(
        dict(zip(layout.columns, columns, strict=True)),
        schema=dict.fromkeys(layout.columns, pl.String),
    )
    rest = "".join(line + "\n" for line in lines[end:]).encode()
    return Block(frame, pl.Series("row", rows, pl.UInt32), end, rest, rejected, swallowing, empty)


def _fault(cells: list[str], layout: Layout) -> str | None:
    count = len(cells)
    if count < layout.named:
        return SHORT
    if "".join(cells[layout.header :]).strip():
        return LONG
    if count > layout.usual:
        return None if layout.last_filled and not "".join(cells[layout.named :]).strip() else LONG
    # Where lines end in a separator, one that lost a cell still has the header's width.
    if count < layout.usual and not cells[-1].strip():
        return SHORT
    return None


def read_regular(
    block: bytes, first: int, layout: Layout, types: Mapping[str, pl.DataType]
) -> Block | None:
    """The block's records, or None if any line needs a closer look."""
    # polars drops a byte-order mark, and unpacks what starts like a compressed stream.
    if b"\0" in block or block.startswith((b"\xef\xbb\xbf", b"x^", b"x\x01", b"x\xda", b"\n")):
        return None
    delimiter = layout.delimiter.encode()
    quoted = layout.quoted and b'"' in block
    structure = delimiter + (b'\n"' if quoted else b"\n")
    marks = block.translate(None, bytes(set(range(256)) - set(structure)))
    record = delimiter * (layout.usual - 1) + b"\n"
    starts, lines = None, len(marks) // len(record)
    if quoted:
        if not _quotes_enclose_cells(block, structure):
            return None
        codes = np.frombuffer(marks, np.uint8)
        quotes = codes == _QUOTE
        inside = np.logical_xor.accumulate(quotes)
        marks = codes[~(inside | quotes)].tobytes()
        breaks = codes == _LINE_FEED
        continued = inside[breaks]
        lines = len(continued)
        if continued.any():
            widths = np.diff(np.flatnonzero(breaks[~quotes]), prepend=-1)
            whole = widths == layout.usual
            if (continued[:-1] & whole[:-1] & whole[1:]).any():
                return None
            starts = np.flatnonzero(np.concatenate(([True], ~continued[:-1]))) + first
    count = len(marks) // len(record)
    if marks != record * count:
        return None
    spare = range(layout.header, layout.usual)
    schema: dict[str, pl.DataType] = {str(at): pl.String() for at in range(layout.usual)}
    schema.update({str(at): types[name] for name, at in layout.columns.items()})
    frame = (
        pl.scan_csv(
            block,
            has_header=False,
            separator=layout.delimiter,
            quote_char='"' if quoted else None,
            schema=schema,
        )
        .select(str(at) for at in (*layout.columns.values(), *spare))
        .collect()
    )
    if frame.height != count or any(frame[str(at)].null_count() < count for at in spare):
        return None
    cells = pl.DataFrame({name: frame[str(at)] for name, at in layout.columns.items()})
    if all(map(_may_be_blank, cells)) and _has_empty_row(block, delimiter):
        return None
    rows = numbered(count, first) if starts is None else pl.Series("row", starts, pl.UInt32)
    return Block(cells, rows, lines)


def _quotes_enclose_cells(block: bytes, structure: bytes) -> bool:
    codes = np.frombuffer(block, np.uint8)
    quotes = np.flatnonzero(codes == _QUOTE)
    edge = np.zeros(256, bool)
    edge[list(structure)] = True
    # Before the block's first byte comes its last, which is a line feed.
    return len(quotes) % 2 == 0 and bool(
        edge[codes[quotes[0::2] - 1]].all() and edge[codes[quotes[1::2] + 1]].all()
    )


def _may_be_blank(column: pl.Series) -> bool:
    if column.null_count() or not isinstance(column.dtype, pl.Categorical):
        return True
    return bool((column.dtype.categories.to_series().str.strip_chars() == "").any())


def _has_empty_row(block: bytes, delimiter: bytes) -> bool:
    blank = b'[ \t"\xc2\xa0' + re.escape(delimiter) + b"]*\n"
    return bool(re.match(blank, block) or re.search(b"\n" + blank, block))
