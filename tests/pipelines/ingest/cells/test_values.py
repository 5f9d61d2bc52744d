from decimal import Decimal

import polars as pl
import pytest

from pipelines.errors import InputError
from pipelines.ingest.parts import JOIN
from pipelines.ingest.sources import read_frame, resolve_plan
from pipelines.ingest.warnings import alike_strata
from tests.pipelines.ingest.reading import frame_events, frame_subjects, plan_of, reasons, rows


def answers(cells, **effect):
    part = frame_subjects({"fever": cells}, effect)
    found = dict(rows(part, "row", "flag:x"))
    return [found.get(row, "rejected") for row in range(1, len(cells) + 1)]


def test_yes_and_no_as_people_write_them():
    yes = ["1", "1.0", "1,0", "Y", " yes ", "TRUE", "x", "Oui", "Sí", "SI", "Ja", "ＹＥＳ"]
    no = ["0", "0.0", "N", "No", "false", "Non", "Nein"]
    expected = [True] * len(yes) + [False] * len(no) + [None] * 4
    assert answers([*yes, *no, None, "", "unknown", "N/A"]) == expected
    assert answers([1.0, 0.0, float("nan")]) == answers([True, False, None]) == [True, False, None]


def test_an_unknown_word_is_never_a_no():
    cells = ["maybe", "2", "-", "unknown", None]
    assert answers(cells, blank="no") == ["rejected"] * 3 + [None, False]


def test_the_plans_words_add_to_the_known_ones_but_its_numbers_replace_them():
    assert answers(["mild", "Y", "nil"], yes="Mild", no="nil") == [True, True, False]
    assert answers(["2", "1", "9"], yes=2, unknown=9) == [True, "rejected", None]
    assert answers(["1", "2"], no=2) == [True, False]


def test_a_cross_beside_ticks_is_no_yes():
    assert answers(["✓", "x"]) == [True, "rejected"]


@pytest.mark.parametrize(
    ("cells", "ids"),
    [
        (["007", " A 1\u00a0", "1001.0", '="007"', "1.10"], ["007", "A 1", "1001", "007", "1.10"]),
        (["1e+05", "12E3", "１２", "Zoe\u0308"], ["100000", "12E3", "12", "Zoë"]),
        ([1001.0, 123456789012345.0, 1e15], ["1001", "123456789012345", "1000000000000000"]),
        ([2**62], [str(2**62)]),
        ([Decimal("100.00")], ["100"]),
        (pl.Series(["007"], dtype=pl.Categorical), ["007"]),
    ],
)
def test_ids_keep_what_tells_them_apart(cells, ids):
    assert frame_subjects({"id": cells}, id="id").rows["id"].to_list() == ids


@pytest.mark.parametrize(
    ("cell", "reason"),
    [
        *((cell, "id is missing") for cell in (None, " ", "NA", "NULL", "#REF!", float("nan"))),
        *((cell, "id is a long number that has lost digits") for cell in ("1.23457E+11", 1e17)),
    ],
)
def test_an_id_that_could_merge_strangers_is_rejected(cell, reason):
    assert reasons(frame_subjects({"id": [cell]}, id="id")) == [(1, reason)]


def test_a_row_that_where_leaves_out_is_not_rejected():
    cells = {"id": ["1", "2", None], "on": ["never", "never", None], "arm": [" a", "B", None]}
    part = frame_subjects(cells, id="id", date="on", where={"ARM": "A"})
    assert rows(part, "row", "kept") == [(2, False), (3, False)]
    assert reasons(part) == [(1, "not a date")]
    assert [(count.column, count.rows, count.kept) for count in part.conditions] == [("ARM", 3, 1)]


def test_a_row_with_several_faults_is_rejected_once():
    part = frame_subjects({"id": [None], "on": ["never"], "fever": ["?!"]}, id="id", date="on")
    assert reasons(part) == [(1, "id is missing")]


def test_where_and_strata_see_through_number_formats():
    cells = {"dose": ["1.0", "1", "2"], "site": [" North", None, "South"]}
    part = frame_subjects(cells, where={"dose": 1}, strata=["site", "dose"])
    expected = [(True, f"North{JOIN}1"), (True, f"{JOIN}1"), (False, f"South{JOIN}2")]
    assert rows(part, "kept", "stratum") == expected


def test_near_misses_of_where_and_of_terms_are_reported():
    (notice,) = frame_subjects({"arm": ["Drug A", "Drug-A."]}, where={"arm": "Drug A"}).notices
    assert "differs from 'Drug A'" in notice.text
    (notice,) = frame_events({"term": ["Fever", "<b>Fever</b>"]}).notices
    assert "row 2" in notice.text


@pytest.mark.parametrize(
    ("cells", "counts"),
    [
        (["1,234", "950", "1 234", "0", "1,234,567"], [1234, 950, 1234, 0, 1234567]),
        (["1.234", "12.000", "1.234,00"], [1234, 12000, 1234]),
        (["12.0", "1.2e3", "2.5", "1.234"], [12, 1200]),
        (["12.000", "7.000"], []),
        ([12.0, 1.234, -3.0, None], [12]),
        (["<5", "many"], []),
    ],
)
def test_daily_totals(cells, counts):
    events = {"id": "id", "term": "term", "date": "on"}
    plan = plan_of(subjects={"date": "on", "count": "n"}, events=events)
    frame = pl.DataFrame({"n": cells, "on": "2021-01-31"})
    part = read_frame(resolve_plan(plan, ["subjects", "events"]), "subjects", frame)
    assert part.rows["count"].to_list() == counts
    assert part.rejected.height == len(cells) - len(counts)


def test_versions_are_numbers_or_moments():
    cells = ["9", "v10", "2021-01-31T10:00", "2021-01-31T11:00Z", "final", None]
    part = frame_events({"v": cells}, version="v")
    assert part.rows["version"].is_sorted() and part.rows["version"].n_unique() == 4
    assert reasons(part) == [(5, "version is not a number"), (6, "version is missing")]


@pytest.mark.parametrize(
    ("cell", "separator", "terms"),
    [
        ("Rash, maculo-papular; Fever ;", "; ", ["Rash, maculo-papular", "Fever"]),
        ("Fever, Rash, maculo-papular, Pain", ",", ["Fever", "Rash, maculo-papular", "Pain"]),
        ('"Pain, chest", Fever', ",", ["Pain, chest", "Fever"]),
        ("Fever, Rash, Pain (arm - left - mild)", ",", ["Fever", "Rash", "Pain"]),
        ("Rash (2d - Recovered - ); Fever", ";", ["Rash", "Fever"]),
        ('"Sore" arm; Fever; "dizzy"', ";", ['"Sore" arm', "Fever", "dizzy"]),
        ('"Sore; Fever; "dizzy"', ";", ["Sore", "Fever", "dizzy"]),
        ("Fever\nPain", "\n", ["Fever", "Pain"]),
        (["Fever", "Pain, chest"], None, ["Fever", "Pain, chest"]),
        ("Pain (left - arm)", None, ["Pain (left - arm)"]),
        ("Rash (2d - Recovered - ),<BR><BR>Fever (n/a - Unknown - )", None, ["Rash", "Fever"]),
        (
            "Pain, chest (NOS) (n/a - Fatal - Results in Death, Life Threatening),\n"
            "COVID-19 (1d - Not Recovered/Not Resolved -)",
            None,
            ["Pain, chest (NOS)", "COVID-19"],
        ),
    ],
)
def test_several_terms_in_a_cell(cell, separator, terms):
    keys = {"separator": separator} if separator else {}
    part = frame_events({"term": [cell]}, {"terms": "Rash, maculo-papular"}, **keys)
    assert part.rows["terms"][0].split(JOIN) == terms


def test_terms_in_several_columns():
    part = frame_events({"a": ["Fever", None, " "], "b": ["Rash", "Pain", None]}, term=["a", "b"])
    assert rows(part, "terms") == [(f"Fever{JOIN}Rash",), ("Pain",), (None,)]


def test_a_watched_term_in_an_unsplit_list_is_not_lost():
    with pytest.raises(InputError, match=r'row 2.*separator = ";"'):
        frame_events({"term": ["Fever", "Pain; Fever"]})
    (notice,) = frame_events({"term": ["Pain, Fever"]}).notices
    assert 'separator = ","' in notice.text


def test_a_nested_column_is_refused():
    with pytest.raises(InputError, match="Struct"):
        frame_events({"term": [{"name": "Fever"}]})


def test_a_short_word_needs_its_own_language_beside_it():
    assert answers(["Y", "N", "NE", "S", "F", "O"]) == [True, False] + ["rejected"] * 4
    assert answers(["NE"]) == ["rejected"]
    for yes, no in (("Ano", "Ne"), ("S", "N"), ("T", "F"), ("O", "N")):
        assert answers([yes, no]) == [True, False]
    assert answers(["Y", "NE"], unknown="NE") == [True, None]


@pytest.mark.parametrize("cells", [["2.5", "2.50", "2,5", "2,5000"], ["0.1", "0.10", "0,100"]])
def test_equal_decimals_are_one_value(cells):
    part = frame_subjects({"d": cells}, where={"d": float(cells[0])}, strata="d")
    assert rows(part, "kept", "stratum") == [(True, cells[0])] * len(cells)
    assert not part.notices


@pytest.mark.parametrize(
    "cells",
    [
        *(["1", "01"], ["1", "1.000"], ["1000", "1.000"], ["1.5", "1,500"], ["1.1", "1.10"]),
        *(["780.5", "780.50"], ["Lot A", "Lot-A"], ["2.5 mg", "2,50mg"], ["S1", "S01"]),
    ],
)
def test_values_that_may_differ_stay_apart_with_a_warning(cells):
    many = [*cells, *(f"site {number}" for number in range(1_500))]
    part = frame_subjects({"d": many}, strata="d")
    assert part.rows["stratum"].n_unique() == len(many)
    labels = part.rows["stratum"].cast(pl.String)
    assert ["watched apart" in notice.text for notice in alike_strata("d", labels)] == [True]
    part = frame_subjects({"d": many}, where={"d": cells[0]}, strata="d")
    assert part.rows["kept"].sum() == 1
    assert ["`where` leaves out" in notice.text for notice in part.notices] == [True]


def test_plainly_different_strata_get_no_warning():
    cells = ["2.5", "25", "250", "A+", "A-", "<65", ">65", "1", "-1", "10", ""]
    assert not frame_subjects({"d": cells}, strata="d").notices
