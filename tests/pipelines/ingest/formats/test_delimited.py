import csv
import io
import unicodedata

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines.errors import InputError
from pipelines.ingest.formats import delimited, encodings
from pipelines.ingest.formats.archives import members_of
from pipelines.ingest.formats.delimited_records import LONG, SHORT, UNCLOSED
from pipelines.ingest.formats.detect import read_table
from pipelines.ingest.formats.raw_table import Request
from tests.pipelines.ingest.reading import parts_of, plan_of, read_events, reasons, rows

CLEAN = "id,term,site\n007,Céphalée,A\n008,Red skin,B\n009,,A\n"
ROWS = [("007", "Céphalée"), ("008", "Red skin"), ("009", None)]
FORMS = {
    "mark": CLEAN.encode("utf-8-sig"),
    **{name: CLEAN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "cp1252": CLEAN.encode("cp1252"),
    **{f"separator {mark!r}": CLEAN.replace(",", mark) for mark in ";\t|$"},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "ctrl-z": CLEAN + "\x1a",
    "titles": "Safety report, week 3\nterm\n\n" + CLEAN,
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "empty rows": CLEAN.replace("A\n", "A\n\n,,\n  \n , ,\n"),
    "only separators": CLEAN + ",,\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators in rows": CLEAN.replace("A\n", "A,\n").replace("B\n", "B,\n"),
    "trailing separator in one row": CLEAN.replace("B\n", "B,\n"),
    "trailing separator in header": CLEAN.replace("site", "site,"),
    "header case": CLEAN.replace("id,term", " ID ,Term\u00a0"),
    "quoted line break": CLEAN.replace("Red skin", '"Red\r\nskin"'),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "space before quote": CLEAN.replace(",Red skin", ', "Red skin"'),
    "stray quote": CLEAN.replace(",A\n", ',5" wide\n'),
    "non-breaking spaces": CLEAN.replace("Red s", "\u00a0Red\u00a0s").replace("007", "007\u00a0"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "zero padding": CLEAN.replace("skin", "skin\0"),
}


@pytest.fixture
def file(tmp_path):
    return tmp_path / "events.csv"


@pytest.mark.parametrize("form", FORMS)
def test_an_ordinary_form_reads_like_the_clean_file(file, form):
    part = read_events(file, FORMS[form])
    assert (rows(part), reasons(part)) == (ROWS, [])


def test_broken_lines_are_rejected_by_their_line_numbers(file):
    part = read_events(
        file,
        'AE\nid,term,note\n1,Fever,"two\nlines"\n2,Fever\n\n3,Rash, severe,\n4,"Rash,\n5,Rash,\n',
    )
    assert rows(part, "row", "id") == [(3, "1"), (9, "5")]
    assert reasons(part) == [(5, SHORT), (7, LONG), (8, UNCLOSED)]


def test_a_short_and_a_long_line_do_not_cancel_out(file):
    part = read_events(file, "id,term,note\n1,Fever\n2,Rash,a,b\n3,Rash,c\n")
    assert reasons(part) == [(2, SHORT), (3, LONG)]


def test_a_line_that_lost_a_cell_is_short_where_lines_end_in_a_separator(file):
    part = read_events(file, "id$site$term\n1$a$Fever$\n2$Rash$\n3$b$Rash$\n")
    assert reasons(part) == [(3, SHORT)]


def test_ditto_marks_that_swallow_rows_are_reported(file):
    part = read_events(file, 'id,site,term\n1,",Fever\n2,a,Fever\n3,",Rash\n')
    assert "line 2: a quoted cell runs over lines" in part.notices[0].text


def test_a_repeated_header_and_a_total_are_no_events(file):
    part = read_events(file, "site,id,term\na,1,Fever\nsite,id,term\nb,2,Rash\nTotal,2,\n\n")
    assert rows(part, "id") == [("1",), ("2",)]
    assert reasons(part) == [(3, "line repeats the header"), (5, "line is a total")]


def test_joined_files_with_swapped_columns_are_refused(file):
    with pytest.raises(InputError, match="row 3: a second header"):
        read_events(file, "id,term\n1,Fever\nterm,id\nRash,2\n")


def test_empty_rows_that_may_be_subjects_are_reported(file):
    file.write_text("fever,rash\nx,\n,\n,\n,x\n\n")
    plan = plan_of(file.parent, {"column": "fever", "blank": "no"}, subjects={"path": file.name})
    (part,) = parts_of(plan)
    assert rows(part, "flag:x") == [(True,), (False,)]
    assert "2 empty row(s)" in part.notices[0].text


def test_data_sorted_above_its_header_is_reported(file):
    part = read_events(file, "1,Fever\n2,Rash\nid,term\nx3,Rash\n")
    assert "2 row(s) above the header" in part.notices[0].text


def test_a_missing_column_keeps_the_first_row_out_of_the_message(file):
    with pytest.raises(InputError, match="no column 'term'") as caught:
        read_events(file, "id,terms,Jane Roe\n1,Fever,x\n")
    assert "Jane" not in str(caught.value)
    assert "Did you mean 'terms'" in caught.value.detail


def test_only_a_wanted_column_may_not_be_doubled(file):
    assert rows(read_events(file, "id,a,a,term\n1,x,y,Fever\n")) == [("1", "Fever")]
    with pytest.raises(InputError, match="2 columns named 'term'"):
        read_events(file, "id,term,TERM\n1,Fever,Rash\n")


def test_one_stray_byte_deep_in_a_file_spoils_nothing(file, monkeypatch):
    monkeypatch.setattr(encodings, "BLOCK_BYTES", 4096)
    line = "1,Céphalée\n"
    part = read_events(file, f"id,term\n{line * 2000}".encode() + b"2,C\xe9phal\xc3\xa9e\n")
    assert part.rows["terms"].value_counts().rows() == [("Céphalée", 2001)]
    assert "cp1252" in part.understood["encoding"]


@pytest.mark.parametrize(
    ("term", "page"), [("Лихорадка", "cp1251"), ("Gorączka", "cp1250"), ("発熱", "cp932")]
)
def test_the_plans_own_terms_show_the_code_page(file, term, page):
    part = read_events(file, f"id,term\n1,{term}\n".encode(page), x={"terms": term})
    assert (rows(part), part.notices) == ([("1", term)], ())


@pytest.mark.parametrize(("term", "page"), [("Лихорадка", "cp1251"), ("头痛发热", "gbk")])
def test_an_unknown_code_page_asks_for_the_key(file, term, page):
    with pytest.raises(InputError, match="encoding = "):
        read_events(file, f"id,term\n1,{term}\n".encode(page))
    assert rows(read_events(file, encoding=page)) == [("1", term)]


def test_a_code_page_in_the_plan_leaves_utf8_files_alone(file):
    assert rows(read_events(file, CLEAN, encoding="cp1250")) == ROWS


def test_a_clean_file_never_takes_the_slow_path(file, monkeypatch):
    monkeypatch.setattr(delimited, "read_carefully", None)
    part = read_events(file, 'id,term\r\n1,"Rash, ""big""\r\nand red"\r\n2,\r\n')
    assert rows(part, "row", "terms") == [(2, 'Rash, "big" and red'), (4, None)]


CELLS = st.text(alphabet='ab,;"\né', max_size=4)


@settings(max_examples=120)
@given(
    records=st.lists(
        st.lists(CELLS, min_size=2, max_size=2) | st.lists(CELLS, min_size=1, max_size=3),
        max_size=10,
    ),
    delimiter=st.sampled_from(",;"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    block=st.sampled_from([7, 40, 4096]),
    encoding=st.sampled_from(["utf-8", "utf-16"]),
)
def test_what_the_csv_module_writes_is_read_back_wherever_blocks_end(
    tmp_path_factory, records, delimiter, quoting, block, encoding
):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting)
    writer.writerow(["p", "q", "end"])
    good, bad = [], []
    for record in records:
        first = text.getvalue().count("\n") + 1
        writer.writerow([*record, "z"])
        if len(record) == 2:
            good.append((first, *record))
        else:
            bad += range(first, text.getvalue().count("\n") + 1)
    file = tmp_path_factory.getbasetemp() / "written.csv"
    file.write_bytes(text.getvalue().encode(encoding))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(encodings, "BLOCK_BYTES", block)
        patch.setattr(delimited, "_SAMPLE_LINES", 1)
        table = read_table(members_of(file, file.name)[0], Request(("p", "q")))
    found = [
        (row, p or "", q or "") for row, (p, q) in zip(table.rows, table.cells.rows(), strict=True)
    ]
    assert found == good
    assert table.rejected["row"].to_list() == bad
