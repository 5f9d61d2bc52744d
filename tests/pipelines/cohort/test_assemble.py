"""Small tables with their expected answers."""

import polars as pl
import pytest

import pairwatch
from tests.campaigns import analyse, counts, frame, limits, plan, warned

THREE = """
    id | date
    a  | 2025-01-01
    b  | 2025-01-02
    c  | 2025-01-03
"""
NO_EVENTS = "id | term"


def first_case(analysis):
    return analysis.alerts.filter(effect="fever")["subjects"].item()


def test_three_subjects_and_no_events_are_ordinary():
    found = analyse(THREE, NO_EVENTS)
    assert counts(found) == {"": (3, 0)}
    assert found.status["state"].to_list() == ["monitoring"] * 2
    assert found.estimates["at", "method", "estimate"].rows() == [("running", "anytime", 0)] * 2


@pytest.mark.parametrize("strata", [[], ["arm"]])
def test_no_subjects_at_all_is_said_plainly(strata):
    found = analyse("id | date | arm", NO_EVENTS, subjects={"strata": strata})
    assert found.alerts.is_empty()
    assert warned(found, "no subjects")


def test_a_subject_counts_once_at_its_earliest_date_and_once_per_effect():
    found = analyse(
        THREE + "c | 2024-12-31",
        "id | term \n c | Fever \n c | fever \n c | Pyrexia",
        fever={"terms": ["Fever", "Pyrexia"]},
        pair=limits(100, 0, 9),
    )
    assert found.alerts["subjects", "cases"].rows() == [(1, 1)]
    assert (found.rows["read"], found.rows["used"], found.rows["merged"]) == (7, 5, 2)


@pytest.mark.parametrize(
    ("ids", "place"), [(["10", "9", "100"], 2), (["10", "9", "x"], 1), (["P10", "P9", "P1"], 2)]
)
def test_a_day_is_ordered_by_id_as_numbers_only_if_all_are_digits(ids, place):
    subjects = "id | date\n" + "\n".join(f"{i} | 2025-01-01" for i in ids)
    assert first_case(analyse(subjects, f"id|term\n{ids[0]}|Fever", pair=limits(9, 0, 9))) == place


def test_without_dates_the_order_is_the_files():
    found = analyse(
        "id\nz\na\nm", "id|term\na|Fever", subjects={"date": None}, pair=limits(9, 0, 9)
    )
    assert first_case(found) == 2
    assert found.alerts["crossed_on", "provisional"].row(0) == (None, False)


def test_a_strangers_event_is_rejected_but_not_that_of_a_subject_left_out():
    found = analyse(
        "id | date | dosed \n a | 2025-01-01 | y \n b | | n",
        "id | term \n b | Fever \n zz | Fever \n a | Rash",
        subjects={"where": {"dosed": "Y"}},
    )
    assert found.rejected["file", "column", "value"].rows() == [("events", "id", "zz")]
    assert found.rows["tables"]["events"]["filtered"] == 1
    assert counts(found) == {"": (1, 0)}


@pytest.mark.parametrize(
    ("spelled", "cause"),
    [
        ("ab-007", "letter case"),
        ("AB-7", "leading zeros"),
        ("AB007", "punctuation"),
        ("7", "prefix"),
    ],
)
def test_many_strangers_get_a_description_of_the_mismatch_without_any_id(spelled, cause):
    with pytest.raises(pairwatch.InputError, match=f"like AA-999.*{cause}") as error:
        analyse("id|date\nAB-007|2025-01-01", f"id|term\n{spelled}|Fever", max_rejected=0.05)
    assert "007" not in str(error.value)
    assert spelled in error.value.detail


@pytest.mark.parametrize(
    ("onset", "case", "uncertain"),
    [
        ("2025-01-10", 0, False),
        ("2025-01-11", 1, False),
        ("2025-01-17", 1, False),
        ("2025-01-18", 0, False),
        ("2025-01", 1, True),
        ("2025-02", 0, False),
        ("2024", 0, False),
        ("", 1, True),
    ],
)
def test_an_event_counts_if_it_could_lie_in_the_window(onset, case, uncertain):
    found = analyse(
        "id | date \n a | 2025-01-10",
        f"id | term | onset \n a | Fever | {onset}",
        events={"onset": "onset"},
        fever={"window_days": [1, 7]},
    )
    assert counts(found) == {"": (1, case)}
    assert warned(found, "missing or partial") == uncertain
    assert warned(found, "outside its window") == (not case)


def test_the_window_decides_which_dose_an_event_belongs_to():
    found = analyse(
        "id | date | dose \n a | 2025-01-01 | 1 \n a | 2025-02-01 | 2",
        "id | term | onset \n a | Fever | 2025-02-02",
        subjects={"strata": ["dose"]},
        events={"onset": "onset"},
        fever={"window_days": [0, 7]},
    )
    assert counts(found) == {"1": (1, 0), "2": (1, 1)}
    assert not warned(found, "exclusive")


@pytest.mark.parametrize(
    ("as_of", "fever", "rash"),
    [("2025-01-04", 0, 0), ("2025-01-05", 1, 0), ("2025-01-07", 0, 1), ("2025-01-09", 0, 0)],
)
def test_late_amended_and_retracted_reports(as_of, fever, rash):
    events = """
        id | term  | seen       | v | status
        a  | Fever | 2025-01-05 | 1 | valid
        a  | Rash  | 2025-01-07 | 2 | valid
        a  | Rash  | 2025-01-09 | 3 | retracted
    """
    keys = {"reported": "seen", "version": "v", "where": {"status": "valid"}}
    found = analyse(THREE, events, as_of, events=keys)
    assert (counts(found), counts(found, "rash")) == ({"": (3, fever)}, {"": (3, rash)})


def test_a_subject_dosed_after_the_as_of_date_waits_with_its_events():
    found = analyse(THREE, "id | term \n c | Fever", "2025-01-02")
    assert counts(found) == {"": (2, 0)}
    assert (found.rows["filtered"], found.rows["rejected"]) == (2, 0)
    assert warned(found, "after the as-of date")


def test_a_higher_version_can_move_a_subject_and_that_is_said():
    subjects = "id | date | arm | v \n a | 2025-01-01 | A | 1 \n a | 2025-01-01 | B | 2"
    found = analyse(subjects, NO_EVENTS, subjects={"strata": ["arm"], "version": "v"})
    assert counts(found) == {"B": (1, 0)}
    assert warned(found, "left a stratum")


def test_strata_ignore_case_keep_blanks_and_come_in_natural_order():
    cells = ["Lot 10", "lot 2", "Lot 2", "Lot 2", ""]
    subjects = "id|date|lot\n" + "\n".join(f"s{i}|2025-01-01|{c}" for i, c in enumerate(cells))
    found = analyse(subjects, NO_EVENTS, subjects={"strata": ["lot"]})
    assert list(counts(found).items()) == [
        ("(blank)", (1, 0)),
        ("Lot 2", (3, 0)),
        ("Lot 10", (1, 0)),
    ]


def test_two_strata_are_never_given_one_name():
    subjects = "id|date|p|q \n a|2025-01-01|x / y|z \n b|2025-01-01|x|y / z"
    with pytest.raises(pairwatch.InputError, match="same name"):
        analyse(subjects, NO_EVENTS, subjects={"strata": ["p", "q"]})


def test_an_id_in_two_arms_is_warned_of():
    subjects = "id|date|arm \n a|2025-01-01|A \n a|2025-01-09|B \n b|2025-01-01|A \n c|2025-01-01|B"
    found = analyse(subjects, NO_EVENTS, subjects={"strata": ["arm"]})
    assert warned(found, "1 of 3 ids", "exclusive")


def test_an_unseen_term_or_where_value_is_warned_of_with_near_spellings():
    found = analyse(
        "id | date | product \n a | 2025-01-01 | Alpha \n b | 2025-01-01 | Gamma",
        "id | term \n a | Feever \n b | Rash",
        subjects={"where": {"product": ["alpha", "Gama"]}},
    )
    assert warned(found, "'Fever'", "never seen", "'Feever'")
    assert warned(found, "'Rash'", "only in rows that were left out")
    assert warned(found, "'Gama'", "'Gamma'")


@pytest.mark.parametrize(("as_of", "stale"), [("2025-01-17", False), ("2025-01-18", True)])
def test_stale_data_is_warned_of(as_of, stale):
    assert warned(analyse(THREE, NO_EVENTS, as_of), "stale", "2025-01-03") == stale


def by_column(rows, **fever):
    keys = plan(subjects={"id": None, "date": None})
    del keys["events"]
    keys["effects"] = {"fever": {"column": "f"} | fever, "rash": {"column": "r"}}
    return pairwatch.analyse(keys, frame("f | r\n" + rows))


def test_a_blank_answer_leaves_the_subject_out_of_the_pair():
    found = by_column("1 | 0 \n | 1 \n 0 | 0 \n 0 | 1")
    assert (counts(found), counts(found, "rash")) == ({"": (3, 1)}, {"": (3, 1)})
    assert warned(found, "1 of 4 subjects have no answer")


def test_only_yeses_and_blanks_needs_a_decision():
    rows = "x | 0 \n | 0 \n | 1"
    with pytest.raises(pairwatch.InputError, match='blank = "no"'):
        by_column(rows)
    assert counts(by_column(rows, blank="no")) == {"": (3, 1)}


def test_an_event_list_as_its_own_denominator_is_refused(tmp_path):
    path = str(tmp_path / "list.csv")
    pl.DataFrame({"id": range(30), "date": "2025-01-01", "term": "Fever"}).write_csv(path)

    def run(**top):
        return pairwatch.analyse(plan(subjects={"path": path}, events={"path": path}, **top))

    with pytest.raises(pairwatch.InputError, match=r'no denominator.*basis = "reports"'):
        run()
    assert warned(run(basis="exposed"), "All 30 subjects have an event")
    assert run(basis="reports").estimates["basis"].unique().to_list() == ["reports"]


def test_a_no_that_where_leaves_out_does_not_settle_what_blanks_mean():
    keys = plan(subjects={"id": None, "date": None, "where": {"p": "A"}})
    del keys["events"]
    keys["effects"] = {"fever": {"column": "f"}, "rash": {"column": "r"}}
    with pytest.raises(pairwatch.InputError, match='blank = "no"'):
        pairwatch.analyse(keys, frame("p | f | r \n A | Y | N \n A | | N \n B | N | N"))


def test_a_row_reported_in_the_future_is_warned_of():
    found = analyse(
        THREE, "id | term | seen \n a | Fever | 2052-01-05", events={"reported": "seen"}
    )
    assert counts(found) == {"": (3, 0)}
    assert warned(found, "[events] reported after the as-of date")


@pytest.mark.parametrize(("last", "mixed"), [("11", False), ("X1", True)])
def test_an_id_that_turns_the_order_alphabetical_is_warned_of(last, mixed):
    subjects = "id | date\n" + "\n".join(f"{i} | 2025-01-01" for i in ("8", "9", "10", last))
    assert warned(analyse(subjects, NO_EVENTS), "ordered by id as text") == mixed


def test_strata_spelled_differently_in_two_files_are_warned_of(tmp_path):
    for name, lot in (("a", "Lot A"), ("b", "Lot-A")):
        (tmp_path / f"{name}.csv").write_text(f"id,date,lot\n{name},2025-01-01,{lot}\n")
    keys = plan(subjects={"path": str(tmp_path / "*.csv"), "strata": ["lot"]})
    assert warned(pairwatch.analyse(keys, events=frame(NO_EVENTS)), "'Lot A' and 'Lot-A'")
