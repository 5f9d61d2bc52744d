import random
from datetime import date, datetime

import polars as pl
import pytest

from pipelines.errors import InputError
from pipelines.ingest.cells.text import match_key, match_keys, value_label, value_labels
from pipelines.ingest.sources import resolve_plan
from pipelines.ingest.where_counts import condition_counts, where_notices
from tests.pipelines.ingest.reading import frame_events, frame_subjects, parts_of, plan_of, rows


def judged(cells, wanted, **keys):
    """Which rows are kept, and how many of the others could not be judged."""
    part = frame_subjects({"c": cells}, where={"c": wanted}, **keys)
    return [int(kept) for kept in part.rows["kept"]], part.conditions[0].unjudged


def codes(part):
    return [notice.code for notice in part.notices]


def checked(home, files, **subjects):
    for number, text in enumerate(files):
        (home / f"s{number}.csv").write_text(text)
    plan = resolve_plan(plan_of(home, {"column": "fever"}, subjects={"path": "s*.csv"} | subjects))
    parts = parts_of(plan)
    return condition_counts(plan, parts), list(where_notices(plan, parts))


@pytest.mark.parametrize(
    "cells",
    [
        [64, 65, 80, 81, None],
        [64.9, 65.0, 80.0, 80.1, float("nan")],
        ["64,9", " 65 ", "８０", "80,5", ""],
        ["-70", "6.5e1", "80 years", "1,000.5", "Grade 3"],
        ["<65", "65-74", "75 to 80", ">80", "60+"],
        ["0 – 4", "70–<75", "Age 66", "90 and over", "70 months"],
    ],
)
def test_a_range_includes_its_ends_and_counts_what_it_cannot_judge(cells):
    assert judged(cells, {"min": 65, "max": 80}) == ([0, 1, 1, 0, 0], 1)


def test_a_bound_of_zero_and_a_narrow_float_hold():
    assert judged([-1, 0, 1], {"min": 0}) == ([0, 1, 1], 0)
    assert judged([-1, 0, 1], {"max": 0}) == ([1, 1, 0], 0)
    assert judged(pl.Series([38.0, 38.1], dtype=pl.Float32), {"min": 38.1}) == ([0, 1], 0)


@pytest.mark.parametrize(
    ("beside", "verdict"),
    [("2,5", ([0, 0], 0)), ("2.5", ([1, 0], 0)), ("2", ([0, 0], 1))],
)
def test_the_column_shows_whether_a_comma_is_for_thousands(beside, verdict):
    assert judged(["1,500", beside], {"min": 1000}) == verdict


@pytest.mark.parametrize(
    "cells",
    [
        [date(2021, 3, 9), date(2021, 3, 10), date(2021, 4, 1), None],
        [datetime(2021, 3, 9, 23), datetime(2021, 3, 10), datetime(2021, 4, 30, 23), None],
        ["09/03/2021", "10/03/2021", "30/04/2021", "soon"],
        ["2021-02", "10MAR2021", "2021-04", "2021-03"],
    ],
)
def test_a_range_of_dates_reads_them_as_a_date_column_does(cells):
    assert judged(cells, {"min": "2021-03-10", "max": "2021-04-30"}) == ([0, 1, 1, 0], 1)


def test_a_year_of_two_digits_is_not_judged_where_it_may_be_of_either_century():
    assert judged(["23-APR-50", "23-APR-80", "23-APR-1950"], {"max": "1960-01-01"}) == (
        [0, 0, 1],
        1,
    )
    assert judged(["23-APR-20", "23-APR-21"], {"min": "2021-01-01"}) == ([0, 1], 0)


def test_a_range_takes_the_order_of_day_and_month_from_the_whole_file():
    cells = {"c": ["01/02/2021", "02/01/2021"], "on": ["13/01/2021"] * 2}
    where = {"c": {"min": "2021-02-01"}}
    assert rows(frame_subjects(cells, date="on", where=where), "kept") == [(True,), (False,)]
    with pytest.raises(InputError, match="date_order"):
        frame_subjects(cells, where=where)


@pytest.mark.parametrize(
    ("phrase", "found", "not_found"),
    [
        ("alfavax", ["ALFAVAX", "Beta, Alfavax", "b\nalfavax", "x_alfavax®"], ["Alfavaxin", None]),
        ("metformin", ["METFORMIN HCL", "SITAGLIPTIN\\METFORMIN"], ["demetformin"]),
        ("covid-19", ["COVID 19 (A)", "covid–19"], ["covid-190", "covid; 19"]),
        ("5 mg", ["a 5 mg", "5  MG"], ["2.5 mg", "2,5 mg", "25 mg"]),
        ("2", ["1,2,3", "2"], ["12", "2.5"]),
        ("A+", ["a+ (rare)"], ["A-", "A"]),
        ("コミナティ", ["コミナティ筋注"], ["スパイク"]),
    ],
)
def test_contains_matches_whole_words_in_any_case(phrase, found, not_found):
    kept, _ = judged([*found, *not_found], {"contains": [phrase, "other"]})
    assert kept == [1] * len(found) + [0] * len(not_found)


def test_not_keeps_blanks_and_settles_what_a_range_cannot():
    assert judged(["unknown", "Fatal", None], {"not": ["Unknown"]}) == ([0, 1, 1], 0)
    assert judged(["70", "999", "", "?"], {"min": 65, "not": [999, ""]}) == ([1, 0, 0, 0], 1)


def test_a_list_holds_if_any_item_does():
    assert judged([["a", "b"], ["b"], []], "A") == ([1, 0, 0], 0)
    assert judged([["a", "b"], ["b"], []], {"not": "A"}) == ([0, 1, 1], 0)
    assert judged([["1", "3"], ["1", "2"], ["1", "?"]], {"min": 3}) == ([1, 0, 0], 1)


def test_many_texts_are_tidied_as_each_one_is():
    draw = random.Random(1)
    texts = ["".join(draw.choices("00019..,-_ aZÉ", k=draw.randrange(8))) for _ in range(5_000)]
    assert value_labels(pl.Series(texts)).to_list() == list(map(value_label, texts))
    assert match_keys(pl.Series(texts)).to_list() == list(map(match_key, texts))


@pytest.mark.parametrize(
    ("value", "cell"),
    [
        *(("Alfavax", f"Betavax{mark}Alfavax") for mark in (", ", "\n", "/", " ", " + ", "\\")),
        *(("Metformin", "METFORMIN HYDROCHLORIDE"), ("2", "1;2"), ("A", "B, A")),
    ],
)
def test_a_value_that_is_only_part_of_a_cell_is_warned_of(value, cell):
    part = frame_subjects({"c": [value, cell]}, where={"c": value})
    assert codes(part) == ["where-inside-cell"]
    assert f'c = {{ contains = "{value}" }}' in part.notices[0].text
    assert judged([value, cell], {"contains": value}) == ([1, 1], 0)


@pytest.mark.parametrize(
    ("value", "cell"),
    [
        *(("DTP", "DTPHIB"), ("Male", "Female"), ("Serious", "Non-serious"), ("A", "N/A")),
        *(("Related", "Not related"), ("1", "1,5"), ("Dose 1", "Dose 12"), ("", "a, ")),
    ],
)
def test_another_value_is_no_part_of_a_cell(value, cell):
    assert codes(frame_subjects({"c": [value, cell]}, where={"c": value})) == []


@pytest.mark.parametrize(
    ("cell", "said"),
    [
        ("Betavax, Alfavax 2", ["where-inside-cell"]),
        ("Alfavax-2", ["where-near-miss"]),
        ("Alfavax 2 Junior", []),
    ],
)
def test_a_cell_that_slips_past_not_is_warned_of(cell, said):
    part = frame_subjects({"c": ["Alfavax 2", cell]}, where={"c": {"not": "Alfavax 2"}})
    assert (part.rows["kept"].to_list(), codes(part)) == ([False, True], said)
    assert all("keeps rows" in notice.text and "`not`" in notice.text for notice in part.notices)
    listed = {"c": {"not": ["Alfavax 2", cell]}}
    assert codes(frame_subjects({"c": ["Alfavax 2", cell]}, where=listed)) == []


def test_a_row_that_is_left_out_anyway_gives_no_warning():
    cells = {"c": ["a1", "a1, b", "a1"], "age": ["70", "", ""], "site": ["x", "y", "y"]}
    part = frame_subjects(cells, where={"c": "a1", "age": {"min": 65}, "site": "x"})
    assert codes(part) == []
    assert [count.unjudged for count in part.conditions] == [0, 0, 0, 0]


def test_an_effect_and_the_controls_have_a_where_of_their_own():
    cells = {"term": ["Fever", "Fever", "Fever", "Rash"], "grade": ["3", "1", "", ""]}
    part = frame_events(cells, {"terms": "Fever", "where": {"grade": {"min": 3}}})
    assert part.rows["meets:x"].to_list() == [True, False, False, False]
    count = part.conditions[0]
    assert (count.section, count.kept, count.unjudged) == ("[effects.x]", 1, 1)


def test_a_row_with_no_term_and_no_value_is_no_event_though_it_passes_not():
    cells = {"term": ["Rash", "", "", "Rash"], "serious": ["", "Y", "", "N"]}
    part = frame_events(cells, {"where": {"serious": {"not": "N"}}})
    assert part.rows["meets:x"].to_list() == [True, True, False, False]


def test_conditions_are_counted_over_all_the_files(tmp_path):
    files = ["age,sex,fever\n70,F,1\n,F,0\n", "age,sex,fever\n20,F,1\n66,M,0\n"]
    counts, notices = checked(tmp_path, files, where={"age": {"min": 65}, "sex": ["F", "M"]})
    assert [(c.column, c.condition, c.kept, c.rows) for c in counts] == [
        ("age", "min 65", 2, 4),
        ("sex", "= 'F', 'M'", 4, 4),
        ("", "all together", 2, 4),
    ]
    assert [(n.code, "1 of 4 rows" in n.text) for n in notices] == [("where-cannot-judge", True)]


@pytest.mark.parametrize(
    ("where", "code", "says"),
    [
        ({"age": {"min": 99}, "arm": "Active"}, "where-keeps-nothing", "age min 99"),
        ({"age": {"min": 65}, "arm": "Unknown"}, "where-keeps-nothing", "together"),
        ({"arm": "Activ"}, "where-value-never-seen", "'Active'"),
        ({"arm": {"contains": ["active", "sham"]}}, "where-value-never-seen", "'sham'"),
        ({"arm": {"not": ["Unkown", "Sham"]}}, "where-value-never-seen", "'Unknown'"),
        ({"age": ">=65"}, "where-value-never-seen", "`min` or `max`"),
        ({"arm": "Ac*"}, "where-value-never-seen", "contains"),
        ({"arm": {"contains": "act"}}, "where-value-never-seen", "whole words"),
    ],
)
def test_a_condition_that_misses_is_one_gap(tmp_path, where, code, says):
    _, (notice,) = checked(tmp_path, ["age,arm,fever\n70,Active,1\n20,Unknown,0\n"], where=where)
    assert (notice.code, notice.kind) == (code, "unwatched")
    assert says in notice.text


def test_a_range_of_the_wrong_kind_is_not_blamed_on_the_cells(tmp_path):
    _, notices = checked(tmp_path, ["day,fever\n2025-01-31,1\n"], where={"day": {"min": 2025}})
    assert "dates such as 2025-03-31" in notices[-1].text


def test_a_where_on_the_id_publishes_no_id(tmp_path):
    where = {"id": ["P-1001", "P-1003"]}
    _, (notice,) = checked(tmp_path, ["id,fever\nP-1001,1\nP-1002,0\n"], id="id", where=where)
    assert "P-100" not in notice.text
