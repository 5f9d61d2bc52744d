import numpy as np
import polars as pl
import pytest
from scipy import stats

import pairwatch
from pipelines.monitor.results import alert_id
from tests.campaigns import analyse, frame, limits, plan, warned

RATES = {"acceptable": 0.1, "unacceptable": 0.3}


def line_list(x, y, **pair):
    keys = {
        "name": "columns",
        "effects": {"x": {"column": "x"} | RATES, "y": {"column": "y"} | RATES},
        "pairs": [{"x": "x", "y": "y"} | pair],
    }
    return pairwatch.analyse(keys, pl.DataFrame({"x": x, "y": y}))


def daily(days):
    return "id | date\n" + "\n".join(f"s{day} | 2025-01-{day:02d}" for day in range(1, days + 1))


# Wang and Boukai, section 6; the Bonferroni intervals with the quantile 2.2414 for their 1.497.
SECTION_6 = [
    (
        (63, 11, 18, 25),
        {
            ("rate", "x", "simultaneous"): (0.3675, 0.2584, 0.4766),
            ("rate", "y", "simultaneous"): (0.3077, 0.2032, 0.4121),
            ("rate", "x", "bonferroni"): (0.3675, 0.2676, 0.4674),
            ("rate", "y", "bonferroni"): (0.3077, 0.2121, 0.4033),
            ("joint_rate", None, "wald"): (0.2137,),
            ("correlation", None, "wald"): (0.4521,),
            ("relative_risk", None, "wald"): (1.1944, 0.8740, 1.5149),
        },
        [limits(324, 42, 42), limits(117, 57, 57)],
    ),
    (
        (78, 5, 26, 8),
        {
            ("rate", "x", "simultaneous"): (0.2906, 0.1879, 0.3933),
            ("rate", "y", "simultaneous"): (0.1111, 0.0400, 0.1822),
            ("rate", "x", "bonferroni"): (0.2906, 0.1965, 0.3847),
            ("rate", "y", "bonferroni"): (0.1111, 0.0460, 0.1762),
            ("joint_rate", None, "wald"): (0.0684,),
            ("correlation", None, "wald"): (0.2529,),
            ("relative_risk", None, "wald"): (2.6154, 1.2578, 3.9730),
        },
        [limits(243, 33, 33), limits(117, 46, 46)],
    ),
]


@pytest.mark.parametrize(("cells", "expected", "scenarios"), SECTION_6)
@pytest.mark.parametrize("alerts", [1, 0])
def test_the_papers_tables_as_line_lists_give_its_estimates(cells, expected, scenarios, alerts):
    found = line_list(
        np.repeat([0, 0, 1, 1], cells), np.repeat([0, 1, 0, 1], cells), **scenarios[1 - alerts]
    )
    assert found.alerts.height == alerts
    at_stop = found.estimates.filter(at="pair_stop")
    assert at_stop["subjects"].unique().to_list() == [117]
    columns = ("quantity", "effect", "method", "estimate", "lower", "upper")
    values = {row[:3]: row[3:] for row in at_stop[columns].rows()}
    for key, numbers in expected.items():
        assert values[key][: len(numbers)] == pytest.approx(numbers, abs=1e-4)


def test_an_alert_carries_the_unbiased_rate_its_exact_interval_and_the_relative_risk():
    x, y = [1, 0, 1, 0, 0, 1, 0, 1, 0], [1, 1, 0, 0, 0, 0, 0, 0, 1]
    alert = line_list(x, y, **limits(30, 3, 9)).alerts.row(0, named=True)
    assert [alert[k] for k in ("subjects", "cases", "partner_cases", "both_cases")] == [8, 4, 2, 1]
    assert (alert["estimate"], alert["expected"]) == pytest.approx((3 / 7, 0.8))
    assert alert["p_value"] == pytest.approx(stats.binom.sf(3, 8, 0.1))
    assert stats.binom.sf(3, 8, alert["lower"]) == pytest.approx(0.025)
    assert stats.binom.cdf(3, 7, alert["upper"]) == pytest.approx(0.025)
    assert alert["anytime_lower"] < alert["lower"] < alert["upper"] < alert["anytime_upper"]
    half = stats.norm.ppf(0.975) * np.sqrt((4 + 2 - 2) / (4 * 2))
    ratio = [alert[f"relative_risk{end}"] for end in ("", "_lower", "_upper")]
    assert ratio == pytest.approx([2, 2 / np.exp(half), 2 * np.exp(half)])


def test_an_empty_value_is_null_with_a_note_and_never_nan():
    found = line_list([1] * 9, [0] * 9, **limits(30, 3, 3))
    empty = found.estimates.filter(pl.col("estimate").is_null())
    assert set(empty["quantity"]) == {"correlation", "relative_risk", "inverse_relative_risk"}
    assert empty["note"].null_count() == 0
    assert found.estimates.select(pl.col(pl.Float64).is_finite().all()).row(0) == (True,) * 4
    assert found.alerts["relative_risk"].item() is None


def test_the_early_rule_alerts_sooner_on_a_large_excess():
    x, y = [1, 1, 0] * 30, [0] * 90
    early, flat = (
        line_list(x, y, rule=rule).alerts["subjects"].item() for rule in ("early", "exact")
    )
    assert early < flat / 2


@pytest.mark.parametrize(("as_of", "final"), [("2025-01-13", False), ("2025-01-14", True)])
def test_an_alert_does_not_wait_for_window_and_lag_but_no_alert_does(as_of, final):
    window = {"window_days": [0, 7]}
    found = analyse(
        daily(4),
        "id | term | onset \n s4 | Fever | 2025-01-04",
        as_of,
        events={"onset": "onset"},
        fever=window,
        rash=window,
        lag_days=2,
        pair=limits(4, 0, 0),
    )
    assert found.status["state"].to_list() == ["alert", "no_alert" if final else "monitoring"]
    assert found.alerts["provisional"].item() is not final
    assert set(found.estimates["provisional"]) == {not final}


@pytest.mark.parametrize(("cycles", "watched"), [(1, [4]), (2, [4, 4]), ("unlimited", [4, 4, 2])])
def test_subjects_past_the_last_cycle_are_said_not_to_be_watched(cycles, watched):
    found = analyse(daily(10), "id | term", pair=limits(4, 2, 2, cycles=cycles))
    assert found.status.filter(effect="rash")["subjects"].to_list() == watched
    unwatched = 10 - sum(watched)
    assert warned(found, f"{unwatched} later subjects are not being watched") == bool(unwatched)


def test_an_effect_past_its_own_horizon_or_in_no_pair_is_said_not_to_be_watched():
    keys = plan(fever=RATES, rash={"acceptable": 0.1, "unacceptable": 0.6}, pair={"limits": None})
    keys["effects"]["cough"] = {"terms": ["Cough"]}
    found = pairwatch.analyse(keys, frame(daily(20)), frame("id | term"))
    horizon = found.status.filter(effect="rash")["n"].item()
    assert warned(found, "test of rash", f"{20 - horizon} later subjects")
    assert warned(found, "cough is in no pair")


@pytest.mark.parametrize(("scope", "cycles"), [("pair", 1), ("pair", 4), ("plan", 1), ("plan", 3)])
def test_the_plan_wide_bound_adds_the_exact_sizes_and_scope_keeps_it_within_alpha(scope, cycles):
    found = analyse(
        "id | date | arm \n a | 2025-01-01 | A \n b | 2025-01-01 | B \n c | 2025-01-01 | C",
        "id | term",
        subjects={"strata": ["arm"], "where": {"arm": ["A", "B", "C"]}},
        fever=RATES,
        rash=RATES,
        pair={"limits": None, "cycles": cycles},
        alpha_scope=scope,
    )
    sizes = stats.binom.sf(found.status["k"], found.status["n"], 0.1)
    assert found.false_alert_bound == pytest.approx(cycles * sizes.sum())
    assert (found.false_alert_bound <= 0.05) == (scope == "plan")
    assert found.false_alert_bound <= 0.15


def test_alert_ids_are_those_that_ledgers_hold():
    # printf '["p", "x+y", "lot 1", 2, "x"]' | sha256sum
    assert alert_id("p", "x+y", "LOT 1", 2, "x") == "f756c2b1dcc498160b06"


def test_a_pair_listed_both_ways_round_is_warned_of():
    pairs = [{"x": x, "y": y} | limits(9, 1, 1) for x, y in (("fever", "rash"), ("rash", "fever"))]
    assert warned(analyse(daily(2), "id | term", pairs=pairs), "also listed as rash+fever")


@pytest.mark.parametrize("cycles", [3, "unlimited"])
@pytest.mark.parametrize(("unacceptable", "gap"), [(0.6, True), (0.305, False)])
def test_what_a_shorter_test_skips_is_a_gap_under_any_cycles(cycles, unacceptable, gap):
    rates = {"fever": RATES, "rash": RATES | {"unacceptable": unacceptable}}
    keys = plan(**rates, pair={"limits": None, "cycles": cycles}, subjects={"date": None})
    keys["effects"] = {name: {"column": name} | own for name, own in rates.items()}
    del keys["events"]
    subjects = pl.DataFrame({"id": range(100), "fever": False, "rash": False})
    found = pairwatch.analyse(keys, subjects)
    skipped = 100 - found.status.filter(effect="rash")["subjects"].sum()
    gaps = [notice.text for notice in found.notices if notice.code == "shorter-test-ended"]
    assert skipped and len(gaps) == gap
    assert all(f"{skipped} later subjects" in text and '"lasting"' in text for text in gaps)


def test_a_running_estimate_rests_on_the_subjects_whose_windows_have_run_out():
    found = analyse(
        "id | date | arm | rash\n"
        + "\n".join(
            f"{arm}{day} | 2025-01-{day:02d} | {arm} | {'' if day == 2 else 'no'}"
            for arm, days in (("a", range(1, 10)), ("b", range(3, 10)), ("c", range(7, 10)))
            for day in days
        ),
        "id | term | onset \n a1 | Fever | 2025-01-01 \n a6 | Fever | 2025-01-06",
        "2025-01-09",
        subjects={"strata": ["arm"]},
        events={"onset": "onset"},
        fever={"window_days": [0, 2]},
        rash={"terms": [], "column": "rash"},
        lag_days=1,
    )
    assert found.estimates["stratum", "effect", "subjects", "cases"].rows() == [
        ("a", "fever", 4, 1),
        ("a", "rash", 6, 0),
        ("b", "fever", 3, 0),
        ("b", "rash", 5, 0),
        ("c", "rash", 1, 0),
    ]
