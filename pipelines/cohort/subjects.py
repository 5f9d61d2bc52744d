"""From subject rows to subjects: one for each id and stratum, each with its place in the order."""

from dataclasses import dataclass

import numpy as np

from pipelines.cohort.cohort import Ints
from pipelines.cohort.line_list import NEVER, LineList
from pipelines.cohort.sorting import Keys, Mask, find, order_by, run_heads, sort_by, spread
from pipelines.cohort.strata import Strata


@dataclass(frozen=True)
class Line:
    """The shape of the line of subjects; see Cohort."""

    ends: Ints
    day_ends: Ints
    days: Ints | None


@dataclass(frozen=True)
class Links:
    """Event rows with the subjects they belong to. A row may have one in each of many strata."""

    rows: Ints
    positions: Keys
    exposed: Keys | None
    """The day on which each subject's windows start; NEVER if unknown."""
    people: Keys | None = None
    """Which links are one person's, where a person may have several places in a stratum."""


@dataclass(frozen=True)
class SubjectIndex:
    """The subjects, sorted by id and then stratum."""

    ids: Ints
    strata: Keys
    days: Keys | None
    exposed: Keys | None
    positions: Keys
    line: Line

    def position_of(self, ids: Ints, strata: Keys) -> Keys:
        """The positions of subjects that are known to exist."""
        order = order_by(ids)
        rows, subjects = self._match(ids[order])
        own = self.strata[subjects] == strata[order][rows]
        return np.asarray(self.positions[subjects[own]])

    def link(self, rows: Ints, ids: Ints) -> tuple[Links, Mask]:
        """Link event rows, sorted by their `ids`; also say which of them found a subject."""
        matched, subjects = self._match(ids)
        found = np.zeros(len(rows), bool)
        found[matched] = True
        exposed = None if self.exposed is None else self.exposed[subjects]
        return Links(rows[matched], self.positions[subjects], exposed), found

    def _match(self, ids: Ints) -> tuple[Ints, Ints]:
        firsts, found = find(self.ids, ids)
        if len(self.line.ends) == 1:
            return spread(firsts, found.view(np.int8))
        return spread(firsts, np.searchsorted(self.ids, ids, "right") - firsts)


def index_subjects(table: LineList, ids: Ints, strata: Strata) -> tuple[SubjectIndex, Ints]:
    """Merge each subject's rows into its earliest; also give the rows that were merged away."""
    if table.alive.all():
        rows, ids = sort_by(ids, strata.of_row)
    else:
        rows = np.flatnonzero(table.alive)
        order, ids = sort_by(ids[rows], strata.of_row[rows])
        rows = rows[order]
    stratum = strata.of_row[rows] if len(strata.values) > 1 else np.zeros(len(rows), np.int8)
    dates = table.days("date") if table.has("date") else None

    heads = run_heads(ids, stratum)
    repeats = np.empty(0, np.int64)
    if not heads.all():
        ids, stratum = ids[heads], stratum[heads]
        dated = rows if dates is None else dates[rows].astype(np.int64) << 32 | rows
        earliest = np.minimum.reduceat(dated, np.flatnonzero(heads)) & 0xFFFFFFFF
        repeats = rows[rows != earliest[np.cumsum(heads) - 1]]
        table.drop(repeats, "merged", "repeats a subject")
        rows = earliest

    days = None if dates is None else dates[rows]
    exposed = table.days("exposed", NEVER)[rows] if table.has("exposed") else days
    # The subjects are in id order and the sort is stable, so ids break the ties within a day.
    if days is None:
        order = order_by(stratum, rows)
        ends = np.cumsum(np.bincount(stratum, minlength=len(strata.values)))
        line = Line(ends, ends, None)
    else:
        del rows
        order, line = _in_date_order(stratum, days, len(strata.values))
    positions = np.empty(len(order), np.uint32)
    positions[order] = np.arange(1, len(order) + 1, dtype=np.uint32)
    return SubjectIndex(ids, stratum, days, exposed, positions, line), repeats


def _in_date_order(stratum: Keys, days: Keys, strata: int) -> tuple[Ints, Line]:
    first = int(days.min()) if len(days) else 0
    span = int(days.max(initial=first)) - first + 1
    order, slots = sort_by(days if strata == 1 else stratum.astype(np.int64) * span + days)
    starts = np.flatnonzero(run_heads(slots))
    ends = np.searchsorted(slots, np.arange(1, strata + 1) * span + first)
    day_ends = np.append(starts, len(order))[1:]
    return order, Line(ends, day_ends, (slots[starts] - first) % span + first)
