"""When an event began, and whether that makes it a case of a dose."""

from dataclasses import dataclass

import numpy as np

from pipelines.cohort.cohort import Ints
from pipelines.cohort.doses import Doses, Links
from pipelines.cohort.line_list import FIRST_REPORTED, NEVER, LineList
from pipelines.cohort.sorting import Keys, Mask, run_heads

ALWAYS = 4 * NEVER
"""An effect with no window has the window [-ALWAYS, ALWAYS]."""


def first_dose(doses: Doses, links: Links) -> Ints:
    """For each link, the earliest start among the subjects that its event may belong to."""
    if doses.starts is None or not len(links.rows):
        return np.full(len(links.rows), NEVER)
    heads = run_heads(links.rows)
    starts = doses.starts[links.subjects].astype(np.int64)
    return np.minimum.reduceat(starts, np.flatnonzero(heads)).take(np.cumsum(heads) - 1)


def days_after_first_dose(events: LineList, doses: Doses, links: Links) -> Ints:
    """For each link, the date that `onset_day` stands for; NEVER if unknown."""
    dosed, days = first_dose(doses, links), events.days("onset_day")[links.rows]
    return np.where((dosed == NEVER) | (days == NEVER), NEVER, dosed + days)


def onset_range(events: LineList, doses: Doses, links: Links) -> tuple[Keys, Keys]:
    """For each link, the first and last day on which its event may have begun."""
    first: Keys
    last: Keys
    if events.has("onset_day"):
        last = days_after_first_dose(events, doses, links)
        first = np.where(last == NEVER, -NEVER, last)
    elif events.has("onset_first"):
        first = events.days("onset_first", -NEVER)[links.rows]
        last = events.days("onset_last")[links.rows]
    else:
        first, last = (np.full(len(links.rows), day, np.int32) for day in (-NEVER, NEVER))
    for column in filter(events.has, ("reported", FIRST_REPORTED)):
        # An onset that the row itself puts after its report stands, and is warned of.
        reported = events.days(column)[links.rows]
        last = np.where(reported < first, last, np.minimum(last, reported))
    return first, last


@dataclass(frozen=True)
class Verdicts:
    """For each pairing of a link with an effect, what its onset means."""

    inside: Mask
    outside: Mask
    """Neither inside, nor taken over by another dose."""
    uncertain: Mask
    """Inside only because a missing or partial date could be."""


def judge(
    events: LineList, doses: Doses, links: Links, link: Ints, opens: Ints, closes: Ints
) -> Verdicts:
    """Whether the event of each `link` could lie in its window, and be its own subject's."""
    subjects = links.subjects[link]
    first, last = (days[link].astype(np.int64) for days in onset_range(events, doses, links))
    start = np.full(len(link), NEVER) if doses.starts is None else doses.starts[subjects]
    followed = last if doses.until is None else np.minimum(last, doses.until[subjects])
    earliest, latest = first - start, followed - start
    if (undated := start == NEVER).any():
        days = events.days("onset_day")[links.rows[link]] if events.has("onset_day") else start
        earliest = np.where(undated, np.where(days == NEVER, -NEVER, days), earliest)
        latest = np.where(undated, days, latest)
    inside = (latest >= opens) & (earliest <= closes) & (first <= followed)
    uncertain = (earliest < latest) & (opens > -ALWAYS)
    if doses.next_dose is None or doses.previous_dose is None:
        return Verdicts(inside, ~inside, inside & uncertain)
    # All doses have the same window, so a later one holds the event if the next one has opened.
    begins = np.where(opens > -ALWAYS, opens, 0)
    following, later = doses.next_dose[subjects], doses.previous_dose[subjects] > -NEVER
    own = ((following == NEVER) | (followed < following + begins)) & (
        ~later | (followed >= start + begins)
    )
    uncertain |= later & (first < start + begins)
    return Verdicts(inside & own, ~inside & own, inside & own & uncertain)
