import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines.errors import InputError
from pipelines.ingest.formats import encodings
from pipelines.ingest.formats.archives import members_of
from pipelines.ingest.formats.detect import read_table
from pipelines.ingest.formats.json_values import DECODER, Document
from pipelines.ingest.formats.raw_table import Request
from pipelines.ingest.parts import JOIN
from tests.pipelines.ingest.reading import read_events, reasons, rows

REPORTS = [
    {"id": 1, "patient": {"sex": "F"}},
    {"id": 2, "patient": {"reaction": [{"pt": "Fièvre"}, {"outcome": 1}, {"PT": "Rash"}]}},
    {"id": 3, "patient": {"reaction": {"pt": "Rash"}}},
    {"id": 4, "patient.reaction.pt": "Cough"},
]
TERM = "patient.reaction.pt"
ROWS = [("1", None), ("2", f"Fièvre{JOIN}Rash"), ("3", "Rash"), ("4", "Cough")]
WRAPPED = {
    "meta": {"results": {"total": 4}},
    "notes": ["a"],
    "results": REPORTS,
    "links": [{"a": 1}],
}
FORMS = {
    "lines": "\n".join(json.dumps(report, ensure_ascii=False) for report in REPORTS),
    "list": json.dumps(REPORTS, ensure_ascii=False),
    "wrapped": json.dumps(WRAPPED, ensure_ascii=False, indent=1),
    "one line": json.dumps(WRAPPED, ensure_ascii=False),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("form", FORMS)
def test_a_dotted_name_reaches_through_objects_and_lists(tmp_path, monkeypatch, form, encoding):
    monkeypatch.setattr(encodings, "BLOCK_BYTES", 7)
    part = read_events(tmp_path / "a.json", FORMS[form].encode(encoding), term=TERM)
    assert rows(part) == ROWS and not reasons(part)


def test_a_name_may_first_appear_late_and_one_that_never_does_is_refused(tmp_path):
    text = json.dumps({"results": REPORTS[:1] * 300 + REPORTS[2:3]})
    assert rows(read_events(tmp_path / "a.json", text, term=TERM))[-1] == ("3", "Rash")
    with pytest.raises(InputError, match="no column") as caught:
        read_events(tmp_path / "a.json", FORMS["wrapped"], term="patient.reactions.pt")
    assert f"did you mean '{TERM}'" in caught.value.detail.lower()


def test_with_no_names_asked_for_every_leaf_is_a_column(tmp_path):
    (file := tmp_path / "a.json").write_text(FORMS["wrapped"], encoding="utf-8")
    table = read_table(members_of(file, file.name)[0], Request())
    assert table.cells.columns == ["id", "patient.sex", TERM, "patient.reaction.outcome"]
    assert table[TERM].to_list()[::3] == [None, "Cough"]


def test_a_nested_key_that_is_there_twice_rejects_its_record(tmp_path):
    text = '[{"id": 1, "r": [{"pt": "Fever", "pt": "Rash"}]}, {"id": 2, "r": [{"pt": "Rash"}]}]'
    part = read_events(tmp_path / "a.json", text, term="r.pt")
    assert rows(part) == [("2", "Rash")] and reasons(part) == [(1, "object has a key twice")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps({"new": REPORTS, "old": REPORTS}), "in 2 lists"),
        (FORMS["wrapped"][:-1], "cut short"),
        (FORMS["wrapped"] * 2, "not valid JSON"),
        ('{\n"error": "Not found"\n}', "not JSON Lines"),
        ('{"datasetJSONVersion": "1.1", "columns": 3}', "not JSON Lines"),
    ],
    ids=["two lists", "cut", "doubled", "no list", "no data set"],
)
def test_a_document_that_is_not_one_whole_table_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_events(tmp_path / "a.json", text, term=TERM)


def test_a_download_with_no_reports_has_no_rows(tmp_path):
    assert rows(read_events(tmp_path / "a.json", '{\n"meta": {},\n"results": []\n}')) == []


VALUES = st.recursive(
    st.none() | st.integers() | st.text('a"\\,]} ', max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text("ab", max_size=2), inner),
    max_leaves=8,
)


@settings(max_examples=40)
@given(
    document=st.dictionaries(st.text("abc", max_size=2), VALUES), indent=st.sampled_from([None, 1])
)
def test_a_document_in_pieces_has_the_lists_of_the_whole(document, indent):
    text = json.dumps(document, indent=indent)
    *pieces, last = text.split('"')
    lists = Document(iter([*(piece + '"' for piece in pieces), last])).lists()
    expected = {k: v for k, v in DECODER.decode(text).items() if isinstance(v, list)}
    assert {key: list(items) for key, items in lists} == expected
