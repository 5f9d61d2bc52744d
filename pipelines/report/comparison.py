"""A pair's design beside what the other rules would give for the same rates."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from sequential_core import (
    Boundary,
    DesignError,
    EffectDesign,
    Evaluation,
    JointModel,
    PairDesign,
    design_pair,
    feasible_correlations,
)

RULES = ("exact", "paper", "early")
LINKED = 0.3
"""The correlation that stands for effects which tend to come together."""

# Exact joint figures cost the square of the limits, and far more where the limits rise.
_MOST_RISING_LIMIT = 240
_MOST_FLAT_LIMIT = 2_500


@dataclass(frozen=True)
class Comparison:
    designs: Mapping[str, PairDesign]
    """By rule, with the chosen one first."""
    refused: Mapping[str, str]
    """Why a rule gives no design for these rates."""


@dataclass(frozen=True)
class Scenario:
    """What the pair does at one pair of true rates."""

    rates: tuple[float, float]
    power: float
    asn: float | None
    correlation: float
    linked_power: float | None


def compare_rules(chosen: PairDesign) -> Comparison:
    designs, refused = {chosen.rule: chosen}, {}
    x, y = ((effect.acceptable, effect.unacceptable) for effect in (chosen.x, chosen.y))
    for rule in RULES if None not in x + y else ():
        try:
            if rule not in designs:
                designs[rule] = design_pair(x, y, alpha=chosen.alpha, beta=chosen.beta, rule=rule)
        except DesignError as error:
            refused[rule] = str(error)
    return Comparison(designs, refused)


def quick_to_evaluate(*effects: EffectDesign) -> bool:
    rising = any(effect.boundary.rises for effect in effects)
    most = _MOST_RISING_LIMIT if rising else _MOST_FLAT_LIMIT
    return all(effect.boundary.limit <= most for effect in effects)


def rates_of_interest(effect: EffectDesign) -> tuple[float, float]:
    """A range that holds both given rates, and the whole climb of the chance of an alert."""
    level, horizon = effect.boundary.limit + 1, effect.boundary.horizon
    middle = min(level / horizon, 1)
    spread = math.sqrt(middle * max(1 - middle, 0.25) / horizon)
    given = [rate for rate in (effect.acceptable, effect.unacceptable) if rate]
    high = min(max([middle + 3 * spread, *given]) + 2 * spread, 0.999)
    low = min([max(middle - 3.5 * spread, high / 50), *(0.98 * rate for rate in given)])
    return low, max([high, *given])


def own_bias(effect: EffectDesign, rate: float) -> float:
    """The relative bias of cases / subjects at the effect's own stop."""
    # A partner that never has a case leaves the pair's stop to this effect alone.
    alone = Evaluation(effect.boundary, Boundary(1, 1), JointModel(rate, 0))
    return alone.estimator_x.bias / rate


def scenarios(design: PairDesign) -> list[Scenario]:
    """Neither effect too common, only X, only Y, and both; none if a rate was not given."""
    x0, x1 = design.x.acceptable, design.x.unacceptable
    y0, y1 = design.y.acceptable, design.y.unacceptable
    if x0 is None or x1 is None or y0 is None or y1 is None:
        return []
    quick, found = quick_to_evaluate(design.x, design.y), []
    for x, y in ((x0, y0), (x1, y0), (x0, y1), (x1, y1)):
        correlation = min(LINKED, feasible_correlations(x, y)[1])
        found.append(
            Scenario(
                rates=(x, y),
                power=1 - (1 - design.x.power_at(x)) * (1 - design.y.power_at(y)),
                asn=design.evaluate(x, y).asn if quick else None,
                correlation=correlation,
                linked_power=design.evaluate(x, y, correlation).power if quick else None,
            )
        )
    return found
