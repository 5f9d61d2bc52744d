import numpy as np
import pytest
from scipy import stats

from pipelines.errors import InputError
from pipelines.report import write_design_report
from pipelines.report.comparison import own_bias, rates_of_interest
from pipelines.report.design_page import MOST_CHARTED
from sequential_core import design_pair
from tests.pipelines.report.pages import Page

PAPER = design_pair((0.05, 0.1), (0.1, 0.2))


@pytest.fixture
def report(tmp_path):
    def page(designs):
        write_design_report(tmp_path / "new" / "design.html", designs)
        return Page((tmp_path / "new" / "design.html").read_text("utf-8"))

    return page


def test_the_rules_stand_side_by_side_with_their_charts(report):
    page = report({("fever", "myalgia"): PAPER})
    text = page.text("design-1")
    # R's clinfun::ph2single(0.05, 0.1, 0.025, 0.1) gives n = 279, r = 21, 0.02464 and 0.9027.
    assert "exact Chosen 22 279 2.46% 90.3%" in text
    assert "below what was asked" in text[text.index("paper 21 121") : text.index("early 5 rising")]
    assert "Only fever unacceptable 10% and 10% 90.5%" in text
    for subject in ("raise an alert", "Chance of an alert", "Average subjects,", "Overstatement"):
        charts = [chart for chart in page.charts if subject in chart]
        assert len(charts) == 2
        assert all(rule in chart for chart in charts for rule in ("exact", "paper", "early"))
    assert any("equal chance" in chart for chart in page.charts)


@pytest.mark.parametrize("limits", [(121, 19, 18), (1, 0, 3), (10**9, 0, 5)])
def test_given_limits_need_no_rates(report, limits):
    page = report({("x", "y"): design_pair(limits=limits)})
    assert len(page.charts) == 10
    assert "To compare the rules, give both rates" in page.text()
    assert "None" not in page.text()


def test_a_horizon_of_millions_says_what_it_leaves_out(report):
    page = report({("x", "y"): design_pair((1e-5, 3e-5), (1e-5, 1.2e-5))})
    assert "10 per million 30 per million 10 473,531" in page.text("promises")
    assert "Left out for early" in page.text()
    assert len(page.charts) == 10


def test_a_rule_that_cannot_be_designed_is_explained(report):
    page = report({("x", "y"): design_pair((0.01, 0.0104), (0.02, 0.021))})
    assert "No design under early: " in page.text()


@pytest.mark.slow
def test_many_pairs_are_all_listed_and_equal_designs_are_charted_once(report):
    designs = {(f"x{i}", f"y{i}"): design_pair(limits=(100 + i % 50, 5, 5)) for i in range(300)}
    page = report(designs)
    assert len(page.charts) == 10 * MOST_CHARTED
    assert "5 other pairs have this same design" in page.text()
    assert f"{300 - 6 * MOST_CHARTED} pairs have no charts here" in page.text()
    assert "x299 with y299" in page.text("promises")


def test_an_unwritable_path_is_the_users_to_mend(tmp_path):
    with pytest.raises(InputError, match="Cannot write the design report"):
        write_design_report(tmp_path, {("x", "y"): design_pair(limits=(9, 2, 2))})


def test_the_bias_is_that_of_a_plain_sum_over_all_stops():
    rate, n, k = 0.1, 279, 21
    alerts, quiet = np.arange(k + 1, n + 1), np.arange(k + 1)
    mean = stats.nbinom.pmf(alerts - k - 1, k + 1, rate) @ ((k + 1) / alerts)
    mean += stats.binom.pmf(quiet, n, rate) @ (quiet / n)
    assert own_bias(PAPER.x, rate) == pytest.approx(mean / rate - 1)


@pytest.mark.parametrize("rates", [(0.05, 0.1), (1e-5, 1.2e-5), (1e-4, 0.05), (0.9, 0.99)])
def test_the_curves_span_both_rates(rates):
    low, high = rates_of_interest(design_pair(rates, rates).x)
    assert 0 < low < rates[0] < rates[1] <= high < 1
