"""An event list beside daily dose totals."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

import pairwatch
from tests.campaigns import analyse, counts, limits, plan, warned

KEYS = {
    "subjects": {"id": None, "count": "doses", "strata": ["arm"]},
    "events": {"date": "date", "strata": ["arm"]},
}
TOTALS = """
    date       | arm | doses
    2025-01-01 | A   | 10
    2025-01-02 | A   | 0
    2025-01-03 | A   | 3
    2025-01-03 | A   | 2
    2025-01-01 | B   | 7
"""


def events(*rows):
    return "\n".join(["id | date | arm | term", *rows])


def one_day(doses, people, **pair):
    totals = pl.DataFrame({"date": "2025-01-01", "arm": "A", "doses": [doses]})
    cases = pl.DataFrame({"id": people, "date": "2025-01-01", "arm": "A", "term": "Fever"})
    return pairwatch.analyse(plan(**KEYS, pair=pair), totals, cases)


def test_totals_add_up_and_a_person_counts_once_per_effect():
    rows = ["p | 2025-01-03 | a | Fever"] * 2 + ["p | 2025-01-03 | A | Rash"]
    found = analyse(TOTALS, events(*rows, "q | 2025-01-01 | B | Rash"), **KEYS)
    assert counts(found) == {"A": (15, 1), "B": (7, 0)}
    assert counts(found, "rash") == {"A": (15, 1), "B": (7, 1)}


def test_a_case_lies_within_its_day_and_keeps_one_place_for_both_effects():
    rows = events("p | 2025-01-03 | A | Fever", "p | 2025-01-03 | A | Rash")
    fever, rash = analyse(TOTALS, rows, **KEYS, pair=limits(99, 0, 0)).alerts.rows(named=True)
    assert 10 < fever["subjects"] == rash["subjects"] <= 15
    assert (str(fever["crossed_on"]), fever["both_cases"]) == ("2025-01-03", 1)


def test_a_full_day_gives_everyone_a_place_of_their_own():
    found = one_day(500, [f"p{i}" for i in range(500)], **limits(1, 0, 0, cycles="unlimited"))
    assert found.alerts["cycle"].to_list() == list(range(1, 501))


def test_places_are_not_bunched():
    people = [f"p{i}" for i in range(60_000)]
    found = one_day(100_000, people, **limits(20, 20, 20, cycles="unlimited"))
    per_block = found.status.filter(effect="fever")["cases"].to_numpy()
    assert np.var(per_block) == pytest.approx(stats.binom.var(20, 0.6), rel=0.07)


def test_an_event_on_a_day_without_a_total_is_rejected_unless_where_left_its_stratum_out():
    keys = KEYS | {"subjects": KEYS["subjects"] | {"where": {"arm": "A"}}}
    found = analyse(
        TOTALS, events("p | 2025-01-09 | A | Fever", "q | 2025-01-01 | B | Fever"), **keys
    )
    assert found.rejected["value"].to_list() == ["2025-01-09"]
    assert found.rows["tables"]["events"]["filtered"] == 1


def test_more_people_with_events_than_doses_is_refused():
    with pytest.raises(pairwatch.InputError, match="more people have events than"):
        one_day(2, ["p", "q", "r"])


def test_a_second_file_with_the_same_days_cannot_dilute_the_rates_unseen(tmp_path):
    keys = plan(**KEYS)
    keys["subjects"] = keys["subjects"] | {"path": str(tmp_path / "*.csv")}
    cases = pl.DataFrame({"id": ["p"], "date": "2025-01-01", "arm": "A", "term": "Fever"})
    for name in ("a.csv", "b.csv"):
        (tmp_path / name).write_text("date,arm,doses\n2025-01-01,A,10\n")
    with pytest.raises(pairwatch.InputError, match="exact copy"):
        pairwatch.analyse(keys, events=cases)
    (tmp_path / "b.csv").write_text("date,arm,doses\n2025-01-01,A,10\n2025-01-02,A,5\n")
    assert warned(pairwatch.analyse(keys, events=cases), "more than one file")


def test_a_case_lies_on_the_day_of_its_own_dose_whatever_came_before():
    rows = ["p | 2025-01-01 | A | Cough", "p | 2025-01-03 | A | Fever"]
    rows += ["q | 2025-01-03 | A | Rash", "q | 2025-01-01 | A | Rash"]
    found = analyse(TOTALS, events(*rows), **KEYS, pair=limits(10, 9, 9, cycles=2))
    assert found.status.filter(stratum="A")["cycle", "effect", "cases"].rows() == [
        (1, "fever", 0),
        (1, "rash", 1),
        (2, "fever", 1),
        (2, "rash", 0),
    ]
    assert warned(found, "several doses")
