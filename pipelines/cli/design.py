"""`pairwatch design`: what each pair's test promises, before any data."""

import json
from argparse import Namespace
from dataclasses import asdict
from typing import Any

from pipelines.cli import promises
from pipelines.cli.terminal import plain
from pipelines.errors import InputError
from sequential_core import EffectDesign, Evaluation, PairDesign, design_pair

_DESIGN_OPTIONS = ("x", "y", "alpha", "beta", "rule", "min_cases", "limits")
_Names = tuple[str, str]


def main(args: Namespace) -> int:
    """Print the design of a plan's pairs, or of the one pair that the options describe."""
    designs, output = _from_options(args) if args.plan is None else _from_plan(args)
    if args.report is not None:
        # Its charting library takes longer to import than all the rest takes to run.
        from pipelines.report import write_design_report

        write_design_report(args.report, designs)
        if not args.json:
            output += f"\n\nThe report is in {args.report}"
    print(plain(output))
    return 0


def _from_options(args: Namespace) -> tuple[dict[_Names, PairDesign], str]:
    if args.limits is None and (args.x is None or args.y is None):
        raise InputError(
            "Give a plan, or both --x T0 T1 and --y T0 T1 (each effect's acceptable and "
            "unacceptable rates), or --limits N KX KY."
        )
    if args.limits is not None and args.rule is not None:
        raise InputError("--limits stands instead of a rule; remove --rule or --limits.")
    given = {key: getattr(args, key) for key in _DESIGN_OPTIONS if getattr(args, key) is not None}
    design, names = design_pair(**given), ("X", "Y")
    at = _asked_about(design, args)
    if args.json:
        return {names: design}, _to_json(_pair_figures(design, names, at))
    return {names: design}, promises.describe_pair(design, names, at)


def _from_plan(args: Namespace) -> tuple[dict[_Names, PairDesign], str]:
    # Only a plan needs pydantic and the data frames behind these.
    from pipelines.monitor.designs import design_plan
    from pipelines.planfile import load_plan

    for key in _DESIGN_OPTIONS:
        if getattr(args, key) is not None:
            option = "--" + key.replace("_", "-")
            raise InputError(
                f"{option} cannot go with a plan; set it in the plan, or drop the plan."
            )
    plan = load_plan(args.plan)
    by_name = design_plan(plan)
    designs = {(pair.x, pair.y): by_name[pair.name] for pair in plan.pairs}
    if args.json:
        pairs = [
            {"pair": pair.name, "cycles": pair.cycles}
            | _pair_figures(design, names, _asked_about(design, args))
            for pair, (names, design) in zip(plan.pairs, designs.items(), strict=True)
        ]
        return designs, _to_json({"plan": plan.name, "basis": plan.basis, "pairs": pairs})
    sections = [
        promises.describe_pair(design, names, _asked_about(design, args), pair.cycles, plan.basis)
        for pair, (names, design) in zip(plan.pairs, designs.items(), strict=True)
    ]
    sections += promises.describe_plan(plan, by_name)
    return designs, "\n\n".join(sections)


def _asked_about(design: PairDesign, args: Namespace) -> Evaluation | None:
    return None if args.at is None else design.evaluate(*args.at)


def _to_json(figures: dict[str, Any]) -> str:
    return json.dumps(figures, indent=2, allow_nan=False)


def _effect_figures(effect: EffectDesign, name: str) -> dict[str, Any]:
    raised = effect.unacceptable
    return {
        "name": name,
        "acceptable": effect.acceptable,
        "unacceptable": raised,
        "n": effect.boundary.horizon,
        "k": effect.boundary.limit,
        "size": effect.size,
        "power": effect.power,
        "asn": effect.asn,
        "subjects_to_alert": None if raised is None else effect.subjects_to_alert(raised),
        "first_k": effect.boundary.first_limit,
        "k_rises_after": effect.boundary.rises,
    }


def _evaluation_figures(at: Evaluation) -> dict[str, Any]:
    return asdict(at.model) | {
        "power": at.power,
        "asn": at.asn,
        "variance": at.variance,
        "cv": at.cv,
        "subjects_to_alert": at.subjects_to_alert,
        "x_first": at.x_first,
        "y_first": at.y_first,
        "both_at_once": at.both_at_once,
        "estimator_x": asdict(at.estimator_x),
        "estimator_y": asdict(at.estimator_y),
    }


def _pair_figures(design: PairDesign, names: _Names, at: Evaluation | None) -> dict[str, Any]:
    at = at or promises.both_raised(design)
    return {
        "rule": design.rule,
        "alpha": design.alpha,
        "beta": design.beta,
        "horizon": design.horizon,
        "false_alert_bound": design.false_alert_bound,
        "x": _effect_figures(design.x, names[0]),
        "y": _effect_figures(design.y, names[1]),
        "at": None if at is None else _evaluation_figures(at),
        "warnings": design.warnings(*names),
    }
