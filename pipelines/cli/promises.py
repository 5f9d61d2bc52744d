"""A design's promises in plain words, for `pairwatch design`."""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING

from pipelines.report.sentences import (
    at_most,
    chance,
    counted,
    label,
    number,
    percent,
    subject_noun,
)
from sequential_core import EffectDesign, Evaluation, PairDesign

if TYPE_CHECKING:
    from schemas.plan import Plan

_WIDTH = 88


@lru_cache(maxsize=16)
def both_raised(design: PairDesign) -> Evaluation | None:
    """The pair with both effects at their unacceptable rates, and uncorrelated."""
    if design.x.unacceptable is None or design.y.unacceptable is None:
        return None
    return design.evaluate(design.x.unacceptable, design.y.unacceptable)


def _paragraph(text: str, indent: int = 0) -> str:
    margin = " " * indent
    return textwrap.fill(
        text, _WIDTH, initial_indent=margin, subsequent_indent=margin + "  ", break_on_hyphens=False
    )


def _rule(effect: EffectDesign, name: str, noun: str) -> str:
    boundary = effect.boundary
    first = f"the first {counted(boundary.horizon, noun)}"
    if not boundary.rises:
        return f"{name} alerts on more than {counted(boundary.limit, 'case')} in {first}."
    return (
        f"{name} alerts when its cases exceed a limit that rises from {boundary.first_limit:,} "
        f"to {boundary.limit:,} over {first}."
    )


def _wait(subjects: float | None, noun: str) -> str:
    return "" if subjects is None else f", on average at {noun} {subjects:,.0f} when it does"


def _effect(effect: EffectDesign, name: str, noun: str) -> Iterator[str]:
    yield _paragraph(_rule(effect, name, noun), 2)
    if effect.acceptable is None:
        yield _paragraph("With no acceptable rate, its false-alert chance is unknown.", 4)
    else:
        rate = percent(effect.acceptable)
        yield _paragraph(
            f"At the acceptable {rate}, its false-alert chance is {chance(effect.size)}.", 4
        )
    if effect.unacceptable is None:
        yield _paragraph("With no unacceptable rate, its power is unknown.", 4)
    else:
        wait = _wait(effect.subjects_to_alert(effect.unacceptable), noun)
        yield _paragraph(
            f"At the unacceptable {percent(effect.unacceptable)}, it alerts by itself with power "
            f"{chance(effect.power)}{wait}.",
            4,
        )


def _cycles(design: PairDesign, cycles: int | str, noun: str) -> str:
    length, bound = counted(design.horizon, noun), design.false_alert_bound
    if cycles == 1:
        return f"The test runs once. After {length}, nothing is watched."
    if isinstance(cycles, int):
        text = f"These figures are for each of {cycles:,} cycles of {length}."
        if bound is not None:
            text += f" Over them all the false-alert chance is {at_most(cycles * bound)}."
        return text
    return (
        f"These figures are for each cycle of {length}. Cycles are unlimited, so false alerts "
        "add up over time."
    )


def _at_rates(at: Evaluation, names: Sequence[str], noun: str) -> Iterator[str]:
    model = at.model
    yield _paragraph(
        f"With {names[0]} at {percent(model.rate_x)}, {names[1]} at {percent(model.rate_y)} and "
        f"correlation {model.correlation:g}:",
        2,
    )
    yield _paragraph(
        f"The chance of an alert is {chance(at.power)}: {names[0]} first {chance(at.x_first)}, "
        f"{names[1]} first {chance(at.y_first)}, both at once {chance(at.both_at_once)}.",
        4,
    )
    yield _paragraph(
        f"The pair stops, with or without one, after {number(at.asn, 4)} {noun}s on average "
        f"(standard deviation {number(at.variance**0.5)}).",
        4,
    )


def describe_pair(
    design: PairDesign,
    names: tuple[str, str],
    at: Evaluation | None,
    cycles: int | str | None = None,
    basis: str = "exposed",
) -> str:
    """One pair's boundaries, promises and warnings; `at` adds its behaviour at chosen rates."""
    x, y, noun = label(names[0]), label(names[1]), subject_noun(basis)
    rule = "given limits" if design.rule == "limits" else f"rule {design.rule}"
    each = "" if cycles in (None, 1) else " per cycle"
    lines = [_paragraph(f"{x}+{y}: {rule}, alpha {design.alpha:.4g}{each}, beta {design.beta:.4g}")]
    lines += [*_effect(design.x, x, noun), *_effect(design.y, y, noun)]
    sentences = []
    if design.false_alert_bound is not None:
        sentences.append(
            f"If both rates are acceptable, the chance of any false alert is "
            f"{at_most(design.false_alert_bound)}, whatever the correlation."
        )
    if raised := both_raised(design):
        sentences.append(
            f"If both are unacceptable and uncorrelated, the pair alerts with power "
            f"{chance(raised.power)}{_wait(raised.subjects_to_alert, noun)}."
        )
    if cycles is not None:
        sentences.append(_cycles(design, cycles, noun))
    lines += [_paragraph(sentence, 2) for sentence in sentences]
    if at is not None:
        lines += _at_rates(at, (x, y), noun)
    lines += [_paragraph(f"Warning: {warning}", 2) for warning in design.warnings(x, y)]
    return "\n".join(lines)


def describe_plan(plan: "Plan", designs: Mapping[str, PairDesign]) -> list[str]:
    """What holds for the plan as a whole."""
    bounds = [d.false_alert_bound for d in designs.values() if d.false_alert_bound is not None]
    sentences: list[str] = []
    if plan.alpha_scope == "plan":
        sentences += _shared_alpha(plan, designs)
    else:
        if len(bounds) == len(designs) > 1:
            sentences.append(
                f"Over all {len(designs):,} pairs, the chance of any false alert in one cycle "
                f"of each is {at_most(sum(bounds))}."
            )
        if plan.strata:
            sentences.append(
                "Each stratum runs these tests for itself, and adds its own false alerts."
            )
    if plan.basis == "reports":
        sentences.append("The basis is reports: every rate is a share of reports, not a risk.")
    return [_paragraph(" ".join(sentences))] if sentences else []


def _shared_alpha(plan: "Plan", designs: Mapping[str, PairDesign]) -> Iterator[str]:
    strata = math.prod(plan.listed_strata.values())
    over = counted(len(plan.pairs), "pair")
    if plan.strata:
        over += f" and {counted(strata, 'listed stratum', 'listed strata')}"
    yield f"Alpha was split over {over}; the figures above are for one share."
    total = 0.0
    for pair in plan.pairs:
        if (bound := designs[pair.name].false_alert_bound) is None:
            return
        total += bound * strata * (1 if pair.cycles == "unlimited" else pair.cycles)
    unlimited = any(pair.cycles == "unlimited" for pair in plan.pairs)
    counting = ", counting one cycle where they are unlimited" if unlimited else ""
    yield f"Over the whole plan, the chance of any false alert is {at_most(total)}{counting}."
