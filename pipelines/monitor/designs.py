"""From a plan to the test of each of its pairs."""

from collections.abc import Mapping
from typing import Any

from pipelines.errors import InputError
from pipelines.monitor.lasting_pair import Design, LastingEffect, LastingPair
from schemas.effects import Effect
from schemas.plan import Pair, Plan
from sequential_core import DesignError, PairDesign, design_pair


def design_plan(plan: Plan) -> dict[str, Design]:
    """Each pair's design by name, with alpha split over its cycles and the plan's scope."""
    designs: dict[str, Design] = {}
    for pair in plan.pairs:
        try:
            designs[pair.name] = (_lasting if pair.lasting else _paper)(plan, pair)
        except DesignError as error:
            raise InputError(f"The pair {pair.name} cannot be designed: {error}") from None
    return designs


def _paper(plan: Plan, pair: Pair) -> PairDesign:
    x, y, limits = plan.effects[pair.x], plan.effects[pair.y], pair.limits
    return design_pair(
        x=(x.acceptable, x.unacceptable),
        y=(y.acceptable, y.unacceptable),
        alpha=plan.alpha_per_cycle(pair),
        beta=pair.beta,
        rule=pair.rule,
        limits=(limits.n, limits.k_x, limits.k_y) if limits else None,
        min_cases=pair.min_cases,
    )


def _lasting(plan: Plan, pair: Pair) -> LastingPair:
    if plan.subjects and not (plan.subjects.date or plan.preset):
        table = "[subjects] (or [events], with no [subjects])" if plan.events else "[subjects]"
        raise InputError(
            f'The pair {pair.name} has rule = "lasting", which goes by the day, and the subjects '
            f"have no dates. Name their column with `date` in {table}, or choose another `rule`."
        )
    effects = {name: _thresholds(plan.effects[name]) for name in pair.effects}
    return LastingPair.of(plan.alpha_per_cycle(pair), effects)


def _thresholds(effect: Effect) -> tuple[str, float, float]:
    low = effect.acceptable or effect.acceptable_ratio
    high = effect.unacceptable or effect.unacceptable_ratio
    assert high
    return effect.against, low, high


def by_rule(designs: Mapping[str, Design]) -> tuple[dict[str, PairDesign], dict[str, LastingPair]]:
    """The pairs under the paper's test, and those under the lasting rule."""
    return (
        {name: design for name, design in designs.items() if isinstance(design, PairDesign)},
        {name: design for name, design in designs.items() if isinstance(design, LastingPair)},
    )


def describe_design(pair: Pair, design: Design) -> dict[str, Any]:
    """A design as run.json and the ledger's audit trail hold it."""
    if isinstance(design, LastingPair):
        sides = zip("xy", map(_describe_lasting, design.effects), strict=False)
        return {"rule": design.rule, "alpha": design.alpha} | dict(sides)
    effects = {
        key: {
            "effect": name,
            "acceptable": effect.acceptable,
            "unacceptable": effect.unacceptable,
            "n": effect.boundary.horizon,
            "k": effect.boundary.limit,
            "size": effect.size,
            "power": effect.power,
        }
        for key, name, effect in (("x", pair.x, design.x), ("y", pair.y, design.y))
    }
    asked = {"rule": design.rule, "alpha": design.alpha, "beta": design.beta}
    return asked | {"cycles": pair.cycles} | effects


def _describe_lasting(effect: LastingEffect) -> dict[str, Any]:
    suffix = "" if effect.against == "rate" else "_ratio"
    return {
        "effect": effect.name,
        "against": effect.against,
        f"acceptable{suffix}": effect.acceptable,
        f"unacceptable{suffix}": effect.unacceptable,
        "alpha": effect.design.alpha,
        "design_ratio": effect.design.ratio,
        "threshold": effect.design.threshold,
    }
