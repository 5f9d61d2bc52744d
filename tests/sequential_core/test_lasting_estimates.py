import numpy as np
import pytest
from scipy import integrate, optimize, stats

from sequential_core import (
    Days,
    DesignError,
    LastingDesign,
    estimate_rate,
    estimate_ratio,
    watch_days,
)

DESIGN = LastingDesign(2, 0.025)
pytestmark = pytest.mark.filterwarnings("error")


def values(found):
    return np.array([found.estimate, found.lower, found.upper]).T


def integrated_interval(log_likelihood, peak):
    """The 95% interval of design ratio 2, by numerical integration of the documented mixture."""
    shape, halves = np.log(2) ** -2, 0.5 ** np.arange(9)
    grid = np.linspace(-14, 8, 8001)
    parts = [stats.gamma.pdf(np.exp(grid), shape, scale=2 / shape)]
    parts += [stats.expon.pdf(np.exp(grid), scale=2 * 10.0**k) for k in (0, 1, 2, 3, 4, 6, 12, 24)]
    density = halves @ parts / halves.sum() * np.exp(grid)
    floor = np.log(0.05 * integrate.trapezoid(np.exp(log_likelihood(grid)) * density, grid))
    ends = (optimize.brentq(lambda v: log_likelihood(v) - floor, peak, far) for far in (-30, 30))
    return np.exp(list(ends))


@pytest.mark.parametrize(("cases", "expected"), [(1, 0.01), (3, 9), (20, 10), (300, 280)])
def test_the_poisson_interval_is_the_mixtures(cases, expected):
    found = estimate_ratio(DESIGN, Days.poisson([cases], expected), 0, 0)
    peak = np.log(cases / expected)
    ends = integrated_interval(lambda v: cases * v - np.expm1(v) * expected, peak)
    assert values(found)[0] == pytest.approx([cases / expected, *ends], rel=1e-4)


def test_the_odds_ratio_is_the_likeliest_and_its_interval_just_holds_the_mixtures():
    n, p = np.array([30, 10, 25]), np.array([0.1, 0.6, 0.3])
    found = estimate_ratio(DESIGN, Days.binomial([20, 7], n, p, rows=[0, 1, 0]), 0, 1)
    odds = found.estimate[0]
    assert (n * odds * p / (1 + (odds - 1) * p)).sum() == pytest.approx(27)
    lower, upper = integrated_interval(
        lambda v: 27 * v - np.log1p(np.multiply.outer(np.expm1(v), p)) @ n, np.log(odds)
    )
    assert 0.95 * lower < found.lower[0] < lower and upper < found.upper[0] < 1.05 * upper


def test_no_data_no_case_and_all_cases():
    days = Days.binomial([0, 4, 3, 2], [9, 4, 5, 2], [0.5, 0.4, 0.5, 1], settled=np.arange(4) != 2)
    empty, none, every, unsettled, sure = values(
        estimate_ratio(DESIGN, days, [4, 0, 1, 2, 3], [3, 0, 1, 2, 3])
    )
    np.testing.assert_equal([empty, unsettled, sure], [[np.nan, 0, np.inf]] * 3)
    assert none[0] == none[1] == 0 < none[2] < 2
    assert 0 < every[1] < every[0] == every[2] == np.inf
    nobody, none, every = values(estimate_rate(DESIGN, 0.1, [0, 50, 50], [0, 0, 50]))
    np.testing.assert_equal(nobody, [np.nan, 0, 1])
    assert none[0] == none[1] == 0 < none[2] < 0.2 and 0.7 < every[1] < every[0] == every[2] == 1
    assert values(estimate_ratio(DESIGN, days, [], [])).shape == (0, 3)


def test_every_way_to_give_the_same_trials_gives_one_estimate():
    cases, n, settled = [3, 9, 50], [100, 200, 70], [True, True, False]
    one = estimate_ratio(DESIGN, Days.binomial(cases, n, 0.02, settled=settled), 0, 2)
    assert (one.cases[0], one.expected[0]) == (12, 6)
    for days in (
        Days.binomial(cases, n, [0.02, 0.02, 0.9], settled=settled),
        Days.binomial(cases, [70, 150, 100, 50], 0.02, rows=[2, 1, 0, 1], settled=settled),
    ):
        assert values(estimate_ratio(DESIGN, days, 0, 2)) == pytest.approx(values(one))
    odds = values(one) * 0.02 / 0.98
    assert values(estimate_rate(DESIGN, 0.02, 300, 12)) == pytest.approx(odds / (1 + odds))


@pytest.mark.parametrize("ratio", [1.001, 2, 1e6])
@pytest.mark.parametrize("acceptable", [1e-9, 0.01, 0.99])
def test_extreme_counts_give_ordered_ends(ratio, acceptable):
    sizes = [1, 2, 30, 10**4, 10**8, 10**12]
    n, x = np.array([(n, x) for n in sizes for x in (0, 1, n // 100, n // 2, n - 1, n)]).T
    found = estimate_rate(LastingDesign(ratio), acceptable, n, x)
    # Each end lies beyond the one-sided 95% bound for a single look.
    once = [
        stats.binomtest(int(k), int(m), k / m).proportion_ci(0.9)
        for m, k in zip(n[:24], x[:24], strict=True)
    ]
    assert (found.lower[:24] <= [end.low + 1e-12 for end in once]).all()
    assert (found.upper[:24] >= [end.high - 1e-12 for end in once]).all()
    assert ((found.lower <= x / n) & (x / n <= found.upper)).all()
    assert (found.upper - found.lower)[n == 10**12].max() < 0.01


@pytest.mark.parametrize("truth", [0.5, 2, 20])
@pytest.mark.parametrize("shape", ["poisson", "binomial"])
def test_simulated_intervals_cover_at_every_look_at_once(shape, truth):
    random, runs, length = np.random.default_rng(5), 400, 40
    chance = random.random(runs * length) / 3
    if shape == "poisson":
        days = Days.poisson(random.poisson(3 * chance * truth), 3 * chance)
    else:
        cases = random.binomial(3, truth * chance / (1 + (truth - 1) * chance))
        days = Days.binomial(cases, 3, chance)
    last = np.arange(runs * length)
    found = estimate_ratio(DESIGN, days, last - last % length, last, level=0.8)
    missed = ((found.lower > truth) | (found.upper < truth)).reshape(runs, length).any(axis=1)
    assert 0 < missed.mean() < 0.2


def test_the_interval_at_an_early_alert_usually_excludes_the_acceptable():
    cases = np.random.default_rng(6).poisson(0.5, 300 * 200)
    days = Days.poisson(cases, 0.25, lengths=[200] * 300)
    cycles = watch_days(DESIGN, days)
    found = estimate_ratio(DESIGN, days, cycles.first[cycles.alerted], cycles.alert[cycles.alerted])
    assert (found.lower > 1).mean() > 0.8


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda days: estimate_ratio(DESIGN, days, 0, 2), "rows 0 to 2; give rows from 0 to 1"),
        (lambda days: estimate_ratio(DESIGN, days, -1, 1), "rows -1 to 1"),
        (lambda days: estimate_ratio(DESIGN, days, 2, 0), "at least first - 1"),
        (lambda days: estimate_ratio(DESIGN, days, [0, 1], [1]), "one length"),
        (lambda days: estimate_ratio(DESIGN, days, 0, 1, level=95), "level is 95"),
        (lambda days: estimate_rate(DESIGN, 0.1, 3, 4), "from 0 to subjects"),
        (lambda days: estimate_rate(DESIGN, 0, 3, 1), "acceptable is 0"),
    ],
)
def test_bad_questions_are_refused_with_their_cause(call, cause):
    with pytest.raises(DesignError, match=cause):
        call(Days.poisson([1, 2], 1.0))
