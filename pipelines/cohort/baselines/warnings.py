"""The warnings of the baselines: whom and what they could not be applied to."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from pipelines.cohort.baselines.counts import Coverage, Daily
from pipelines.cohort.cohort import Ints
from pipelines.cohort.strata import Strata
from pipelines.warnings import Notice
from schemas.effects import Effect

_NAMED = 5


class _Cause(NamedTuple):
    """The words for why a comparison fails."""

    nobody: str
    whose: str
    remedy: str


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


def no_controls(
    name: str, effect: Effect, strata: Strata, everyone: Daily, found: Ints
) -> Iterator[Notice]:
    """The strata that have subjects, none of whom is among the `found` of each."""
    empty = np.flatnonzero(found == 0)
    if len(empty) and len(empty := np.intersect1d(empty, everyone.places)):
        labels, cause = strata.labels, _cause(effect)
        named = ", ".join(labels[i] for i in empty[:_NAMED])
        named += f" and {len(empty) - _NAMED:,} more strata" * (len(empty) > _NAMED)
        where, there = (f" in {named}", " there") if named else ("", "")
        text = f"No subject{where} {cause.nobody}, so {name} is not being watched{there}."
        if named and not effect.control_days:
            text += " Controls must share each `strata` column that their `where` does not name."
        yield Notice("no-controls", "unwatched", f"{text} {cause.remedy}")


def cases_not_compared(
    effects: Mapping[str, Effect], coverage: Mapping[str, Coverage]
) -> Iterator[tuple[str, Notice]]:
    """One warning for all the effects that lose cases for one cause, and the one that loses most.

    Where later days are the controls, every effect loses some.
    """
    losing: dict[_Cause, list[str]] = {}
    for name, effect in effects.items():
        if effect.against != "background" and coverage[name].lost_cases:
            losing.setdefault(_cause(effect), []).append(name)
    for cause, names in losing.items():
        names.sort(key=lambda name: coverage[name].cases / coverage[name].lost_cases)
        own = [coverage[name] for name in names]
        shares = ", ".join(
            f"{name} {each.lost_cases:,} of {each.lost_cases + each.cases:,}"
            for name, each in zip(names[:_NAMED], own, strict=False)
        )
        if len(names) > _NAMED:
            shares += f", and no larger a share of {len(names) - _NAMED:,} more effects"
        lost = sum(each.lost_cases for each in own)
        text = f"Cases {cause.whose}, which cannot count: {lost:,} ({shares}). {cause.remedy}"
        if effects[names[0]].against == "control" and effects[names[0]].control_days:
            text += ' If that explains them, list "cases-not-compared" in `accepted_warnings`.'
        yield names[0], Notice("cases-not-compared", "unwatched", text)


def _cause(effect: Effect) -> _Cause:
    if effect.against == "self":
        return _Cause(
            "was followed through both windows",
            "whose follow-up ends within the two windows, or who had another dose in them",
            "Check `until`, or bring `control_days` closer to the dose.",
        )
    return _Cause(
        "shares a day at risk and a `match` cell with a control",
        "with no control at risk in their cell on their day",
        "Controls are those dosed earlier, so the first of each cell to be dosed never have any."
        if effect.control_days
        else "Check `where` and `match` in [control], and the dates of the controls.",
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
