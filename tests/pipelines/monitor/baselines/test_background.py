"""Tables of rates as people print them, and what becomes of those who have none."""

import polars as pl
import pytest

from pipelines.errors import InputError
from pipelines.monitor.baselines import background, cell_table, day_table
from tests.pipelines.monitor.baselines.plans import (
    analyse,
    assembled,
    day,
    dosed,
    plan_of,
    rashes,
    texts,
    totals,
)

TOTALS = {"date": "date", "count": "doses"}


@pytest.fixture
def plan_with(tmp_path):
    def make(rates, per="1000 person-days", effect=(), **keys):
        (tmp_path / "rates.csv").write_text(rates, "utf-8")
        table = {"path": str(tmp_path / "rates.csv"), "rate": "rate", "per": per}
        table |= {"match": {"band": "age"}} | keys
        return plan_of("background", {"window_days": [1, 10]} | dict(effect), background=table)

    return make


@pytest.mark.parametrize(
    ("bands", "fits"),
    [
        (["0-4", "5 – 9"], {"0": 1, "4.99": 1, "5": 2, "9,5": 2, "10": None, "": None}),
        (["<10", "10 to 79", "80+"], {"9.99": 1, "10": 2, "79.9": 2, "104": 3, "-1": None}),
        (["≤17", "≥18"], {"17.5": 1, "18": 2, "inf": None, "nan": None}),
        (["71-80", ">80"], {"80": 1, "81": 2}),
        (["0-<5", "5-<10"], {"4.999": 1, "5": 2, "10": None}),
        (["18.5-24.9", "25-29.9"], {"24.95": 1, "25": 2, "18.4": None}),
        (["64", "65"], {"64.9": 1, "65.0": 2, "66": None}),
        (["2", "2.5"], {"2": 1, "2.5": 2, "2.55": None}),
        (["0-39", "40+"], {"18-24": 1, "<10": 1, "80+": 2, "35-44": None, "old": None}),
        (["Child", "18+", "Unknown"], {"CHILD": 1, "30": 2, "unknown": 3, "7": None}),
    ],
)
def test_a_value_takes_the_rate_of_its_band(plan_with, bands, fits):
    rates = "band,rate\n" + "".join(f"{band},{i}\n" for i, band in enumerate(bands, 1))
    plan = plan_with(rates)
    plan["subjects"]["strata"] = ["who"]
    who = [f"s{i}" for i in range(len(fits))]
    found = totals(analyse(plan, dosed([0] * len(fits), age=list(fits), who=who), rashes()))
    assert [found[s] for s in who] == [(1, 0, n / 100) if n else (0, 0, 0) for n in fits.values()]


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        ("0-5,1\n5-10,2", "overlap"),
        ("0-9,1\n10+,2\n80+,3", "overlap"),
        ("90-99,1\n95,2", "overlap"),
        ("0-9,1\n<10,2", "two rates for one cell"),
        ("adult,1\nAdult,1", "two rates for one cell"),
    ],
)
def test_two_rates_for_anyone_are_refused_though_no_subject_has_that_age(plan_with, rates, message):
    with pytest.raises(InputError, match=message) as refusal:
        analyse(plan_with(f"band,rate\n{rates}\n"), dosed([0], age=[30]), rashes())
    assert "rates.csv, row" in refusal.value.detail


def test_a_table_with_no_match_must_have_one_rate(plan_with):
    plan = plan_with("rate\n365.25\n", per="1000 person-years", match={})
    assert totals(analyse(plan, dosed([0, 1]), rashes((0, 3)))) == {"": (2, 1, 0.02)}
    with pytest.raises(InputError, match="two rates for one cell"):
        analyse(plan_with("rate\n1\n2\n", match={}), dosed([0]), rashes())


def test_a_rate_per_subject_of_one_or_more_is_refused(plan_with):
    with pytest.raises(InputError, match="Check `per`"):
        analyse(plan_with("band,rate\n0+,12\n", per="10 subjects"), dosed([0], age=[1]), rashes())


def test_cases_with_no_rate_are_a_gap_and_no_evidence(plan_with):
    subjects = dosed([0] * 30, age=[30] * 10 + [17] * 20)
    found = analyse(
        plan_with("band,rate\n18+,1\n"), subjects, rashes(*((i, 3) for i in range(9, 30)))
    )
    assert totals(found) == {"": (10, 1, 0.1)}
    said = texts(found, "no-background-rate")
    assert "20 of 30" in said and "cannot count: 20." in said and "'age'" in said
    assert "17" not in said


def test_an_effect_that_the_table_does_not_name_is_a_gap(plan_with):
    plan = plan_with("name,band,rate\nSkin rash,0+,1\n", effect=())
    plan["background"]["effect"] = "name"
    found = analyse(plan, dosed([0], age=[3]), rashes((0, 2)))
    assert "'Skin rash'" in texts(found, "no-background-rate")
    assert totals(found) == {"": (0, 0, 0)}


@pytest.mark.parametrize("per", ["1000 person-days", "100 subjects"])
def test_a_case_on_a_day_that_expects_nothing_is_a_gap(plan_with, per):
    plan = plan_with("band,rate\n0-17,0\n18+,1\n", per=per)
    found = analyse(plan, dosed([0, 50], age=[5, 30]), rashes((0, 2)))
    assert totals(found) == {"": (2, 0, 0.01)}
    assert "cannot count: 1." in texts(found, "no-background-rate")


def test_a_partial_onset_counts_on_its_last_day_and_waits_for_it(plan_with, tmp_path):
    plan = plan_with("band,rate\n0+,1\n")
    events = pl.DataFrame({"id": ["0", "1"], "term": "Rash", "onset": ["2025-01", ""]})
    for today, dates in ((200, [day(30), day(35)]), (33, [day(30)])):
        own, cohort, quality = assembled(plan, tmp_path, dosed([25, 25], age=[1, 1]), events, today)
        table = day_table(own, "rash", cohort, day(today))
        assert table.dates[table.cases > 0].astype("M8[D]").tolist() == dates
        assert "uncertain-onset" in [notice.code for notice in quality.notices]


def test_subjects_with_no_answer_expect_nothing(plan_with):
    plan = plan_with("band,rate\n0-17,1\n18+,10\n", per="100 subjects")
    plan["effects"]["rash"] = {"column": "rash", "against": "background", "unacceptable_ratio": 2}
    del plan["events"]
    subjects = dosed([3, 2, 1, 0, 0], age=[5, 30, 30, 5, None], rash=["y", "", "n", "n", "y"])
    found = analyse(plan, subjects, None)
    assert totals(found) == {"": (3, 1, 0.12)}
    assert "1 of 4" in texts(found, "no-background-rate")


def daily_totals(**more):
    days = [day(0), day(0), day(1), day(1)]
    ages = ["0-17", "18+", "18+", "unknown"]
    return pl.DataFrame({"date": days, "age": ages, "doses": [100, 200, 300, 50], **more})


def test_counts_with_no_line_list(plan_with):
    plan = plan_with("band,rate\n0-17,1\n18+,2\n", per="100 subjects") | {"subjects": TOTALS}
    plan["effects"]["rash"] = {"column": "rash", "against": "background", "unacceptable_ratio": 2}
    del plan["events"]
    found = analyse(plan, daily_totals(rash=[2, 0, 5, 9]), None)
    assert totals(found) == {"": (600, 7, 11)}
    assert "cannot count: 9." in texts(found, "no-background-rate")


@pytest.mark.parametrize(("ages", "cases"), [({"age": [4, 40, None]}, 2), ({}, 1)])
def test_with_totals_a_case_counts_if_it_surely_has_a_rate(plan_with, tmp_path, ages, cases):
    plan = plan_with("band,rate\n0-17,1\n18+,2\n") | {"subjects": TOTALS}
    plan["events"] = plan["events"] | {"date": "date"}
    events = rashes((0, 2), (1, 3), (2, 4)).hstack(
        pl.DataFrame({"date": [day(0), day(1), day(1)], **ages})
    )
    own, cohort, quality = assembled(plan, tmp_path, daily_totals(), events)
    coverage = quality.effects["rash"].baseline
    assert (coverage.subjects, coverage.lost_subjects) == (600, 50)
    assert (coverage.cases, coverage.lost_cases) == (cases, 3 - cases)
    cells = cell_table(own, "rash", cohort, day(200), 0).rows()
    if ages:
        assert cells == [("0-17", 100, 1, 1.0), ("18+", 500, 1, 10.0)]
    else:
        assert cells == [
            ("0-17", 100, 0, 1.0),
            ("18+", 500, 0, 10.0),
            ("(not known)", None, 1, None),
        ]


def test_the_definition_follows_the_rates_and_not_how_they_are_printed(plan_with, tmp_path):
    def definition(rates):
        plan = plan_with(f"band,rate\n{rates}\n")
        own, cohort, _ = assembled(plan, tmp_path, dosed([0], age=[3]), rashes((0, 2)))
        return background.rates(own, "rash", cohort)

    first = definition("0-9,1\n10+,2")
    assert first == definition("≥10,2.0\n<10,1")
    assert first not in (definition("0-9,1\n10+,3"), definition("0-10,1\n11+,2"))


def test_many_cells(plan_with):
    rates = "band,place,rate\n" + "".join(
        f"{age},R{region},{1 + (age == region)}\n" for age in range(30) for region in range(30)
    )
    plan = plan_with(rates, match={"band": "age", "place": "region"})
    subjects = dosed([0] * 60, age=[i / 2 for i in range(60)], region=["R3", "r4"] * 30)
    assert totals(analyse(plan, subjects, rashes())) == {"": (60, 0, 0.62)}


@pytest.mark.parametrize("per", ["1000 person-days", "100 subjects"])
@pytest.mark.parametrize("strata", [[], ["age"]])
def test_nothing_to_count_is_a_gap_and_no_fault(plan_with, per, strata):
    plan = plan_with("band,rate\n0+,1\n", per=per)
    plan["subjects"]["strata"] = strata
    tables = dosed([0], age=[3]), rashes((0, 2))
    assert texts(analyse(plan, *tables, today=-5), "no-subjects")
    plan["background"]["where"] = {"band": "none"}
    assert "No usable row" in texts(analyse(plan, *tables), "no-background-rate")


def test_rates_wait_for_the_first_subjects(plan_with):
    found = analyse(plan_with("band,rate\n0-17,1\n"), dosed([0], age=["4"]).clear(), rashes())
    assert totals(found) == {"": (0, 0, 0)}
