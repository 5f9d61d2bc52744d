"""Where this release corrects results that the first one stored, and how to say so."""

from collections.abc import Iterator

from pipelines.ledger.feed import Feed
from pipelines.ledger.history import Run
from pipelines.warnings import Notice

_FIRST_RELEASE = "0.1.0"


def correction_since(last: Run, feed: Feed) -> str:
    """Why the same data may now give other results than in `last`; empty if it would not."""
    if last.version != _FIRST_RELEASE or not (feed.follow_ups or feed.daily_totals):
        return ""
    change = (
        "Cases now have new places within their day's total, which a corrected total hardly moves"
        if feed.daily_totals
        else "Reports that are in the files only as follow-ups of an earlier quarter or year are "
        f"now left out, as they lean to the serious; here, {feed.follow_ups:,}"
    )
    return f"Pairwatch was upgraded from {_FIRST_RELEASE}, which made the last run. {change}."


def correction_notices(last: Run, feed: Feed, changes: int) -> Iterator[Notice]:
    if changes and (correction := correction_since(last, feed)):
        text = f"{correction} That may be the cause of this run's alert changes ({changes:,})."
        yield Notice("results-corrected", "data", text)
