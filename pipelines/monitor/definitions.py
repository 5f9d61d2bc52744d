"""A pair's definition: all that chooses its subjects, its cases and its thresholds."""

from collections.abc import Iterable
from typing import Any

from pipelines.ingest.cells import yes_no
from pipelines.monitor.lasting_pair import Design
from schemas.conditions import canonical
from schemas.effects import Effect
from schemas.plan import Pair, Plan
from schemas.text import fold
from sequential_core import PairDesign


def define_pair(plan: Plan, pair: Pair, design: Design) -> dict[str, Any]:
    """All that must stay as it is while a pair is under way. Ledgers store these keys.

    Paths and how a file is decoded are left out, as are letter case and the order of lists:
    changing those chooses no other subjects, cases or thresholds.
    """
    definition: dict[str, Any] = {
        "basis": plan.basis,
        "rule": design.rule,
        "alpha per cycle": float(f"{design.alpha:.6g}"),
        "beta": pair.beta,
        "cycles": pair.cycles,
        "min_cases": pair.min_cases or 1,
        "strata": [fold(column) for column in plan.strata],
    }
    reads_events = any(plan.effects[name].from_events for name in pair.effects)
    for role, source in (("subjects", plan.subjects), ("events", reads_events and plan.events)):
        if source:
            definition[f"{role}.where"] = canonical(source.where)
            for key in ("id", "date", "version", "count", "onset"):
                if key in type(source).model_fields:
                    definition[f"{role}.{key}"] = fold(getattr(source, key) or "")
    if reads_events and plan.events:
        definition["events.term"] = _folded(plan.events.term)
    if isinstance(design, PairDesign):
        for name, designed in ((pair.x, design.x), (pair.y, design.y)):
            definition[f"effects.{name}.horizon"] = designed.boundary.horizon
            definition[f"effects.{name}.limit"] = designed.boundary.limit
    for name in pair.effects:
        effect = plan.effects[name]
        definition |= {
            f"effects.{name}.{key}": value
            for key, value in {
                "terms": _folded(effect.terms),
                "column": fold(effect.column or ""),
                "redefined answers": _redefined_answers(effect),
                "blank": effect.blank or "unknown",
                "window_days": list(effect.window_days or ()),
                "acceptable": effect.acceptable,
                "unacceptable": effect.unacceptable,
            }.items()
        }
        # A key for each word, so that a new spelling can be added but none can change sides.
        for answer in ("yes", "no", "unknown"):
            for word in _folded(getattr(effect, answer)):
                definition[f"effects.{name}: the answer '{word}'"] = answer
    return definition


def _redefined_answers(effect: Effect) -> list[str]:
    """The plan's words that give a built-in answer another meaning."""
    built_in = {"yes": yes_no.YES, "no": yes_no.NO, "unknown": yes_no.UNKNOWN}
    known = frozenset().union(*built_in.values())
    return [
        f"{word} is {answer}"
        for answer, usual in built_in.items()
        for word in _folded(getattr(effect, answer))
        if word in known and word not in usual
    ]


def _folded(values: Iterable[str]) -> list[str]:
    return sorted(set(map(fold, values)))
