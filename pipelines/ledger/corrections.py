"""Where this release corrects results that the first one stored, and how to say so."""

from collections.abc import Iterator

from pipelines.ledger.feed import Feed
from pipelines.ledger.history import Run
from pipelines.warnings import Notice

_FIRST_RELEASE = "0.1.0"


def correction_since(last: Run, feed: Feed, *, same_input: bool = False) -> str:
    """Why the same data may now give other results than in `last`; empty if nothing says so."""
    if last.version != _FIRST_RELEASE:
        return ""
    if feed.follow_ups:
        change = (
            "Reports that are in the files only as follow-ups from an earlier quarter or year lean "
            f"to the serious, and are now left out (rows: {feed.follow_ups:,})"
        )
    elif feed.daily_totals:
        change = "Cases have new places within their day's total, which a correction hardly moves"
    elif same_input:
        change = "The input is the same, but is now read otherwise; `pairwatch check` shows how"
    else:
        return ""
    return f"Pairwatch was upgraded from {_FIRST_RELEASE}, which made the last run. {change}."


def correction_notices(last: Run, feed: Feed, changes: int) -> Iterator[Notice]:
    if changes and (correction := correction_since(last, feed)):
        text = f"{correction} That may be the cause of this run's alert changes ({changes:,})."
        yield Notice("results-corrected", "data", text)
