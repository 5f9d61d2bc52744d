"""`pairwatch alerts`."""

import argparse
from collections.abc import Mapping
from typing import Any

from pipelines.cli.terminal import table
from pipelines.report.sentences import counted, number
from pipelines.reviews import alerts
from schemas.reviews import CLOSED, NEW, OPEN

_ID_LENGTH = 8
_HEADER = ("Id", "Review", "Raised", "Age", "Alert", "Stratum", "Pair", "Cycle", "Rise", "Cases")


def main(args: argparse.Namespace) -> int:
    standing = alerts(args.plan, out=args.out, ledger=args.ledger)
    if standing.is_empty():
        print("No alert stands.")
        return 0
    ids = standing["alert_id"]
    length = _ID_LENGTH if ids.str.head(_ID_LENGTH).is_unique().all() else None
    cycles = bool((standing["cycle"] > 1).any())
    rows = [[row["alert_id"][:length], *_cells(row, cycles)] for row in standing.rows(named=True)]
    print(table((*_HEADER, "Expected", ""), rows, right=(3, 7, 9, 10)))
    new, begun, closed = (standing["review"].is_in(group).sum() for group in ([NEW], OPEN, CLOSED))
    print(f"\n{counted(len(ids), 'alert')}: {new:,} new, {begun:,} in review, {closed:,} closed.")
    if new or begun:
        print("List an alert's cases with: pairwatch cases PLAN ID --file cases.xlsx")
        print("Record a decision with: pairwatch review PLAN ID --status STATUS --note TEXT")
    return 0


def _cells(alert: Mapping[str, Any], cycles: bool) -> list[str]:
    """A lasting alert shows its rise, which the quiet days before it would hide."""
    rise = alert["rise_on"]
    cases, expected = (alert[f"rise_{key}" if rise else key] for key in ("cases", "expected"))
    marks = [key for key in ("provisional", "retired") if alert[key]]
    if alert["ended_on"]:
        marks.append(f"subsided {alert['ended_on']}")
    return [
        alert["review"],
        str(alert["raised_on"]),
        counted(alert["age_days"], "day"),
        alert["effect"],
        alert["stratum"],
        alert["pair"],
        f"{alert['cycle']:,}" if cycles else "",
        f"{rise} to {alert['crossed_on']}" if rise else "",
        f"{cases:,}",
        "" if expected is None else number(expected),
        ", ".join(marks),
    ]
