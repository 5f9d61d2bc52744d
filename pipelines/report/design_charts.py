"""A design's charts: boundaries, power, ASN and bias by rule, and the pair's power contours."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from pipelines.report.canvas import (
    Chart,
    Easel,
    Scale,
    count_scale,
    percent_scale,
    rate_scale,
)
from pipelines.report.comparison import own_bias, quick_to_evaluate, rates_of_interest
from pipelines.report.cycle_charts import alert_line
from pipelines.report.sentences import chance, label, number, percent
from sequential_core import EffectDesign, PairDesign
from sequential_core.binomial import Floats

_CONTOURS = {0.05: "expected", 0.5: "paper", 0.9: "exact", 0.99: "later"}

ByRule = Mapping[str, EffectDesign]


@dataclass(frozen=True)
class EffectCharts:
    boundaries: Chart
    power: Chart
    asn: Chart
    bias: Chart | None
    without_bias: list[str]
    """The rules whose bias would take too long to work out."""


def rule_name(rule: str) -> str:
    return "given limits" if rule == "limits" else rule


def _rates(effect: EffectDesign, points: int) -> Floats:
    return np.linspace(*rates_of_interest(effect), points)


def _rate_axis(effect: EffectDesign) -> Scale:
    low, high = rates_of_interest(effect)
    return rate_scale(0 if low < high / 4 else low, high)


def _curves(
    easel: Easel,
    name: str,
    chosen: EffectDesign,
    values: Mapping[str, list[float]],
    scale: Scale,
    title: str,
    worded: Callable[[float], str],
) -> Chart:
    sheet = easel.sheet("wide", _rate_axis(chosen), scale)
    told = []
    for rule, curve in values.items():
        sheet.line(rule, _rates(chosen, len(curve)), curve, rule_name(rule))
        told.append(f"{rule_name(rule)}, from {worded(curve[0])} to {worded(curve[-1])}")
    for pen, kind, rate in (
        ("expected", "Acceptable", chosen.acceptable),
        ("guide", "Unacceptable", chosen.unacceptable),
    ):
        if rate:
            sheet.line(pen, [rate, rate], [scale.low, scale.high], f"{kind}: {percent(rate)}")
    low, high = map(percent, rates_of_interest(chosen))
    return sheet.finish(
        f"{title}, as the rate of {name} goes from {low} to {high}: {'; '.join(told)}.",
        up=title,
        along=f"True rate of {name}",
    )


def _boundaries(easel: Easel, name: str, rules: ByRule) -> Chart:
    chosen = next(iter(rules.values()))
    longest = max(effect.boundary.horizon for effect in rules.values())
    expected = (chosen.acceptable or 0) * longest
    highest = max(expected, *(effect.boundary.limit + 1 for effect in rules.values()))
    sheet = easel.sheet("wide", count_scale(longest), count_scale(highest * 1.08))
    told = []
    for rule, effect in rules.items():
        boundary = effect.boundary
        sheet.line(rule, *alert_line(boundary), rule_name(rule), steps=True)
        told.append(f"{rule_name(rule)}, {boundary.limit + 1:,} by subject {boundary.horizon:,}")
    if expected:
        means = f"Expected at {percent(chosen.acceptable)}"
        sheet.line("expected", [0, longest], [0, expected], means)
    return sheet.finish(
        f"Cases of {name} that raise an alert: {'; '.join(told)}.",
        up="Cases",
        along="Subjects, in order",
    )


def effect_charts(easel: Easel, name: str, rules: ByRule) -> EffectCharts:
    """`rules` has the chosen rule first."""
    name, chosen = label(name), next(iter(rules.values()))

    def curves(
        figure: Callable[[EffectDesign, float], float], among: ByRule, rising_points: int
    ) -> dict[str, list[float]]:
        # Each point under a rising limit costs a pass over every rise, so those get fewer.
        return {
            rule: [
                figure(effect, float(rate))
                for rate in _rates(chosen, rising_points if effect.boundary.rises else 49)
            ]
            for rule, effect in among.items()
        }

    power = curves(EffectDesign.power_at, rules, 49)
    asn = curves(EffectDesign.asn_at, rules, 21)
    bias = curves(own_bias, {r: e for r, e in rules.items() if quick_to_evaluate(e)}, 11)
    bias_chart = None
    if bias:
        every = [value for curve in bias.values() for value in curve]
        scale = percent_scale(min(0, *every), max(0.001, *every) * 1.08)
        bias_chart = _curves(easel, name, chosen, bias, scale, "Overstatement", "{:.1%}".format)
    longest = max(max(curve) for curve in asn.values())
    return EffectCharts(
        boundaries=_boundaries(easel, name, rules),
        power=_curves(
            easel, name, chosen, power, percent_scale(0, 1), "Chance of an alert", chance
        ),
        asn=_curves(
            easel, name, chosen, asn, count_scale(longest * 1.05), "Average subjects", number
        ),
        bias=bias_chart,
        without_bias=[rule for rule in rules if rule not in bias],
    )


def contour_chart(easel: Easel, names: tuple[str, str], design: PairDesign) -> Chart:
    """With independent effects, the pair stays quiet exactly when each effect would alone."""
    x, y = design.x, design.y
    along, up = _rate_axis(x), _rate_axis(y)
    x_rates, y_rates = (np.linspace(scale.low, scale.high, 61) for scale in (along, up))
    x_quiet = [1 - x.power_at(float(rate)) for rate in x_rates]
    y_quiet = [1 - y.power_at(float(rate)) for rate in y_rates]
    power = 1 - np.outer(y_quiet, x_quiet)
    sheet = easel.sheet("wide", along, up)
    for level, pen in _CONTOURS.items():
        if power.min() < level < power.max():
            sheet.contour(pen, (x_rates, y_rates), power, level, percent(level))
    if x.acceptable and y.acceptable:
        sheet.mark("point", x.acceptable, y.acceptable, "Both acceptable")
        if x.unacceptable:
            sheet.mark("crossing", x.unacceptable, y.acceptable, "One unacceptable")
        if y.unacceptable:
            means = "" if x.unacceptable else "One unacceptable"
            sheet.mark("crossing", x.acceptable, y.unacceptable, means)
    x_name, y_name = map(label, names)
    return sheet.finish(
        f"Lines of equal chance of an alert over the rates of {x_name} and {y_name}, from "
        f"{chance(power.min())} at the lowest rates to {chance(power.max())} at the highest.",
        up=f"True rate of {y_name}",
        along=f"True rate of {x_name}",
    )


def pair_asn_chart(easel: Easel, names: tuple[str, str], design: PairDesign) -> Chart | None:
    """The pair's ASN over X's rate, with Y at each of its given rates."""
    if not quick_to_evaluate(design.x, design.y):
        return None
    partner = [rate for rate in (design.y.acceptable, design.y.unacceptable) if rate]
    rates = _rates(design.x, 9 if design.x.boundary.rises else 21)
    x_name, y_name = map(label, names)
    sheet = easel.sheet("wide", _rate_axis(design.x), count_scale(design.horizon * 1.05))
    told = []
    for pen, rate in zip(("exact", "paper"), partner or rates_of_interest(design.y), strict=False):
        curve = [design.evaluate(float(own), rate).asn for own in rates]
        means = f"{y_name} at {percent(rate)}"
        sheet.line(pen, rates, curve, means)
        told.append(f"with {means}, from {curve[0]:,.0f} to {curve[-1]:,.0f}")
    return sheet.finish(
        f"Average subjects until the pair stops, as {x_name} grows commoner: {'; '.join(told)}.",
        up="Average subjects",
        along=f"True rate of {x_name}",
    )
