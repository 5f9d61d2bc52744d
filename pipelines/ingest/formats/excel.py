"""Workbooks (xlsx, xls, xlsb, ods), through fastexcel."""

import io
import re
import zipfile
from typing import TYPE_CHECKING
from xml.etree import ElementTree

import polars as pl

from pipelines.errors import InputError
from pipelines.ingest.formats import limits
from pipelines.ingest.formats.archives import ZIP, Member, is_workbook
from pipelines.ingest.formats.headerless import FROM_PLAN, data_start
from pipelines.ingest.formats.raw_table import (
    ForeignFile,
    RawTable,
    Request,
    closing_total,
    find_header,
    header_score,
    numbered,
    pick,
    title_notices,
)
from schemas.text import fold

if TYPE_CHECKING:
    from fastexcel import ExcelReader

_MERGED = re.compile(rb'mergeCell ref="([A-Z]+)([0-9]+):[A-Z]+([0-9]+)"')
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})([0-9]+)"[^>]*(?<!/)>')
# Where xlsx, ods, xlsb and xls say that their days count from 1904.
_FROM_1904 = {
    "xl/workbook.xml": rb"""date1904\s*=\s*["'](?:1|true)""",
    "content.xml": rb"""null-date [^>]*date-value=["']1904""",
}
_XLSB_PROPERTIES = re.compile(rb"(?s)\x99\x01[\x0c-\x7f](.)")
_XLS_DATE_MODE = re.compile(rb"(?s)\x09\x08..\0[\x05\x06]\x05\0.{0,8192}?\x22\0\x02\0([\0\x01])\0")


def read_workbook(member: Member, request: Request) -> RawTable:
    import fastexcel

    data = member.whole()
    if data.startswith(ZIP):
        _check_size(member.name, data)
    book = fastexcel.read_excel(data)
    names = book.sheet_names
    if request.sheet is not None:
        names = [_named_sheet(member.name, names, request.sheet)]
    sheets = {name: grid for name in names if (grid := _grid(member.name, book, name)).height}
    if not sheets:
        raise ForeignFile(f"{member.name} is empty. Check `sheet`.")
    if request.names:
        _refuse_rivals(member.name, list(sheets))
        ((name, grid),) = sheets.items()
        grid, header = _from_column_a(grid, len(request.names)), list(request.names)
        start, notices = data_start(member.name, _top(grid), header)
        at = start - 1
    else:
        name, at = _find_sheet(member.name, sheets, request)
        grid, notices = sheets[name], []
        header = _top(grid)[at]
    picked = pick(member.name, header, request)
    body = grid.slice(at + 1)
    filled = body.select(pl.any_horizontal(pl.all().str.strip_chars() != "")).to_series()
    filled = filled.fill_null(False)
    if data.startswith(ZIP):
        body = _unmerged(grid, _merged_ranges(data, name), at).slice(at + 1)
    cells = pl.DataFrame({column: body.to_series(place) for column, place in picked.items()})
    notices += title_notices(member.name, _top(grid)[: max(at, 0)], header)
    return RawTable(
        member.name,
        tuple(header),
        cells.filter(filled),
        numbered(body.height, at + 2).filter(filled),
        {"format": "Excel", "sheet": name, "header": f"row {at + 1}" if at >= 0 else FROM_PLAN},
        notices=tuple(notices),
        from_1904=_counts_from_1904(data),
        typed_numbers=True,
        empty_rows=body.height - int(filled.sum()),
        total_row=at + 2 + filled.arg_true()[-1]
        if closing_total(body.filter(filled).tail(300).rows())
        else None,
    )


def _top(grid: pl.DataFrame) -> list[list[str]]:
    return [[cell or "" for cell in row] for row in grid.head(limits.TITLE_ROWS + 1).rows()]


def _find_sheet(file: str, sheets: dict[str, pl.DataFrame], request: Request) -> tuple[str, int]:
    """The sheet that has the wanted columns, and the index of its header."""
    tops = {name: _top(grid) for name, grid in sheets.items()}
    headers = {name: find_header(top, request) for name, top in tops.items()}
    scores = {name: header_score(tops[name][at], request) for name, at in headers.items()}
    name = max(scores, key=lambda sheet: (scores[sheet], sheets[sheet].height))
    pick(file, tops[name][headers[name]], request)
    _refuse_rivals(file, [sheet for sheet, n in scores.items() if n and n == scores[name]])
    return name, headers[name]


def _refuse_rivals(file: str, sheets: list[str]) -> None:
    if len(sheets) > 1:
        raise InputError(
            f"{file} may have the plan's columns on {len(sheets)} sheets. "
            "Name the one to read with `sheet`.",
            detail=f"The sheets are: {', '.join(sheets)}",
        )


def _from_column_a(grid: pl.DataFrame, width: int) -> pl.DataFrame:
    """The reader leaves out blank columns at either side, which `columns` may be naming."""
    if grid.width >= width:
        return grid
    places = map(str, range(max(width, int(grid.columns[-1]) + 1)))
    return grid.select(at if at in grid else pl.lit(None, pl.String).alias(at) for at in places)


def _grid(file: str, book: "ExcelReader", name: str) -> pl.DataFrame:
    """Every cell as text, since a guessed type turns the cells of other types into blanks."""
    sheet = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
    limits.check_columns(file, sheet.width)
    batch, errors = sheet.to_arrow_with_errors()
    grid = pl.DataFrame(batch)
    # The reader blanks a cell such as #REF!, and a blank could be taken for a no.
    marks: dict[int, list[int]] = {}
    for error in errors.errors if errors else ():
        marks.setdefault(error.offset_position[1], []).append(error.offset_position[0])
    for column, rows in marks.items():
        grid.replace_column(column, grid.to_series(column).scatter(rows, "#ERROR!"))
    return grid.rename(
        {
            name: str(c.absolute_index)
            for name, c in zip(grid.columns, sheet.selected_columns, strict=True)
        }
    )


def _counts_from_1904(data: bytes) -> bool:
    """The reader allows for this in cells that are formatted as dates, but not in bare numbers."""
    if not data.startswith(ZIP):
        flag = _XLS_DATE_MODE.search(data)
        return bool(flag and flag[1][0])
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        entries = archive.namelist()
        if "xl/workbook.bin" in entries:
            flag = _XLSB_PROPERTIES.search(archive.read("xl/workbook.bin"))
            return bool(flag and flag[1][0] & 1)
        return any(
            re.search(mark, archive.read(e)) for e, mark in _FROM_1904.items() if e in entries
        )


def _merged_ranges(data: bytes, name: str) -> list[tuple[int, int, int]]:
    """The column, first row and last row of each merged range in an xlsx sheet, from 0."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return []
        book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        sheet = next(s for s in book.iterfind(".//{*}sheet") if s.get("name") == name)
        link = next(value for key, value in sheet.items() if key.endswith("}id"))
        target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
        content = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    ranges = _MERGED.findall(content, max(0, content.rfind(b"sheetData>")))
    return [(_number(column) - 1, int(top) - 1, int(end) - 1) for column, top, end in ranges]


def _unmerged(grid: pl.DataFrame, ranges: list[tuple[int, int, int]], header: int) -> pl.DataFrame:
    """A cell that is merged over several rows speaks for each of them."""
    copies: dict[str, dict[int, int]] = {}
    for column, top, end in ranges:
        if top > header and str(column) in grid:
            below = range(top + 1, min(end + 1, grid.height))
            copies.setdefault(str(column), {}).update(dict.fromkeys(below, top))
    return grid.with_columns(
        grid[name].clone().scatter(list(rows), grid[name].gather(list(rows.values())))
        for name, rows in copies.items()
        if rows
    )


def _named_sheet(file: str, names: list[str], sheet: str | int) -> str:
    for name in names:
        if fold(name) == fold(str(sheet)):
            return name
    if isinstance(sheet, int) and 1 <= sheet <= len(names):
        return names[sheet - 1]
    raise InputError(
        f"{file} has no sheet {sheet!r}. Give `sheet` a name, or a number from 1 to {len(names)}.",
        detail=f"Its sheets are: {', '.join(names)}",
    )


def _check_size(file: str, data: bytes) -> None:
    """The reader lays out a sheet's whole rectangle, so one far cell can use up the memory."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if not is_workbook(archive.namelist()):
            raise ForeignFile(f"{file} is an archive inside an archive. Unpack the outer one.")
        unpacked = sum(entry.file_size for entry in archive.infolist())
        limits.check_unpacked(file, unpacked, len(data), limits.WHOLE_BYTES)
        for entry in archive.namelist():
            if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", entry):
                continue
            with archive.open(entry) as stream:
                stated = re.search(rb'dimension ref="\w+:([A-Z]+)([0-9]+)"', stream.read(4096))
            if stated and _area([(stated[1], stated[2])]) <= limits.SHEET_CELLS:
                continue
            # Formatting alone stretches the stated range, so look for the cells with values.
            if _area(_FILLED_CELL.findall(archive.read(entry))) > limits.SHEET_CELLS:
                raise InputError(
                    f"{file} has a sheet that spans more than the limit of "
                    f"{limits.SHEET_CELLS:,} cells. Delete stray cells far from the table."
                )


def _area(cells: list[tuple[bytes, bytes]]) -> int:
    columns = max(map(_number, {column for column, _ in cells}), default=0)
    return columns * max((int(row) for _, row in cells), default=0)


def _number(column: bytes) -> int:
    """A is 1, and AA is 27."""
    return sum((letter - ord("A") + 1) * 26**at for at, letter in enumerate(reversed(column)))
