from datetime import date, timedelta

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pairwatch
from tests.campaigns import limits, plan

DAY = date(2025, 1, 1)


def described(lots, sick, column="lot", ids=None, **keys):
    """The rows for one column, where the last subject's case raises the alert."""
    ids = ids or [f"p{number:04d}" for number in range(len(lots))]
    days = [DAY + timedelta(number) for number in range(len(lots))]
    subjects = pl.DataFrame({"id": ids, "date": days, column: lots})
    events = subjects.filter(sick).select("id", "date", term=pl.lit("Fever"))
    given = plan(
        subjects={"describe": [column]} | keys,
        events={"onset": "date"},
        pair=limits(999, sum(sick) - 1, 900),
    )
    return pairwatch.analyse(given, subjects, events).descriptions.filter(column=column)


@pytest.mark.slow
@given(st.lists(st.tuples(st.sampled_from("ABCD"), st.booleans()), min_size=8, max_size=40))
def test_no_small_count_is_shown_or_can_be_had_by_subtraction(people):
    lots, sick = map(list, zip(*people, ("A", True), strict=True))
    rows = described(lots, sick, hide_below=4)
    assert rows["subjects"].sum() == len(lots) and rows["subjects"].min() >= 4
    assert not rows["cases"].is_between(1, 3).any()
    # A count is withheld only where the alert's own total is small.
    assert rows["cases"].sum() == (sum(sick) if sum(sick) >= 4 else 0)
    assert sum(sick) >= 4 or rows["value"].to_list() == ["(others)"]
    for lot, subjects, cases in rows.filter(~pl.col("value").str.starts_with("(others"))[
        :, 6:9
    ].rows():
        own = [case for value, case in zip(lots, sick, strict=True) if value == lot]
        assert (subjects, cases) == (len(own), sum(own))


def test_a_lot_that_must_be_pooled_is_still_named():
    sick = [False] * 39 + [True] * 15
    rows = described(["C"] * 20 + ["B"] * 20 + ["A"] * 14, sick, hide_below=5)
    assert rows[:, 6:9].rows() == [("(others, mostly A)", 34, 15), ("C", 20, 0)]
    # Five of these six would be A's, and so one B's.
    assert described(["B"] * 20 + ["A"] * 5, sick[20:45], hide_below=5)["value"][0] == "(others)"


def test_a_column_with_a_value_for_each_person_is_refused():
    with pytest.raises(pairwatch.InputError, match="card, which looks like an id") as refusal:
        described([f"C{n}" for n in range(100)], [True] * 100, "card")
    assert "C1" not in str(refusal.value)


def test_so_is_one_that_each_person_keeps_over_several_doses():
    ids = [f"p{n // 3}" for n in range(300)]
    with pytest.raises(pairwatch.InputError, match="looks like an id"):
        described([f"C{i}" for i in ids], [True] * 300, "card", ids, doses="each")


def test_so_is_one_that_is_named_like_an_id():
    with pytest.raises(pairwatch.InputError, match="named like one"):
        described(["A"] * 5, [True] * 5, "Patient_ID")


@pytest.mark.parametrize(
    ("own", "shared"),
    [(10, []), (60, []), (190, ["X"] * 10), (50, ["X"] * 400), (120, [""] * 400)],
    ids=["a few people", "a first night", "many sites", "a placeholder", "mostly blank"],
)
def test_values_that_may_be_ids_are_pooled_and_stop_no_run(own, shared):
    cells = shared + [f"C{n}" for n in range(own)]
    rows = described(cells, [True] * len(cells), "card")
    others = {shared[0] or "(blank)": len(shared)} if shared else {}
    assert dict(rows["value", "cases"].rows()) == {"(rare values)": own} | others


def test_where_nearly_all_differ_a_value_that_two_share_is_pooled_too():
    cells = ["Jo Bloggs"] * 2 + [f"C{n}" for n in range(40)]
    assert described(cells, [True] * 42, "card")["value"].to_list() == ["(rare values)"]


def test_a_site_id_is_no_persons_id():
    assert described(["1", "2"] * 5, [True] * 10, "site_id")["cases"].to_list() == [5, 5]


def test_under_a_background_the_rise_is_by_day_of_onset(tmp_path):
    (tmp_path / "rates.csv").write_text("rate\n0.0001\n")
    days = [DAY + timedelta(number // 10) for number in range(400)]
    subjects = pl.DataFrame({"id": range(400), "date": days, "lot": ["A", "B"] * 200})
    onset = DAY + timedelta(30)
    events = pl.DataFrame({"id": range(270, 290, 2), "term": "Fever", "onset": onset})
    effect = {"against": "background", "unacceptable_ratio": 3, "window_days": [1, 5]}
    given = plan(subjects={"describe": "lot"}, events={"onset": "onset"}, fever=effect) | {
        "background": {"path": str(tmp_path / "rates.csv"), "rate": "rate", "per": "1 person-day"},
        "pairs": [{"x": "fever", "rule": "lasting"}],
    }
    rows = pairwatch.analyse(given, subjects, events).descriptions
    # Those in their window on that day were dosed on the five days before it.
    assert rows["value", "subjects", "cases"].rows() == [
        ("A", 25, 10),
        ("B", 25, 0),
        ("2", None, 5),
        ("3", None, 5),
    ]
