"""The few lines with which a run ends."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl

from pipelines.cli.terminal import notice_lines, one_line, plain, table
from pipelines.report.outcome import Outcome
from pipelines.report.sentences import at_most, counted, number, percent, rate_range, subject_noun
from schemas.alert_record import CHANGES

_MOST_ROWS = 20
_MOST_NOTICES = 12


def summary(outcome: Outcome, out: Path | None) -> str:
    """Warnings, then what alerted, then where the files are; `out` is None for a dry run."""
    findings, plan = outcome.findings, outcome.findings.plan
    noun = subject_noun(plan.basis)
    lines = notice_lines(
        outcome.notices,
        plan.accepted_warnings,
        _MOST_NOTICES,
        "in run.json" if out else "in a real run",
    )
    lines += [
        "",
        f"{one_line(plan.name)}{' (simulated data)' if plan.simulated else ''}, "
        f"as of {findings.as_of}: {counted(outcome.quality.subjects, noun)}, "
        f"{counted(len(plan.pairs), 'pair')}, {counted(outcome.alerts.height, 'alert')}.",
    ]
    if rows := _alerts_to_show(outcome):
        header = ["Alert", "Stratum", "Pair", "Cycle", f"At {noun}", "Cases", "Expected"]
        header += ["Rate (95% interval)", "Change"]
        cycles = any(row["cycle"] > 1 for row in rows)
        lines += ["", table(header, [_cells(row, cycles) for row in rows], right=range(3, 7))]
        if (hidden := outcome.alerts.height + outcome.count("withdrawn") - len(rows)) > 0:
            lines.append(f"... and {hidden:,} more.")
        lines += ["", "An alert is a signal to review, and no proof of cause."]
    if plan.basis == "reports":
        lines.append("The basis is reports: a rate is a share of reports, not a risk.")
    states = dict(findings.status["state"].value_counts().rows())
    lines.append(
        f"Tests still monitoring: {states.get('monitoring', 0):,}. "
        f"Ended with no alert: {states.get('no_alert', 0):,}."
    )
    if findings.false_alert_bound is not None:
        scope = (
            "the plan, leaving out retired pairs" if outcome.alerts["retired"].any() else "the plan"
        )
        lines.append(
            f"Chance of any false alert across {scope}: {at_most(findings.false_alert_bound)}."
        )
    changes = [f"{outcome.count(kind):,} {kind}" for kind in CHANGES if outcome.count(kind)]
    lines.append(f"Changes: {', '.join(changes) or 'none'}.")
    if out is None:
        lines.append("This was a dry run: nothing was recorded or written.")
    else:
        shown = out.relative_to(Path.cwd()) if out.is_relative_to(Path.cwd()) else out
        lines.append(plain(f"Files: {shown} (start with report.html)"))
    return "\n".join(lines).lstrip("\n")


def _alerts_to_show(outcome: Outcome) -> list[Mapping[str, Any]]:
    """What changed comes first, so that a long list cannot hide it."""
    changed = {record["alert_id"]: record for record in outcome.changes}
    rows = sorted(changed.values(), key=lambda record: record["change"] == "revised")
    unchanged = outcome.alerts.filter(~pl.col("alert_id").is_in(list(changed)))
    return [*rows, *unchanged.head(_MOST_ROWS).rows(named=True)][:_MOST_ROWS]


def _cells(alert: Mapping[str, Any], cycles: bool) -> list[str]:
    marks = [alert.get("change"), *(key for key in ("provisional", "retired") if alert.get(key))]
    estimate = alert["estimate"]
    return [
        alert["effect"],
        alert["stratum"],
        alert["pair"],
        f"{alert['cycle']:,}" if cycles else "",
        f"{alert['subjects']:,}",
        f"{alert['cases']:,}",
        "" if alert["expected"] is None else number(alert["expected"]),
        f"{percent(estimate)} ({rate_range(alert['lower'], alert['upper'], estimate)})",
        ", ".join(filter(None, marks)),
    ]
