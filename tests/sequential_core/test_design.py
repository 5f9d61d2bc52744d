import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.stats import binom

from sequential_core import Boundary, DesignError, EffectDesign, design_pair
from tests.sequential_core.oracles import boundaries, effect_stops

PAPER = ((0.05, 0.1), (0.1, 0.2))


def flat(effect):
    return effect.boundary.horizon, effect.boundary.limit


# R: clinfun 1.1.5 ph2single(pu, pa, 0.025, 0.1), and gsDesign's nBinomial1Sample. The ASN comes
# from those packages' crossing probabilities.
@pytest.mark.parametrize(
    ("rates", "boundary", "size", "power", "asn"),
    [
        ((0.05, 0.1), (279, 21), 0.024640, 0.902743, None),
        ((0.01, 0.02), (1519, 23), 0.021547, 0.900048, 1185.8091833),
        ((0.001, 0.002), (15223, 23), 0.022549, 0.900005, 11857.179959),
        ((1e-5, 3e-5), (473531, 9), 0.023212, 0.900001, 326544.58252),
    ],
)
def test_exact_rule_matches_r(rates, boundary, size, power, asn):
    effect = design_pair(rates, rates).x
    assert flat(effect) == boundary
    assert (effect.size, effect.power) == approx((size, power), abs=5e-7)
    assert asn is None or effect.asn == approx(asn, rel=1e-10)


@settings(max_examples=40)
@given(st.floats(0.02, 0.7), st.floats(0.15, 0.29), st.floats(0.005, 0.4), st.floats(0.02, 0.6))
def test_exact_rule_is_the_first_horizon_of_a_full_scan(low, gap, alpha, beta):
    horizons = np.arange(1, 400)
    limits = binom.isf(alpha / 2, horizons, low)
    first = np.flatnonzero(binom.sf(limits, horizons, low + gap) >= 1 - beta)[0]
    design = design_pair((low, low + gap), (low, low + gap), alpha=alpha, beta=beta)
    assert flat(design.x) == (horizons[first], limits[first])


def test_each_effect_keeps_its_own_horizon():
    design = design_pair(*PAPER)
    assert (flat(design.x), flat(design.y), design.horizon) == ((279, 21), (132, 20), 279)


def test_paper_rule_cuts_both_horizons_to_the_shorter():
    # A.1 gives X (263, 20) and Y (121, 18).
    assert flat(design_pair(PAPER[0], PAPER[0], rule="paper").x) == (263, 20)
    design = design_pair(*PAPER, rule="paper")
    assert (flat(design.x), flat(design.y)) == ((121, 20), (121, 18))


# The paper's section 6.
@pytest.mark.parametrize(
    ("rates", "beta", "boundary"),
    [
        ((0.1, 0.16), 0.09, (324, 42)),
        ((0.4, 0.55), 0.092, (117, 57)),
        ((0.1, 0.17), 0.09, (243, 33)),
        ((0.31, 0.45), 0.11, (117, 46)),
    ],
)
def test_paper_rule_gives_the_papers_examples(rates, beta, boundary):
    assert flat(design_pair(rates, rates, beta=beta, rule="paper").y) == boundary


@given(boundaries(), st.integers(0, 100))
def test_one_effects_figures_match_enumeration(boundary, percent):
    rate, effect = percent / 100, EffectDesign(boundary)
    subjects, _, alerted, chance = effect_stops(boundary, rate)
    power = chance @ alerted
    assert effect.power_at(rate) == approx(power, rel=1e-10)
    assert effect.asn_at(rate) == approx(chance @ subjects, rel=1e-10)
    wait = approx(chance @ (subjects * alerted) / power, rel=1e-9) if power else None
    assert effect.subjects_to_alert(rate) == wait


def test_the_limit_rises_after_each_listed_subject():
    limits = Boundary(10, 4, (3, 7)).limit_at([1, 3, 4, 7, 8, 10])
    assert limits.tolist() == [2, 2, 3, 3, 4, 4]


def test_figures_are_none_without_their_rate():
    design = design_pair(x=(0.05, None), limits=(121, 19, 18))
    assert design.rule == "limits"
    assert design.x.size == approx(binom.sf(19, 121, 0.05))
    assert {design.x.power, design.x.asn, design.y.size, design.false_alert_bound} == {None}
    assert design.warnings() == []


@pytest.mark.parametrize(
    ("design", "expected"),
    [
        (design_pair((0.15, 0.35), (0.03, 0.13)), []),
        (design_pair(*PAPER), ["rash is watched for only the first 132 of a cycle's 279"]),
        (
            design_pair(*PAPER, rule="paper"),
            ["fever alone has power 0.008724", "rash has a false-alert chance of 0.03205"],
        ),
        (design_pair(limits=(10, 10, 0)), ["fever can never alert", "rash can alert on a single"]),
    ],
)
def test_warnings_name_each_broken_promise(design, expected):
    warnings = design.warnings("fever", "rash")
    assert len(warnings) == len(expected)
    assert all(map(str.startswith, warnings, expected))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": (0.1, 0.1)}, "must be above its acceptable rate"),
        ({"x": (5, 10)}, "acceptable rate of x is 5"),
        ({"x": (0, 0.1)}, "strictly between 0 and 1"),
        ({"y": (0.1, math.nan)}, "unacceptable rate of y is nan"),
        ({"y": None}, "needs the acceptable and unacceptable rates of y"),
        ({"y": 0.1}, "y is 0.1"),
        ({"alpha": 1}, "alpha is 1"),
        ({"beta": 1e-20}, "beta is 1e-20"),
        ({"rule": "fast"}, "'fast'; choose"),
        ({"min_cases": 3}, "only rule 'early'"),
        ({"rule": "early", "min_cases": 0}, "min_cases is 0"),
        ({"rule": "early", "min_cases": 5000}, "most supported is 1,000"),
        ({"limits": (100, 5, 5), "rule": "paper"}, "keep one"),
        ({"limits": (100, 5)}, r"give \(n, k_x, k_y\)"),
        ({"limits": (100, 5.5, 5)}, "k_x is 5.5"),
        ({"limits": (0, 5, 5)}, "horizon n is 0"),
        ({"limits": (10**11, 5, 5)}, "most supported is 10,000,000,000"),
        ({"limits": (10**6, 10**5, 5)}, "most supported is 20,000"),
        ({"x": (0.1, 0.1000001)}, "needs more than 10,000,000,000 subjects"),
        ({"x": (1e-300, 2e-300)}, "needs more than 10,000,000,000 subjects"),
        ({"x": (1e-12, 1e-10), "rule": "early"}, "needs more than 10,000,000,000 subjects"),
        ({"x": (0.1, 0.101), "rule": "paper"}, "more than 20,000 cases"),
        ({"x": (0.1, 0.102)}, "more than 20,000 cases"),
        ({"x": (0.1, 0.105), "rule": "early"}, "more than 1,000 cases"),
    ],
)
def test_bad_designs_are_refused_with_the_cause(change, message):
    with pytest.raises(DesignError, match=message):
        design_pair(**{"x": PAPER[0], "y": PAPER[1]} | change)


@pytest.mark.parametrize("rises", [(5, 5), (5, 10), (1, 5), (3, 4, 5, 6)])
def test_a_malformed_boundary_is_refused(rises):
    with pytest.raises(DesignError, match="rises"):
        Boundary(10, 3, rises)


@pytest.mark.slow
def test_the_core_imports_nothing_heavy():
    code = "import sys, sequential_core; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"scipy.stats", "scipy.optimize", "scipy.integrate", "pandas", "polars", "prefect"}
    assert not heavy & set(loaded.stdout.split())
