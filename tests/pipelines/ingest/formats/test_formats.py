import errno
import gzip
import json
import random
import struct
import sys
import zipfile
import zlib
from datetime import date, datetime
from pathlib import Path

import fastexcel
import inflate64
import polars as pl
import pyreadstat
import pytest
import xlsxwriter
import xlwt

from pipelines.errors import InputError, PairwatchError, TransientError
from pipelines.ingest.formats import limits
from tests.pipelines.ingest.reading import parts_of, plan_of, read_events, reasons, rows

DAY = date(2021, 1, 31)
EVENTS = pl.DataFrame({"ID": ["007", "008"], "TERM": ["Céphalée", "Rash"], "ONSET": [DAY, None]})
ROWS = [("007", "Céphalée", DAY), ("008", "Rash", None)]
COLUMNS = [{"name": name} for name in EVENTS.columns]
RECORDS = [["007", "Céphalée", "2021-01-31"], ["008", "Rash", None]]
ABOUT = {"datasetJSONVersion": "1.1.0", "records": 2, "columns": COLUMNS}


def write_xls(file):
    book = xlwt.Workbook()
    sheet = book.add_sheet("AE")
    for at, row in enumerate([EVENTS.columns, *EVENTS.rows()]):
        for column, cell in enumerate(row):
            style = xlwt.easyxf(num_format_str="dd/mm/yyyy" if cell == DAY else "General")
            sheet.write(at, column, cell, style)
    book.save(file)


def write_dataset_json_1_0(file):
    # 22311 days after the start of 1960 is 31 January 2021.
    records = [["007", "Céphalée", 22311], ["008", "Rash", None]]
    group = {"records": 2, "items": COLUMNS, "itemData": records}
    file.write_text(json.dumps({"clinicalData": {"itemGroupData": {"IG.AE": group}}}, indent=1))


WRITERS = {
    "csv": EVENTS.write_csv,
    "parquet": EVENTS.write_parquet,
    "xlsx": EVENTS.write_excel,
    "xls": write_xls,
    "jsonl": EVENTS.write_ndjson,
    "json": EVENTS.write_json,
    "xpt": lambda file: pyreadstat.write_xport(EVENTS, file, file_format_version=5),
    "v8.xpt": lambda file: pyreadstat.write_xport(EVENTS, file),
    "sas7bdat": lambda file: pyreadstat.write_sas7bdat(EVENTS, file),
    "1.1.json": lambda file: file.write_text(json.dumps(ABOUT | {"rows": RECORDS})),
    "1.0.json": write_dataset_json_1_0,
    "ndjson": lambda file: file.write_text("\n".join(map(json.dumps, [ABOUT, *RECORDS]))),
}


def written(folder, kind):
    file = folder / f"events.{kind}"
    WRITERS[kind](file)
    return file


def pack(file, **members):
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file


def workbook(file, **sheets):
    with xlsxwriter.Workbook(file, {"default_date_format": "dd/mm/yyyy"}) as book:
        for name, fill in sheets.items():
            sheet = book.add_worksheet(name)
            if callable(fill):
                fill(sheet, book)
            for at, row in enumerate([] if callable(fill) else fill):
                sheet.write_row(at, 1, row)
    return file


@pytest.mark.parametrize("kind", WRITERS)
def test_every_format_reads_alike_loose_packed_or_misnamed(tmp_path, kind):
    file = written(tmp_path, kind)
    data = file.read_bytes()
    parts = [
        read_events(file, onset="onset"),
        read_events(tmp_path / "export.dat", data, onset="onset"),
        read_events(tmp_path / "a.gz", gzip.compress(data), onset="onset"),
        read_events(pack(tmp_path / "a.zip", **{file.name: data}), onset="onset"),
    ]
    assert [rows(part, "id", "terms", "onset_first") for part in parts] == [ROWS] * 4


@pytest.mark.parametrize("kind", [k for k in WRITERS if k not in ("csv", "jsonl")] + ["gz", "zip"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, kind):
    if kind == "gz":
        data = gzip.compress(EVENTS.write_csv().encode())
    elif kind == "zip":
        data = pack(tmp_path / "a.zip", a=EVENTS.write_csv()).read_bytes()
    else:
        data = written(tmp_path, kind).read_bytes()
    for size in (0, 9, len(data) // 3, len(data) * 2 // 3):
        with pytest.raises(InputError, match=r"cut\.dat"):
            read_events(tmp_path / "cut.dat", data[:size])


def test_a_transport_file_cut_within_a_row_or_doubled_is_refused(tmp_path):
    file = tmp_path / "ae.xpt"
    pyreadstat.write_xport(pl.DataFrame({"id": ["0001"] * 99, "term": "Headaches"}), file)
    data = file.read_bytes()
    with pytest.raises(InputError, match="cut short"):
        read_events(file, data[:-160])
    with pytest.raises(InputError, match="2 data sets"):
        read_events(file, data + data[240:])


def test_sas_zeros_bare_day_numbers_and_code_pages(tmp_path):
    file = tmp_path / "ae.xpt"
    pyreadstat.write_xport(pl.DataFrame({"id": [0.0], "term": "Fi?vre", "on": 22311.0}), file)
    part = read_events(file, file.read_bytes().replace(b"Fi?", b"Fi\xe8"), onset="on")
    assert rows(part, "id", "terms", "onset_first") == [("0", "Fièvre", DAY)]


@pytest.mark.parametrize("content", [b"%PDF-1.4", b"<html><table>", bytes(range(256)), b" \n"])
def test_what_is_no_table_is_refused(tmp_path, content):
    with pytest.raises(InputError, match=r"a\.xls is "):
        read_events(tmp_path / "a.xls", content)


def test_a_sheet_with_titles_gaps_and_mixed_types(tmp_path):
    sheet = [
        *([], ["Adverse events"], [], [" ID", "Term", "Onset"]),
        *([1001, "Fever", datetime(2021, 1, 31, 9)], [], ["007", "Rash", 44227]),
        *([1003.0, "Rash", "31 Jan 2021"], [1004, "Rash", "soon"], ["Total", 4]),
    ]
    file = workbook(tmp_path / "a.xlsx", Notes=[["Read me"]], AE=sheet, Empty=[])
    part = read_events(file, onset="onset")
    expected = [(5, "1001", DAY), (7, "007", DAY), (8, "1003", DAY)]
    assert rows(part, "row", "id", "onset_first") == expected
    assert reasons(part) == [(9, "not a date"), (10, "line is a total")]


def test_two_sheets_that_fit_need_the_key(tmp_path):
    head = ["id", "term"]
    file = workbook(tmp_path / "a.xlsx", Jan=[head, [1, "Fever"]], Feb=[head, [2, "Rash"]])
    with pytest.raises(InputError, match="`sheet`"):
        read_events(file)
    assert (
        rows(read_events(file, sheet="feb")) == rows(read_events(file, sheet=2)) == [("2", "Rash")]
    )
    with pytest.raises(InputError, match="no sheet 0"):
        read_events(file, sheet=0)


def test_merged_cells_fill_their_rows_and_errors_are_no_blanks(tmp_path):
    def fill(sheet, book):
        sheet.write_row("C2", ["id", "term", "onset"])
        sheet.merge_range("C3:C5", "007", book.add_format())
        sheet.write_column("D3", ["Fever", "Rash", "Pain"])
        sheet.write_formula("E5", "=1/0", None, "#DIV/0!")

    part = read_events(workbook(tmp_path / "a.xlsx", AE=fill), onset="onset")
    assert rows(part) == [("007", "Fever"), ("007", "Rash")]
    assert reasons(part) == [(5, "not a date")]


def test_long_ids_that_a_spreadsheet_rounded_are_rejected(tmp_path):
    sheet = [["id", "term"], *([1234567890123450 + 10 * i, "Rash"] for i in range(3))]
    assert read_events(workbook(tmp_path / "a.xlsx", AE=sheet)).rejected.height == 3


@pytest.mark.parametrize(("from_1904", "serial"), [(False, 44227), (True, 42765)])
@pytest.mark.parametrize("kind", ["xlsx", "xls"])
def test_a_bare_serial_counts_from_the_workbooks_own_first_day(tmp_path, kind, from_1904, serial):
    file, table = tmp_path / f"a.{kind}", [["id", "term", "on"], [1, "Rash", serial]]
    if kind == "xlsx":
        with xlsxwriter.Workbook(file, {"date_1904": from_1904}) as book:
            sheet = book.add_worksheet()
            for at, row in enumerate(table):
                sheet.write_row(at, 0, row)
            sheet.write_row(2, 0, [2, "Rash", DAY], book.add_format({"num_format": "dd/mm/yy"}))
    else:
        book = xlwt.Workbook()
        book.dates_1904, sheet = from_1904, book.add_sheet("AE")
        for at, row in enumerate([*table, [2, "Rash", DAY]]):
            for column, cell in enumerate(row):
                form = "dd/mm/yy" if cell == DAY else "General"
                sheet.write(at, column, cell, xlwt.easyxf(num_format_str=form))
        book.save(file)
    assert rows(read_events(file, onset="on"), "onset_first") == [(DAY,), (DAY,)]


def repacked(file, packed, content, method, flags=0):
    """A zip of one entry whose bytes were packed elsewhere."""
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("a.csv", packed)
    data = bytearray(file.read_bytes())
    for at in (6, data.rindex(b"PK\x01\x02") + 8):
        fields = (flags, method, 0, zlib.crc32(content), len(packed), len(content))
        struct.pack_into("<HHIIII", data, at, *fields)
    file.write_bytes(data)
    return file


def test_a_zip_as_windows_packs_large_files(tmp_path):
    # The repeat is further back than plain Deflate can reach.
    ids = [str(number) for number in random.Random(1).sample(range(10**9), 3000)] * 3
    content = ("id,term\n" + "".join(f"{each},Rash\n" for each in ids)).encode()
    deflater = inflate64.Deflater()
    packed = deflater.deflate(content) + deflater.flush()
    file = tmp_path / "a.zip"
    assert read_events(repacked(file, packed, content, 9)).rows["id"].to_list() == ids
    with pytest.raises(InputError, match="damaged"):
        read_events(repacked(file, packed[: len(packed) // 2], content, 9))


@pytest.mark.parametrize(
    ("method", "flags", "cause"), [(98, 0, "zip method 98"), (8, 1, "is locked with a password")]
)
def test_a_zip_that_cannot_be_unpacked_is_refused_for_its_cause(tmp_path, method, flags, cause):
    with pytest.raises(InputError, match=cause):
        read_events(repacked(tmp_path / "a.zip", b"packed", b"id,term\n", method, flags))


@pytest.mark.parametrize("compress", [zlib.compress, gzip.compress])
def test_compressed_dataset_json_loose_or_zipped(tmp_path, compress):
    lines = [ABOUT, RECORDS[0], {"ID": "008", "TERM": "Rash"}]
    data = compress("\n".join(map(json.dumps, lines)).encode())
    file = tmp_path / "ae.dsjc"
    file.write_bytes(data)
    for each in (file, pack(tmp_path / "a.zip", **{"ae.dsjc": data})):
        assert rows(read_events(each, onset="onset"), "id", "terms", "onset_first") == ROWS
    with pytest.raises(InputError, match="cut short"):
        read_events(file, data[:-2])


def test_text_that_starts_like_zlib_is_text(tmp_path):
    assert rows(read_events(tmp_path / "a.csv", "x^2,id,term\n4,1,Rash\n")) == [("1", "Rash")]


class PanicException(BaseException):
    """As a library in Rust raises it."""


@pytest.mark.parametrize(
    ("fault", "status"),
    [
        *((fault, 1) for fault in (TypeError, AttributeError, ImportError)),
        *((fault, 2) for fault in (ValueError, KeyError, RuntimeError, PanicException)),
    ],
)
@pytest.mark.parametrize(
    ("kind", "library", "function"),
    [
        ("xlsx", fastexcel, "read_excel"),
        ("xpt", pyreadstat, "read_xport"),
        ("parquet", pl, "scan_parquet"),
        ("csv", pl, "scan_csv"),
    ],
)
def test_a_librarys_own_error_is_not_blamed_on_the_file(
    tmp_path, monkeypatch, fault, status, kind, library, function
):
    def fail(*_, **__):
        raise fault("unexpected keyword argument")

    file = written(tmp_path, kind)
    monkeypatch.setattr(library, function, fail)
    with pytest.raises(PairwatchError, match=f"software.*{fault.__name__}.*upgrade") as caught:
        read_events(file)
    assert caught.value.exit_status == status and "damaged" not in str(caught.value)


@pytest.mark.parametrize("kind", ["parquet", "xlsx", "xls", "xpt", "sas7bdat"])
def test_a_file_cut_in_its_header_is_called_damaged(tmp_path, kind):
    file = written(tmp_path, kind)
    with pytest.raises(InputError, match="damaged"):
        read_events(file, file.read_bytes()[:300])


def test_no_cut_of_an_old_workbook_ends_in_a_traceback(tmp_path):
    """Some of them make its reader panic."""
    file = written(tmp_path, "xls")
    whole = file.read_bytes()
    for size in range(64, len(whole) - 512, 64):
        with pytest.raises(InputError, match="Export or copy it again"):
            read_events(file, whole[:size])


def test_a_library_that_cannot_be_imported_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "fastexcel", None)
    with pytest.raises(PairwatchError, match="software") as caught:
        read_events(written(tmp_path, "xlsx"))
    assert "fastexcel" in caught.value.detail


def test_json_lines_whose_keys_and_types_vary(tmp_path):
    part = read_events(
        tmp_path / "a.jsonl",
        '{"id": 12345678901234567890, "term": "Fever"}\n\n{"Term": "Rash", "ID": "007"}\n'
        '{"id": 3, "term":\n{"id": 4.0}\n{"id": 5, "term": "Rash", "term": "Fever"}\n',
    )
    assert rows(part) == [("12345678901234567890", "Fever"), ("007", "Rash"), ("4", None)]
    assert reasons(part) == [(4, "line is not a JSON object"), (6, "object has a key twice")]


def test_a_zip_of_drops_is_read_whole_and_a_mixed_one_needs_the_key(tmp_path):
    def ids(**keys):
        table = {"path": "a.zip", "id": "id", "term": "term"} | keys
        parts = parts_of(plan_of(tmp_path, basis="reports", events=table), "events")
        return [(part.file, *part.rows["id"]) for part in parts]

    drops = {"d10.csv": "TERM,ID\nRash,2\n", "d9.csv": "id,term\n1,Rash\n", "README": "Hello"}
    pack(tmp_path / "a.zip", **drops, **{"__MACOSX/._d9.csv": "\0"})
    assert ids() == [("a.zip/d9.csv", "1"), ("a.zip/d10.csv", "2")]
    for other in ("id,date\n", "id,term,drug\n"):
        pack(tmp_path / "a.zip", **drops, other=other)
        with pytest.raises(InputError, match="`member`"):
            ids()
    assert len(ids(member="D*.csv")) == 2


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("FILE_BYTES", b"id,term\n" + b"1,a\n" * 99),
        ("UNPACKED_BYTES", gzip.compress(b"id,term\n" + b"1,a\n" * 99)),
        ("RATIO_FROM_BYTES", gzip.compress(b"id,term\n" + b"1,a\n" * 500_000)),
        ("COLUMNS", b"id,term" + b",x" * 99 + b"\n"),
        ("CELL_BYTES", b"id,term\n1," + b"a" * 101 + b"\n"),
        ("LINE_BYTES", b"id,term\n1," + b"a" * 101),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_past_a_limit_is_refused(tmp_path, monkeypatch, limit, content):
    monkeypatch.setattr(limits, limit, 100)
    with pytest.raises(InputError, match="the limit of"):
        read_events(tmp_path / "a.csv", content)


@pytest.mark.slow
def test_one_far_cell_is_refused_before_the_sheet_is_laid_out(tmp_path):
    def sheet_with(far):
        def fill(sheet, book):
            sheet.write_row("A1", ["id", "term"])
            sheet.write("XFD1048576", far, book.add_format({"bold": True}))

        return workbook(tmp_path / "a.xlsx", AE=fill)

    with pytest.raises(InputError, match="stray cells"):
        read_events(sheet_with("x"))
    assert rows(read_events(sheet_with(None))) == []


@pytest.mark.parametrize(
    ("code", "error"), [(errno.EIO, TransientError), (errno.EACCES, InputError)]
)
def test_only_a_fault_that_may_pass_is_retried(tmp_path, monkeypatch, code, error):
    def fail(*_):
        raise OSError(code, "trouble")

    file = written(tmp_path, "csv")
    monkeypatch.setattr(Path, "open", fail)
    with pytest.raises(error, match="trouble"):
        read_events(file)
