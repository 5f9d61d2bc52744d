"""The warnings of the baselines: whom and what they could not be applied to."""

from collections.abc import Iterator

import numpy as np

from pipelines.cohort.baselines.counts import Coverage, Daily
from pipelines.cohort.cohort import Ints
from pipelines.cohort.strata import Strata
from pipelines.warnings import Notice
from schemas.effects import Effect

_NAMED_STRATA = 5


def no_rate(name: str, coverage: Coverage, why: str) -> Notice:
    everyone = coverage.subjects + coverage.lost_subjects
    return Notice(
        "no-background-rate",
        "unwatched",
        f"Subjects with no background rate for {name}, who are not watched for it: "
        f"{coverage.lost_subjects:,} of {everyone:,}. Cases that cannot count: "
        f"{coverage.lost_cases:,}. {why}",
    )


def nothing_expected(name: str, coverage: Coverage) -> Notice:
    return Notice(
        "no-background-rate",
        "unwatched",
        f"On some days the background rate of {name} is 0 for everyone at risk, and such a day "
        f"cannot raise an alert. Cases that cannot count: {coverage.lost_cases:,}. Give a rate "
        "above 0, as of a wider band.",
    )


def strata_without(strata: Strata, dosed: Daily, found: Ints) -> list[str]:
    """The strata that have subjects, none of whom is among the `found` of each."""
    empty = np.flatnonzero(found == 0)
    if not len(empty):
        return []
    labels = strata.labels
    return [labels[i] for i in np.intersect1d(empty, dosed.places)]


def no_comparison(
    name: str, effect: Effect, coverage: Coverage, strata: list[str]
) -> Iterator[Notice]:
    if effect.against == "self":
        nobody = "was followed through both windows"
        whose = "whose follow-up ends within the two windows, or whose other dose falls in them"
        remedy = "Check `until`, or bring `control_days` closer to the dose."
    else:
        nobody = "shares a day at risk and a `match` cell with a control"
        whose = "with no control at risk in their cell on their day"
        remedy = (
            "Controls are those dosed earlier, so the first of each cell to be dosed have none."
            if effect.control_days
            else "Check `where` and `match` in [control], and the dates of the controls."
        )
    if strata:
        more = len(strata) - _NAMED_STRATA
        named = ", ".join(strata[:_NAMED_STRATA]) + f" and {more:,} more strata" * (more > 0)
        where, there = (f" in {named}", " there") if named else ("", "")
        text = f"No subject{where} {nobody}, so {name} is not being watched{there}. {remedy}"
        yield Notice("no-controls", "unwatched", text)
    if coverage.lost_cases:
        yield Notice(
            "cases-not-compared",
            "unwatched",
            f"Cases of {name} {whose}, which cannot count: {coverage.lost_cases:,}, beside "
            f"{coverage.cases:,} that do. {remedy}",
        )


def vague_onsets(name: str, effect: Effect, events: int, by_calendar: bool) -> Iterator[Notice]:
    """Under background rates, they count."""
    if events and effect.window_days:
        text = (
            f"Events of {name} that count because a missing or partial date could lie in the "
            f"window: {events:,}."
        )
        if by_calendar:
            text += " Each counts on the last day it could be, so many can make a false peak."
        yield Notice("uncertain-onset", "data", text)


def onsets_left_out(name: str, vague: int, exact: int) -> Iterator[Notice]:
    """Under a comparison of windows, they cannot count."""
    if vague:
        yield Notice(
            "uncertain-onset",
            "unwatched" if vague > exact else "data",
            f"Events of {name} that could lie in a window but are left out, as a date is missing "
            f"or partial: {vague:,}, beside {exact:,} with exact dates.",
        )
