import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from pytest import approx
from scipy.special import betainc
from scipy.stats import binom, nbinom

from sequential_core import Boundary, DesignError, JointModel, design_pair, feasible_correlations
from tests.sequential_core.oracles import designs, models, pair_lattice, pair_of

FIGURE_3 = design_pair(limits=(121, 19, 18))


@pytest.mark.slow
@settings(max_examples=400)
@given(designs, models())
@example(design_pair((0.15, 0.35), (0.03, 0.13), rule="early"), (0.2, 0.1, 0.3))
@example(design_pair((0.4, 0.6), (0.3, 0.6), rule="early"), (0.5, 0.45, -0.3))
@example(design_pair((0.15, 0.35), (0.03, 0.13)), (0.2, 0.1, -0.1))
@example(pair_of(Boundary(110, 70, (108,)), Boundary(5, 2)), (0.1, 0.2, 0.2))
def test_every_figure_matches_the_lattice(design, model):
    found, lattice = design.evaluate(*model), pair_lattice(design, *model)
    subjects = np.arange(1, design.horizon + 1)
    alerts, asn = lattice.alert_at.sum(axis=0), lattice.stop_at @ subjects
    split = (found.x_first, found.y_first, found.both_at_once)
    assert split == approx(lattice.alert_at.sum(axis=1), abs=1e-12)
    assert found.power == approx(alerts.sum(), abs=1e-12)
    assert found.alert_at(subjects) == approx(alerts, abs=1e-12)
    assert found.alert_by(subjects) == approx(alerts.cumsum(), abs=1e-12)
    assert found.stop_at(subjects) == approx(lattice.stop_at, abs=1e-12)
    assert found.asn == approx(asn, abs=1e-10)
    assert found.variance == approx(lattice.stop_at @ (subjects - asn) ** 2, abs=1e-9)
    if alerts.sum() > 1e-6:
        assert found.subjects_to_alert == approx(alerts @ subjects / alerts.sum())
    estimators = (found.estimator_x, found.estimator_y)
    assert [e.mean for e in estimators] == approx(lattice.means, abs=1e-11)
    assert [e.variance for e in estimators] == approx(lattice.variances, abs=1e-11)
    assert found.asn_bounds.lower - 1e-9 <= asn <= found.asn_bounds.upper + 1e-9


def test_figure_3():
    assert FIGURE_3.evaluate(0.05, 0.1, 0.1).power == approx(0.0321, abs=5e-5)
    assert FIGURE_3.evaluate(0.1, 0.2, 0.1).power == approx(0.9065, abs=5e-5)


def test_one_horizon_for_both_blinds_the_rarer_effect():
    # By independent enumeration: X alone doubles, and the paper's design hardly notices.
    assert FIGURE_3.evaluate(0.1, 0.1, 0.1).power == approx(0.0482, abs=5e-5)


# The paper's Table 2: upper, exact and lower at correlation 0.1, then upper and exact at -0.1.
@pytest.mark.parametrize(
    ("rates", "positive", "negative"),
    [
        ((0.05, 0.1), (120.6654, 120.6653, 120.6653), None),
        ((0.1, 0.1), (120.6654, 120.5080, 120.5052), (120.5052, 120.5035)),
        ((0.05, 0.2), (93.8602, 93.8602, 93.8602), (93.8602, 93.8602)),
        ((0.1, 0.2), (93.8602, 93.8397, 93.8282), (93.8282, 93.8140)),
        ((0.05, 0.25), (75.9630, 75.9630, 75.9630), (75.9630, 75.9630)),
        ((0.25, 0.1), (79.9251, 79.9165, 79.9095), (79.9095, 79.8995)),
        ((0.25, 0.25), (75.9630, 69.7126, 69.2791), (69.2791, 68.8663)),
    ],
)
def test_table_2(rates, positive, negative):
    at = FIGURE_3.evaluate(*rates, 0.1)
    assert (at.asn_bounds.upper, at.asn, at.asn_bounds.lower) == approx(positive, abs=3e-4)
    if negative is None:
        with pytest.raises(DesignError, match=r"give one from -0\.07647\d* to 0\.6882"):
            FIGURE_3.evaluate(*rates, -0.1)
    else:
        at = FIGURE_3.evaluate(*rates, -0.1)
        assert (at.asn_bounds.upper, at.asn) == approx(negative, abs=3e-4)


def test_u1_and_u2_match_the_papers_closed_form():
    def closed_form(n, k, rate):
        return n * betainc(n - k, k + 1, 1 - rate) + (k + 1) / rate * betainc(k + 2, n - k, rate)

    bounds = FIGURE_3.evaluate(0.15, 0.2, 0.1).asn_bounds
    assert (bounds.u1, bounds.u2) == approx((closed_form(121, 19, 0.15), closed_form(121, 18, 0.2)))


# The paper's Table 3: a row of variances and a row of CVs for each rate of X.
TABLE_3 = {
    0.02: ((3.7e-10, 6.1436, 295.2041, 224.175, 71.25), (1.6e-7, 0.0205, 0.1831, 0.1971, 0.1777)),
    0.05: ((0.0002, 6.1438, 295.2041, 224.175, 71.25), (0.0001, 0.0205, 0.1831, 0.1971, 0.1777)),
    0.1: ((2.7969, 8.7733, 294.6476, 224.0743, 71.25), (0.0138, 0.0246, 0.1829, 0.1971, 0.1777)),
    0.25: (
        (232.798, 232.4461, 176.0087, 139.2098, 68.8701),
        (0.1909, 0.1908, 0.1738, 0.1692, 0.1751),
    ),
    0.4: ((75.0, 75.0, 74.082, 69.6496, 43.5088), (0.1732, 0.1732, 0.1723, 0.168, 0.1496)),
}


@pytest.mark.parametrize("rate_x", TABLE_3)
def test_table_3(rate_x):
    row = [FIGURE_3.evaluate(rate_x, rate_y, 0.1) for rate_y in (0.02, 0.1, 0.2, 0.25, 0.4)]
    assert [at.variance for at in row] == approx(TABLE_3[rate_x][0], abs=3e-4)
    assert [at.cv for at in row] == approx(TABLE_3[rate_x][1], abs=1e-4)


def test_a_tiny_variance_keeps_its_digits():
    # Table 3's first cell, with a third digit from independent enumeration.
    assert FIGURE_3.evaluate(0.02, 0.02, 0.1).variance == approx(3.76e-10, abs=5e-13)


def test_table_4s_cell_for_a_relative_risk_of_two():
    design = design_pair((0.1, 0.2), (0.05, 0.1), rule="paper")
    rates = np.arange(0.05, 0.4, 0.005)
    worst = max(abs(design.evaluate(x, 0.05, 0.1).estimator_x.relative_bias) for x in rates)
    assert 100 * worst == approx(4.1259, abs=2e-3)


# Section 6's designs, by independent enumeration.
@pytest.mark.parametrize(
    ("n", "k", "rates", "correlation", "errors"),
    [
        (324, 42, (0.1, 0.16), 0.4521, (0.0625, 0.0194)),
        (117, 57, (0.4, 0.55), 0.4521, (0.0415, 0.0305)),
        (243, 33, (0.1, 0.17), 0.2529, (0.0550, 0.0156)),
        (117, 46, (0.31, 0.45), 0.2529, (0.0426, 0.0286)),
    ],
)
def test_exact_error_rates_of_the_papers_examples(n, k, rates, correlation, errors):
    size, power = (design_pair(limits=(n, k, k)).evaluate(r, r, correlation).power for r in rates)
    assert (size, 1 - power) == approx(errors, abs=5e-5)


# Horizons 279 and 132, by independent enumeration.
@pytest.mark.parametrize(
    ("rates", "power", "asn", "variance"),
    [
        ((0.05, 0.1), 0.045944, 274.9675, 556.2822),
        ((0.1, 0.1), 0.904306, 215.4700, 1709.3041),
        ((0.05, 0.2), 0.905033, 117.9612, 3004.9794),
        ((0.1, 0.2), 0.988570, 112.5471, 1681.4591),
    ],
)
def test_unequal_horizons(rates, power, asn, variance):
    at = design_pair((0.05, 0.1), (0.1, 0.2)).evaluate(*rates, 0.1)
    assert at.power == approx(power, abs=5e-7)
    assert (at.asn, at.variance) == approx((asn, variance), abs=5e-5)


def test_half_a_million_subjects_match_a_direct_sum():
    n, k, x, y = 473_531, 9, 3e-5, 2e-5
    subjects = np.arange(1, n + 1)
    going = binom.cdf(k, subjects - 1, x) * binom.cdf(k, subjects - 1, y)
    at = design_pair(limits=(n, k, k)).evaluate(x, y)
    assert at.asn == approx(going.sum(), rel=1e-11)
    assert at.variance == approx((2 * subjects - 1) @ going - going.sum() ** 2, rel=1e-9)

    alone = design_pair(limits=(n, k, k)).evaluate(x, 0).estimator_x
    values = np.concatenate([(k + 1) / subjects, np.arange(k + 1) / n])
    chances = np.concatenate(
        [nbinom.pmf(subjects - k - 1, k + 1, x), binom.pmf(range(k + 1), n, x)]
    )
    assert alone.mean == approx(chances @ values, rel=1e-10, abs=0)
    assert alone.variance == approx(chances @ (values - chances @ values) ** 2, rel=1e-9, abs=0)
    # By independent enumeration, the sample proportion is 10.5% too high here.
    assert alone.relative_bias == approx(0.105, abs=5e-4)


@pytest.mark.parametrize("rule", ["exact", "early"])
def test_billions_of_subjects_keep_their_precision(rule):
    design = design_pair((1e-8, 2e-8), (1e-7, 3e-7), rule=rule)
    assert design.horizon > 10**9
    at = design.evaluate(2e-8, 3e-7)
    assert 1 - at.power == approx((1 - design.x.power) * (1 - design.y.power), rel=1e-10)
    # A partner that never occurs leaves the effect's own figures.
    assert design.evaluate(2e-8, 0).asn == approx(design.x.asn, rel=1e-11)


def test_a_stop_far_before_the_horizon_keeps_its_variance():
    at = design_pair(limits=(10**10, 20, 20)).evaluate(0.5, 0)
    assert (at.asn, at.variance) == approx((21 + nbinom.mean(21, 0.5), nbinom.var(21, 0.5)))


@given(models())
def test_the_feasible_range_ends_where_a_cell_empties(model):
    x, y, _ = model
    spread = math.sqrt(x * (1 - x) * y * (1 - y))
    for end in feasible_correlations(x, y):
        both = x * y + end * spread
        cells = (both, x - both, y - both, 1 - x - y + both)
        assert min(cells) == approx(0, abs=1e-12)
        found = JointModel(x, y, end)
        assert (found.both, found.x_only, found.y_only, found.neither) == approx(cells, abs=1e-12)


@pytest.mark.parametrize("model", [(0.8, 0.8, -0.5), (0.01, 0.5, 0.2), (0.1, 0.1, math.nan)])
def test_an_infeasible_correlation_is_refused(model):
    # The first passes the paper's Condition A, but makes P(neither) negative.
    with pytest.raises(DesignError, match="not feasible") as refusal:
        FIGURE_3.evaluate(*model)
    *_, least, _, most = str(refusal.value).removesuffix(".").split()
    for end in (least, most):
        JointModel(*model[:2], float(end))
