import json

import polars as pl
import pytest

from pipelines.ingest.cells.hidden_terms import hidden_terms
from schemas.text import fold
from tests.pipelines.ingest.reading import frame_events


@pytest.mark.parametrize("mark", [" ", " and ", " - ", "-", "_", ".", "&", ":", "\\", "、", "\t"])
def test_terms_joined_by_any_mark_are_warned_of_with_the_separator_that_mends_it(mark):
    cells = {"term": ["hand pain", mark.join(["rash", "fever"]), mark.join(["fever", "hand pain"])]}
    (notice,) = frame_events(cells).notices
    separator = json.dumps(mark, ensure_ascii=False)
    assert (notice.code, f"separator = {separator}" in notice.text) == ("term-inside-cell", True)
    part = frame_events(cells, {"terms": ["Fever", "Hand pain"]}, separator=mark)
    assert part.rows["terms"].to_list() == ["hand pain", "rash\x1ffever", "fever\x1fhand pain"]
    assert part.notices == ()


@pytest.mark.parametrize(
    ("watched", "cell"), [("fever", "fever sore_arm"), ("3", "1 3"), ("fever", '["a","fever"]')]
)
def test_a_list_of_codes_shows_itself(watched, cell):
    (notice,) = frame_events({"term": [cell]}, {"terms": watched}).notices
    assert notice.code == "term-inside-cell"


@pytest.mark.parametrize("case", [str, str.upper, str.lower])
def test_a_longer_name_is_no_list(case):
    terms = ["Rash", "Rash pruritic", "Pruritus", "Application site pruritus", "Rash (mild)"]
    terms += ["Headache", "Tension", "Tension headache", "Rash maculo-papular"]
    watched = {"terms": ["Rash", "Pruritus", "Headache"]}
    assert frame_events({"term": list(map(case, terms))}, watched).notices == ()


@pytest.mark.parametrize("case", [str, str.upper])
def test_no_term_of_real_reports_hides_in_another(shared, case):
    (file, *_) = sorted((shared / "data" / "vaers").rglob("*SYMPTOMS.csv"))
    terms = pl.read_csv(file, encoding="latin-1", infer_schema=False)["SYMPTOM1"].drop_nulls()
    terms = list(map(case, terms.unique()))
    one_word = frozenset(fold(term) for term in terms if term.isalpha())
    assert len(one_word) > 100
    assert hidden_terms(terms, [[term] for term in terms], one_word) == []
