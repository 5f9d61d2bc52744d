import pytest

from pipelines.errors import InputError
from pipelines.ingest.sources import find_sources, resolve_plan
from tests.pipelines.ingest.formats.test_formats import pack, workbook, written
from tests.pipelines.ingest.reading import plan_of, read_events, reasons, rows

NAMES = ["number", "id", "note", "term"]
TABLE = [["11", "1", "a, b; c", "Fever"], ["21", "2", "", "Rash"], ["31", "3", "", "Rash"]]
ROWS = [("1", "Fever"), ("2", "Rash"), ("3", "Rash")]


def text(table, mark="$", end=""):
    return "".join(mark.join(f'"{cell}"' for cell in row) + end + "\n" for row in table)


@pytest.fixture(params=["text", "workbook"])
def read(request, tmp_path):
    def read(table, columns=NAMES):
        if request.param == "text":
            return read_events(tmp_path / "a.txt", text(table), columns=columns)
        return read_events(workbook(tmp_path / "a.xlsx", AE=table), columns=columns)

    return read


def test_the_first_row_is_data(read):
    part = read(TABLE)
    assert rows(part) == ROWS and rows(part, "row") == [(1,), (2,), (3,)] and not part.notices


@pytest.mark.parametrize("mark", ",;\t|$")
@pytest.mark.parametrize("trailing", [False, True])
def test_any_separator(tmp_path, mark, trailing):
    assert (
        rows(read_events(tmp_path / "a", text(TABLE, mark, mark * trailing), columns=NAMES)) == ROWS
    )


@pytest.mark.parametrize("above", [[], [["Export of 2021"]]])
def test_a_file_that_has_the_header_does_not_count_it(read, above):
    part = read([*above, [name.upper() for name in NAMES], *TABLE])
    assert rows(part) == ROWS and not reasons(part) and not part.notices


def test_a_header_further_down_is_rejected(read):
    part = read([*TABLE[:2], NAMES, TABLE[2]])
    assert rows(part) == ROWS and reasons(part) == [(3, "line repeats the header")]


def test_another_header_is_refused_or_warned_of(read):
    with pytest.raises(InputError, match="differs from `columns`"):
        read([NAMES[::-1], *TABLE])
    part = read([["No", "Case", "Text", "Event"], *TABLE])
    assert [notice.code for notice in part.notices] == ["header-read-as-row"]


def test_a_name_too_few_would_shift_the_columns(read):
    with pytest.raises(InputError, match=r"has \d column\(s\), but `columns` names 3"):
        read(TABLE, ["number", "id", "term"])
    with pytest.raises(InputError, match="`columns` names 4"):
        read([[*row, row[2]] for row in TABLE])


def test_a_broken_first_line_is_rejected_and_not_a_title(tmp_path):
    part = read_events(tmp_path / "a", text([["9"], *TABLE]), columns=NAMES)
    assert rows(part) == ROWS and reasons(part) == [(1, "line has too few cells")]


def test_a_workbooks_blank_last_column_may_be_named(tmp_path):
    def fill(sheet, _):
        for at, row in enumerate(TABLE):
            sheet.write_row(at, 0, row)

    file = workbook(tmp_path / "a.xlsx", AE=fill)
    assert rows(read_events(file, columns=[*NAMES, "onset"], onset="onset")) == ROWS


@pytest.mark.parametrize("kind", ["parquet", "jsonl", "xpt"])
def test_a_format_that_names_its_columns_refuses_the_key(tmp_path, kind):
    with pytest.raises(InputError, match="Remove `columns`"):
        read_events(written(tmp_path, kind), columns=["id", "term", "onset"])


def test_among_several_files_or_sheets_one_must_be_named(tmp_path):
    file = pack(tmp_path / "a.zip", a=text(TABLE), b=text(TABLE[:1]))
    with pytest.raises(InputError, match="`member`"):
        read_events(file, columns=NAMES)
    assert rows(read_events(file, columns=NAMES, member="a")) == ROWS
    with pytest.raises(InputError, match="`sheet`"):
        read_events(workbook(tmp_path / "a.xlsx", A=TABLE, B=TABLE), columns=NAMES)


def test_a_preset_that_joins_files_refuses_the_key(tmp_path):
    plan = plan_of(tmp_path, preset="vaers", folder=".", subjects={"columns": NAMES})
    with pytest.raises(InputError, match="`columns`"):
        find_sources(resolve_plan(plan))
