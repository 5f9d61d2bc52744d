"""A cycle's rows of estimates.csv in words, with the few that matter most set apart."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pipelines.report.cycle import Cycle
from pipelines.report.sentences import NO_VALUE, counted, label, number, percent, rate_range

Row = Mapping[str, Any]

_METHODS = {
    "exact": "unbiased, exact interval",
    "unbiased": "unbiased, exact interval",
    "anytime": "anytime interval",
    "wald": "Wald",
    "simultaneous": "simultaneous",
    "bonferroni": "Bonferroni",
    "log": "log scale",
}


@dataclass(frozen=True)
class Estimate:
    quantity: str
    value: str
    interval: str
    level: str
    rests_on: str
    method: str
    note: str
    provisional: bool


def estimates_of(
    rows: Sequence[Row], cycle: Cycle, noun: str
) -> tuple[list[Estimate], list[Estimate]]:
    """The headline estimates, and all the others."""

    def best(quantity: str, effect: str | None, *choices: tuple[str, str]) -> list[Row]:
        found = {
            (row["at"], row["method"]): row
            for row in rows
            if (row["quantity"], row["effect"]) == (quantity, effect)
        }
        return [found[choice] for choice in choices if choice in found][:1]

    # An effect has both while it is at its horizon and its last subjects' reports may still come.
    rates = (("running", "anytime"), ("effect_stop", "exact"))
    headline = [
        *best("rate", cycle.x.name, *rates),
        *best("rate", cycle.y.name, *rates),
        *best("relative_risk", None, ("pair_stop", "log")),
    ]
    # The `unbiased` rows repeat the `exact` ones.
    others = [row for row in rows if row not in headline and row["method"] != "unbiased"]
    return [_worded(r, cycle, noun) for r in headline], [_worded(r, cycle, noun) for r in others]


def _worded(row: Row, cycle: Cycle, noun: str) -> Estimate:
    x, y = label(cycle.x.name), label(cycle.y.name)
    moment = {
        "effect_stop": "when its test ended",
        "pair_stop": "up to the first alert" if cycle.alerted else "when the cycle ended",
        "running": "settled so far",
    }[row["at"]]
    rate = "Share of reports with" if noun == "report" else "Rate of"
    quantity = {
        "rate": f"{rate} {label(row['effect'] or '')}",
        "joint_rate": f"{rate} both together",
        "correlation": "Correlation of the two",
        "relative_risk": f"Ratio of {x} to {y}",
        "inverse_relative_risk": f"Ratio of {y} to {x}",
    }[row["quantity"]]
    estimate, lower, upper = row["estimate"], row["lower"], row["upper"]
    bounded = lower is not None and upper is not None
    is_rate = row["quantity"] in ("rate", "joint_rate")
    if is_rate:
        value, interval = percent(estimate), rate_range(lower, upper, estimate)
    else:
        value = number(estimate)
        interval = f"{number(lower)} to {number(upper)}" if bounded else NO_VALUE
    subjects = counted(row["subjects"], noun)
    counts = f"{counted(row['cases'], 'case')} in {subjects}" if is_rate else subjects
    return Estimate(
        quantity=quantity,
        value=value,
        interval=interval,
        level=percent(row["level"]) if bounded else "",
        rests_on=f"{counts}, {moment}",
        method=_METHODS[row["method"]],
        note=row["note"] or "",
        provisional=row["provisional"],
    )
