import numpy as np
import pytest
from hypothesis import given, settings
from pytest import approx
from scipy.special import betaln
from scipy.stats import binom, binomtest, nbinom

from sequential_core import (
    Boundary,
    DesignError,
    EffectDesign,
    anytime_interval,
    design_pair,
    stop_inference,
)
from tests.sequential_core.oracles import boundaries, effect_stops

RATES = (1e-6, 1e-5, 3e-5, 1e-4, 1e-3, 2e-3, 0.01, 0.1, 0.5)


def check_promises(found, chance, rate):
    assert chance.sum() == approx(1, rel=1e-9)
    assert chance @ found.estimate == approx(rate, rel=1e-9, abs=0)
    assert chance @ (found.lower > rate) <= 0.025 + 1e-9
    assert chance @ (found.upper < rate) <= 0.025 + 1e-9


def test_no_bias_and_full_coverage_over_every_stop_of_a_rare_effect():
    n, k = 473_531, 9
    alerts, counts = np.arange(k + 1, n + 1), np.arange(k + 1)
    subjects = np.concatenate([alerts, np.full(k + 1, n)])
    cases = np.concatenate([np.full(len(alerts), k + 1), counts])
    found = stop_inference(EffectDesign(Boundary(n, k)), subjects, cases, cases > k)

    def chances(rate):
        return np.concatenate([nbinom.pmf(alerts - k - 1, k + 1, rate), binom.pmf(counts, n, rate)])

    for rate in RATES:
        check_promises(found, chances(rate), rate)
    # The Wald interval's coverage, by independent enumeration, is why these methods exist.
    plain = cases / subjects
    half = 1.959964 * np.sqrt(plain * (1 - plain) / subjects)
    covered = [chances(rate) @ (abs(plain - rate) <= half) for rate in (2e-6, 2e-5)]
    assert covered == approx([0.612, 0.904], abs=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rates", "options"),
    [
        ((0.001, 0.002), {}),
        ((2e-5, 2e-4), {"min_cases": 2}),
        ((0.4, 0.5), {}),
        ((0.05, 0.1), {"alpha": 1e-8}),
    ],
)
def test_no_bias_and_full_coverage_over_every_stop_of_the_early_rule(rates, options):
    effect = design_pair(rates, rates, rule="early", **options).x
    assert effect.boundary.rises
    *stops, at_acceptable = effect_stops(effect.boundary, rates[0])
    found = stop_inference(effect, *stops)
    assert found.p_value == approx(np.cumsum(at_acceptable), rel=1e-8, abs=1e-300)
    for rate in RATES:
        check_promises(found, effect_stops(effect.boundary, rate)[3], rate)


@settings(max_examples=60)
@given(boundaries())
def test_interval_ends_and_p_values_solve_the_stagewise_equations(boundary):
    *stops, chance = effect_stops(boundary, 0.3)
    found = stop_inference(EffectDesign(boundary, acceptable=0.3), *stops, level=0.9)
    assert found.p_value == approx(np.cumsum(chance))
    assert (found.upper[0], found.lower[-1]) == (1, 0)
    for at in range(len(chance) - 1):
        assert effect_stops(boundary, found.lower[at])[3][: at + 1].sum() == approx(0.05)
        assert effect_stops(boundary, found.upper[at + 1])[3][at + 1 :].sum() == approx(0.05)
    assert found.unbiased == (boundary.first_limit > 0)
    if found.unbiased:
        assert chance @ found.estimate == approx(0.3)
    else:
        assert found.estimate == approx(stops[1] / stops[0])


@pytest.mark.parametrize("cases", [0, 1, 12])
def test_at_a_flat_horizon_the_interval_is_clopper_pearson(cases):
    found = stop_inference(EffectDesign(Boundary(48, 12), 0.15), 48, cases, False)
    assert (found.lower, found.upper) == approx(tuple(binomtest(cases, 48).proportion_ci()))
    assert found.p_value == approx(binomtest(cases, 48, 0.15, alternative="greater").pvalue)


@pytest.mark.parametrize("rule", ["exact", "early"])
@pytest.mark.parametrize("rates", [(0.01, 0.02), (0.4, 0.5)])
def test_a_result_does_not_depend_on_the_other_stops_to_the_last_digit(rule, rates):
    # Otherwise an alert could appear revised just because a later cycle had ended.
    effect = design_pair(rates, rates, rule=rule).x
    stops = effect_stops(effect.boundary, rates[0])[:3]

    def results(subjects, cases, alerted):
        found = stop_inference(effect, subjects, cases, alerted)
        anytime = anytime_interval(effect, subjects, cases)
        return np.array([found.estimate, found.lower, found.upper, found.p_value, *anytime])

    together = results(*stops)
    for at in range(0, len(stops[0]), 13):
        assert results(*(column[at] for column in stops)).tolist() == together[:, at].tolist()


def test_stops_keep_their_order_and_repeats():
    effect = EffectDesign(Boundary(48, 12))
    found = stop_inference(effect, [48, 24, 48, 24, 48], [12, 13, 13, 13, 3], [0, 1, 1, 1, 0])
    assert found.estimate == approx([12 / 48, 12 / 23, 12 / 47, 12 / 23, 3 / 48])
    assert np.isnan(found.p_value).all()
    assert stop_inference(effect, [], [], []).estimate.shape == (0,)


@pytest.mark.parametrize(
    "stop",
    [(20, 2, False), (30, 6, False), (9, 5, True), (31, 6, True), (11, 5, True), (2, 4, True)],
)
def test_counts_that_are_not_a_stop_are_refused(stop):
    with pytest.raises(DesignError, match="is not a stop"):
        stop_inference(EffectDesign(Boundary(30, 5, (10, 20))), *stop)


@pytest.mark.parametrize("rate", [0.002, 0.05, 0.5, 0.97])
def test_the_anytime_interval_covers_at_every_look_at_once(rate):
    n = 300
    subjects, cases = np.tril_indices(n + 1)
    lower, upper = anytime_interval(EffectDesign(Boundary(279, 21)), subjects, cases, 0.9)
    covers = (lower <= rate) & (rate <= upper)
    always = np.ones(1)
    for m in range(1, n + 1):
        always = np.convolve(always, [1 - rate, rate]) * covers[subjects == m]
    assert 0.9 <= always.sum() < 0.999


@pytest.mark.parametrize(
    ("subjects", "cases"), [(1, 0), (1, 1), (2, 1), (8, 4), (400, 7), (10**7, 1), (10**8, 900)]
)
def test_anytime_ends_are_where_the_mixture_ratio_reaches_its_bound(subjects, cases):
    ends = anytime_interval(EffectDesign(Boundary(2000, 9)), subjects, cases)
    mixture = betaln(0.5 + cases, 100 + subjects - cases) - betaln(0.5, 100)
    assert ends[0] <= cases / subjects <= ends[1]
    assert (ends[0] == 0, ends[1] == 1) == (cases == 0, cases == subjects)
    for end in ends:
        if 0 < end < 1:
            likelihood = cases * np.log(end) + (subjects - cases) * np.log1p(-end)
            assert mixture - likelihood == approx(np.log(20), abs=1e-6)


def test_anytime_refuses_more_cases_than_subjects():
    with pytest.raises(DesignError, match="cases must be"):
        anytime_interval(EffectDesign(Boundary(30, 5)), 3, 4)
