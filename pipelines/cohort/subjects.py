"""From subject rows to subjects: one for each id and stratum, or for each of their dose dates."""

from dataclasses import dataclass, replace

import numpy as np

from pipelines.cohort.cohort import Ints
from pipelines.cohort.doses import CONTROL, Doses, Links
from pipelines.cohort.id_codes import Directory
from pipelines.cohort.line_list import NEVER, LineList
from pipelines.cohort.sorting import (
    Keys,
    Mask,
    distinct,
    find,
    order_by,
    run_heads,
    sort_by,
    spread,
)
from pipelines.cohort.strata import Strata


@dataclass(frozen=True)
class SubjectIndex:
    """The subjects, sorted by id unless `directory` finds them."""

    ids: Ints
    doses: Doses
    one_each: bool
    """Whether no id is more than one subject."""
    repeats: Ints
    """The rows that were merged away."""
    repeated: Ints
    """The subject that each of those was merged into."""
    directory: Directory | None = None

    def link(self, rows: Ints, ids: Ints) -> tuple[Links, Mask]:
        """Link event rows, sorted by their `ids`; also say which of them found a subject."""
        firsts, found = self.directory.find(ids) if self.directory else find(self.ids, ids)
        if self.one_each:
            return Links(rows[found], firsts[found]), found
        matched, subjects = spread(firsts, np.searchsorted(self.ids, ids, "right") - firsts)
        return Links(rows[matched], subjects), found

    def later_doses(self, table: LineList) -> tuple[Ints, Ints]:
        """(subject, day) of each dose that was merged into an earlier one, in order."""
        if self.doses.days is None or not len(self.repeats):
            return self.repeats[:0], self.repeats[:0]
        gap = table.days("date")[self.repeats] - self.doses.days[self.repeated]
        later = (gap > 0) & (self.doses.stratum[self.repeated] != CONTROL)
        doses = distinct(self.repeated[later] << 32 | gap[later])
        return doses >> 32, self.doses.days[doses >> 32] + (doses & 0xFFFFFFFF)


def index_subjects(
    table: LineList, ids: Ints, strata: Strata, held: Ints | None, ordered: bool
) -> SubjectIndex:
    """Merge each subject's rows into its earliest.

    `held` is given where each dose is a subject. Those rows are no subjects yet, but the doses
    before them already end there.
    """
    dates = table.days("date") if table.has("date") else None
    keys: list[Keys] = [] if held is None or dates is None else [dates]
    keys += [strata.of_row] * (len(strata.values) + len(strata.controls) > 1)
    chosen: Ints | slice = slice(None) if table.alive.all() else np.flatnonzero(table.alive)
    own = ids[chosen]
    directory = None if ordered or held is not None else Directory.of(own)
    if not directory:
        order, own = sort_by(own, *(key[chosen] for key in keys))
        chosen = order if isinstance(chosen, slice) else chosen[order]
    until = table.days("until")[chosen] if table.has("until") else None

    rows = np.arange(len(ids)) if isinstance(chosen, slice) else chosen
    repeats = repeated = np.empty(0, np.int64)
    one_each = bool(directory or run_heads(own).all())
    if not one_each:
        heads = run_heads(own, *(key[rows] for key in keys))
        firsts, subject = np.flatnonzero(heads), np.cumsum(heads) - 1
        dated = rows if dates is None else dates[rows].astype(np.int64) << 32 | rows
        earliest = np.minimum.reduceat(dated, firsts) & 0xFFFFFFFF
        merged = rows != earliest[subject]
        repeats, repeated = rows[merged], subject[merged]
        table.drop(repeats, "merged", "repeats a subject")
        until = None if until is None else np.maximum.reduceat(until, firsts)
        rows = chosen = earliest
        own = own[firsts]

    alike = len(strata.values) == 1 and not strata.controls
    stratum = np.zeros(len(rows), np.int8) if alike else strata.of_row[chosen]
    days = None if dates is None else dates[chosen]
    starts = table.days("exposed")[chosen] if table.has("exposed") else days
    doses = Doses(rows, strata.marking_controls(stratum), days, starts, until)
    if held is not None and dates is not None:
        previous, following = _neighbours(own, dates[rows], ids[held], dates[held])
        doses = replace(doses, previous_dose=previous, next_dose=following)
    return SubjectIndex(own, doses, one_each, repeats, repeated, directory)


def _neighbours(ids: Ints, days: Keys, held_ids: Ints, held_days: Keys) -> tuple[Keys, Keys]:
    """For doses sorted by id and day, the person's previous and next day with one."""
    heads = run_heads(ids, days)
    people, dosed = ids[heads], days[heads]
    firsts = run_heads(people)
    previous = np.where(firsts, -NEVER, np.roll(dosed, 1))
    following = np.where(np.roll(firsts, -1), NEVER, np.roll(dosed, -1))
    order = order_by(held_ids, held_days)
    at, found = find(held_ids[order], people)
    following[found] = np.minimum(following[found], held_days[order][at[found]])
    dose = np.cumsum(heads) - 1
    return previous[dose], following[dose]
