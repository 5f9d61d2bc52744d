"""Which event rows count, and whose they are."""

from dataclasses import dataclass

import numpy as np

from pipelines.cohort import warnings
from pipelines.cohort.cases import Vocabulary
from pipelines.cohort.cohort import Ints
from pipelines.cohort.daily_totals import Totals
from pipelines.cohort.line_list import LATER, NEVER, LineList
from pipelines.cohort.sorting import distinct, find, order_by, run_heads
from pipelines.cohort.subjects import Links, SubjectIndex
from pipelines.warnings import Notice
from schemas.sources import Events

NO_TERM = "names no event"
_LEFT_OUT = "its subject was left out"


@dataclass(frozen=True)
class EventRows:
    """The events table with its ids and terms coded."""

    table: LineList
    keys: Events
    ids: Ints
    words: Vocabulary

    def select(self, as_of: int) -> None:
        """Keep the rows that were known on the as-of date, are current, and are wanted."""
        table = self.table
        table.drop_unreported(as_of)
        table.drop_superseded(self.ids)
        table.drop_unwanted()
        # Without a date of receipt, an event cannot have been known before it began.
        undated = table.days("reported") == NEVER if table.has("reported") else True
        if table.has("onset_first"):
            table.drop(undated & (table.days("onset_first", -NEVER) > as_of), "filtered", LATER)
        table.drop(table.rows["terms"].is_null().to_numpy(), "filtered", NO_TERM)

    def link_to_subjects(
        self, index: SubjectIndex, subjects: LineList, subject_ids: Ints
    ) -> tuple[Links, list[Notice]]:
        """An event whose subject is in the file but does not count is filtered, not rejected."""
        rows = self._in_id_order()
        links, found = index.link(rows, self.ids[rows])
        lost, notices = rows[~found], []
        if len(lost):
            left_out = distinct(subject_ids[~subjects.alive & (subject_ids >= 0)])
            known = find(left_out, self.ids[lost])[1]
            self.table.drop(lost[known], "filtered", _LEFT_OUT)
            strangers = np.sort(lost[~known])
            self.table.reject(strangers, "id", self.keys.id, "no valid subject row has this id")
            if len(strangers) > 0.01 * len(rows):
                hint = warnings.id_mismatch(self.table.rows["id"][strangers], subjects.rows["id"])
                text = f"{len(strangers):,} of {len(rows):,} events find no subject. {hint}"
                notices.append(Notice("events-without-subject", "unwatched", text))
        self._merge_repeats(rows)
        return links, notices

    def link_to_totals(self, totals: Totals, as_of: int) -> Links:
        self.table.drop(self.table.days("date", -NEVER) > as_of, "filtered", LATER)
        rows = self._in_id_order()
        links, found = totals.link(self.table, rows, self.ids[rows])
        lost = rows[~found]
        self.table.drop(lost[totals.left_out(self.table, lost)], "filtered", _LEFT_OUT)
        self.table.reject(lost, "date", self.keys.date, "no total for this day and stratum")
        self._merge_repeats(rows)
        return links

    def _in_id_order(self) -> Ints:
        rows = np.flatnonzero(self.table.alive)
        return rows[order_by(self.ids[rows], self.words.caseless_cell_of(rows))]

    def _merge_repeats(self, rows: Ints) -> None:
        """Only the account changes: a repeat keeps its link, as its onset may be the one to fit."""
        rows = rows[self.table.alive[rows]]
        again = ~run_heads(self.ids[rows], self.words.caseless_cell_of(rows))
        self.table.drop(rows[again], "merged", "repeats a subject and term")
