import subprocess
import sys
from datetime import date

import pytest

from pipelines import api
from pipelines.report import render_report
from pipelines.report.panels import MOST_PANELS
from pipelines.warnings import Notice
from tests.pipelines.report.campaigns import every, many_pairs, outcome_of, plan_of
from tests.pipelines.report.pages import Page

# The 22nd fever is subject 110; by then there are 11 rashes, all in subjects with fever.
EXCESS = {"fever": every(5, 200), "rash": every(10, 200)}


@pytest.fixture
def report(tmp_path):
    def page(plan, sizes, cases, **keys):
        return Page(render_report(outcome_of(tmp_path, plan, sizes, cases, **keys)))

    return page


def test_the_opening_answers_the_three_questions(report):
    page = report(
        plan_of(pair={"cycles": 1}, lag_days=60), {"Lot A": 120}, {"fever": every(5, 120)}
    )
    assert "1 alert to review There are more cases of fever" in page.text("answer-alerts")
    assert "first run" in page.text("answer-changes")
    assert "No gap found" in page.text("answer-unwatched")
    alerts = page.text("alerts")
    # The unbiased estimate is 21 / 109.
    assert "22 cases in 110 subjects, against 5.5 expected. The estimated rate is 19.3% (" in alerts
    assert "fever in Lot A New Provisional" in alerts
    assert "no proof of cause" in alerts


def test_a_panel_has_its_charts_table_and_estimates(report):
    page = report(plan_of(), {"": 200}, EXCESS)
    fever, rash, walk, ellipse = page.charts
    assert "22 cases in 110 subjects" in fever
    assert "reached the alert level of 22" in fever
    assert "13 cases in 132 subjects, against 13.2 expected. It is below" in rash
    assert "fever stands at 22 (alert level 22) and rash at 11 (alert level 21)" in walk
    assert "fever 20% and rash 10%" in ellipse
    panel = page.text("panel-1")
    assert "rash Yes No Total fever Yes 11 11 22 No 0 88 88 Total 11 99 110" in panel
    assert "Rate of fever 19.3%" in panel
    assert "Ratio of fever to rash 2 " in panel
    assert "the cycle's 68 later subjects were not tested for it" in panel


@pytest.mark.parametrize(
    ("sizes", "keys", "answer"),
    [
        ({}, {}, "Nothing has been tested"),
        ({"": 0}, {}, "Nothing has been tested"),
        ({"": 3}, {}, "not yet an all-clear: 2 of 2 tests are still open"),
        ({"": 279}, {"lag_days": 60}, "not yet an all-clear"),
        ({"": 279}, {}, "All 2 tests ended without one"),
        ({"": 400}, {}, "but see what is not being watched"),
    ],
)
def test_the_lack_of_an_alert_is_not_oversold(report, sizes, keys, answer):
    assert answer in report(plan_of(**keys), sizes, {}).text("answer-alerts")


def test_a_full_but_provisional_test_says_what_it_waits_for(report):
    page = report(plan_of(lag_days=60), {"": 279}, {})
    assert "late reports could still raise an alert" in page.text("panel-1")
    assert "No oval can be drawn" in page.text("panel-1")


def test_subjects_past_the_last_cycle_are_on_the_first_screen(report):
    page = report(plan_of(), {"": 300}, {})
    assert "Yes: " in page.text("answer-unwatched")
    assert "21 later subjects" in page.text("unwatched")
    assert "21 subjects came after the last cycle" in page.text("panel-1")


def test_subjects_that_the_shorter_test_skips_are_owned_up_to(report):
    page = report(plan_of(pair={"cycles": "unlimited"}), {"": 300}, {})
    assert "Yes: 1 gap" in page.text("answer-unwatched")
    assert "147 later subjects are not being watched for it" in page.text("unwatched")
    assert "132 then skips 147 in each cycle" in page.text("promises")


def test_an_empty_group_is_a_gap(report):
    page = report(plan_of(), {"A": 50, "B": 0}, {})
    assert "Yes: " in page.text("answer-unwatched")
    assert "B fever: ◆ No subjects" in page.text("pairs")


def test_notices_of_every_kind_are_shown_and_flagged_at_the_top(report):
    notices = [
        Notice("stale-data", kind, f"About {kind}.") for kind in ("data", "design", "delivery")
    ]
    page = report(plan_of(), {"": 9}, {}, notices=notices)
    for kind, section in (("data", "quality"), ("design", "promises"), ("delivery", "delivery")):
        assert f"About {kind}." in page.text(section)
        assert f"{kind} warning" in page.text("answer-changes") + page.text("answer-unwatched")


def test_night_by_night_changes(report):
    plan, sizes, rash = plan_of(lag_days=40), {"": 200}, {"rash": every(10, 200)}
    report(plan, sizes, EXCESS)
    same = report(plan, sizes, EXCESS)
    assert "No change in alerts" in same.text("answer-changes")
    assert "New" not in same.text("alerts")

    late = rash | {"fever": [1, *every(5, 200)]}
    moved = report(plan, sizes, late, as_of=date(2025, 5, 1))
    assert "1 revised" in moved.text("answer-changes")
    assert "rests on 22 cases in 105 subjects" in moved.text("changes")
    assert "before, 22 cases in 110 subjects" in moved.text("changes")
    assert "no longer provisional" in moved.text("changes")

    gone = report(plan, sizes, rash, as_of=date(2025, 5, 2))
    assert "1 withdrawn" in gone.text("answer-changes")
    assert "Withdrawn: fever" in gone.text("changes")
    history = gone.text("history")
    assert history.index("Withdrawn") < history.index("Revised") < history.index("Raised")


def test_a_new_alert_comes_before_a_stronger_old_one(report):
    plan, sizes, old = plan_of(), {"old": 120, "fresh": 120}, every(1, 30)
    report(plan, sizes, {"fever": old})
    alerts = report(plan, sizes, {"fever": old + every(5, 240, after=120)}).text("alerts")
    assert alerts.index("fever in fresh New") < alerts.index("fever in old")


def test_a_retired_alert_stands_without_its_design(report):
    report(plan_of([("fever", "rash"), ("ache", "chill")]), {"": 120}, {"fever": every(5, 120)})
    page = report(plan_of([("ache", "chill")]), {"": 120}, {})
    assert "fever No longer checked" in page.text("alerts")
    assert "Yes: " in page.text("answer-unwatched")
    assert "fever+rash (1 alert)" in page.text("pairs")
    assert not any("fever" in chart for chart in page.charts)


def test_the_bound_owns_up_to_retired_pairs(report):
    both = plan_of([("fever", "rash"), ("ache", "chill")])
    assert "retired" not in report(both, {"": 200}, EXCESS).text("promises")
    page = report(plan_of([("ache", "chill")]), {"": 200}, {})
    assert "It leaves out retired pairs" in page.text("promises")


@pytest.mark.parametrize(
    ("basis", "words"),
    [("exposed", "was exposed on 1 March 2025"), ("reports", "was received on 1 March 2025")],
)
def test_the_date_of_an_alert_is_called_what_it_is(report, basis, words):
    assert words in report(plan_of(basis=basis), {"": 200}, EXCESS).text("alerts")


def test_an_estimate_without_an_interval_keeps_its_method(report):
    assert "– (Wald)" in report(plan_of(), {"": 200}, {"fever": every(5, 200)}).text("details")


def test_given_limits_without_rates(report):
    limits = {"limits": {"n": 150, "k_x": 9, "k_y": 30}}
    page = report(plan_of(rates=[(None, None)] * 2, pair=limits), {"": 200}, EXCESS)
    assert "10 cases in 50 subjects. The estimated rate" in page.text("alerts")
    assert "unknown, because an effect has no acceptable rate" in page.text("promises")
    assert len(page.charts) == 4
    assert "None" not in page.text()


def test_a_rising_limit_is_described_where_it_was_crossed(tmp_path):
    outcome = outcome_of(tmp_path, plan_of(pair={"rule": "early"}), {"": 200}, EXCESS)
    (alert,) = outcome.alerts.to_dicts()
    page = Page(render_report(outcome))
    assert alert["cases"] < outcome.findings.designs["fever+rash"].x.boundary.limit
    assert f"reached the alert level of {alert['cases']}." in page.charts[0]
    assert "rising to" in page.text("promises")


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"simulated": True}, "Simulated data"), ({"basis": "reports"}, "is a share of reports")],
)
def test_the_header_says_what_kind_of_data_this_is(tmp_path, keys, words):
    for name, plan in (("with", plan_of(**keys)), ("without", plan_of())):
        (tmp_path / name).mkdir()
        page = Page(render_report(outcome_of(tmp_path / name, plan, {"": 200}, EXCESS)))
        assert (words in page.text("header")) == (name == "with")


@pytest.mark.slow
def test_each_of_a_dozen_groups_gets_every_chart(tmp_path):
    page = Page(render_report(many_pairs(tmp_path, 4, dict.fromkeys("ABC", 279))))
    assert len(page.charts) == 12 * 4
    ids = page.values("id")
    assert len(ids) == len(set(ids))
    assert {link[1:] for link in page.values("href") if link.startswith("#")} <= set(ids)


def test_an_early_cycle_with_an_alert_is_charted_before_the_latest(report):
    page = report(plan_of(pair={"cycles": "unlimited"}), {"": 279 * 3 + 5}, EXCESS)
    assert "cycle 1 of 4" in page.text("panel-1")
    assert "1 alert in 4 tests" in page.text("pairs")
    assert "3 more cycles are in status.csv" in page.text("charts")


@pytest.mark.slow
def test_when_quiet_groups_are_too_many_the_nearest_to_an_alert_is_charted_first(report):
    sizes = {f"site {i}": 100 for i in range(MOST_PANELS + 1)}
    page = report(plan_of(), sizes, {"fever": every(5, 800, after=700)})
    assert "in site 7 " in page.text("panel-1")
    assert "1 more cycle is in status.csv" in page.text("charts")


@pytest.mark.slow
def test_warming_up_loads_the_libraries_but_not_pyplot():
    code = (
        "import sys; from pipelines.report import warm_up; warm_up();"
        "print(*(name in sys.modules for name in ('matplotlib', 'jinja2', 'matplotlib.pyplot')))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["True", "True", "False"]


@pytest.mark.slow
def test_hundreds_of_pairs_stay_small_and_hide_no_pair_with_an_alert(tmp_path):
    notices = [Notice("stale-data", "unwatched", f"Gap {i}: " + "x" * 50_000) for i in range(500)]
    outcome = many_pairs(tmp_path, 300, dict.fromkeys("ABCD", 279 * 7), notices=notices)
    html = render_report(outcome)
    page, alerts = Page(html), outcome.alerts
    assert len(html.encode()) < 10_000_000
    assert len(alerts) > 300
    assert f"{len(alerts):,} alerts to review" in page.text("answer-alerts")
    assert f"{len(alerts) - 12 - 100} more alerts are in alerts.csv" in page.text("further")
    # 8,400 cycles, at sizes of 0.024640 and 0.02213.
    assert "chance alone could raise about 393 alerts" in page.text("alerts")
    # Those 500, and one for the shorter test of each pair.
    assert "740 more warnings are in run.json" in page.text("unwatched")
    assert len(page.charts) <= 4 * MOST_PANELS
    pair_summary = page.text("pairs")
    assert all(f" x{i}+y{i} " in pair_summary for i in range(300))
    assert pair_summary.count("▲") == alerts.select("pair", "effect").n_unique()
    strongest = alerts.sort("p_value").row(0, named=True)
    assert f"{strongest['effect']} in {strongest['stratum']}" in page.text("alerts")


def test_the_same_outcome_gives_the_same_page_whatever_was_drawn_between(tmp_path):
    outcome = many_pairs(tmp_path, 1, {"": 500})
    first = render_report(outcome)
    (tmp_path / "other").mkdir()
    render_report(outcome_of(tmp_path / "other", plan_of(), {"": 200}, EXCESS))
    assert render_report(outcome) == first


def test_rejected_rows_are_counted_but_no_id_or_cell_is_shown(tmp_path):
    rows = [f"PATIENT{i},2025-01-15,{'yes' if i % 2 else 'no'},no" for i in range(99)]
    rows += [rows[0], "PATIENT99,SECRETCELL,no,no"]
    (tmp_path / "doses.csv").write_text("\n".join(["id,given,fever,rash", *rows]))
    (tmp_path / "plan.toml").write_text(
        'name = "p"\nsubjects = { path = "doses.csv", id = "id", date = "given" }\n'
        'effects.fever = { column = "fever", acceptable = 0.05, unacceptable = 0.1 }\n'
        'effects.rash = { column = "rash", acceptable = 0.1, unacceptable = 0.2 }\n'
        'pairs = [{ x = "fever", y = "rash" }]\n'
    )
    api.run(tmp_path / "plan.toml", out=tmp_path / "out")
    html = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "subjects 101 99 0 1 1" in Page(html).text("rows")
    assert "SECRETCELL" in (tmp_path / "out" / "rejected.csv").read_text()
    assert "SECRETCELL" not in html
    assert "PATIENT" not in html


def test_the_xanomeline_trial(shared, tmp_path):
    api.run(shared / "plans" / "xanomeline.toml", out=tmp_path)
    page = Page((tmp_path / "report.html").read_text("utf-8"))
    assert "4 alerts to review" in page.text("answer-alerts")
    assert "13 cases in 24 subjects, against 3.6 expected" in page.text("alerts")
    assert "Placebo" not in page.text("alerts")
    assert len(page.charts) == 12
