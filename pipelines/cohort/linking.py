"""Which event rows count, and whose they are."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from pipelines.cohort import warnings
from pipelines.cohort.cohort import Ints
from pipelines.cohort.daily_totals import Totals
from pipelines.cohort.doses import Doses, Links
from pipelines.cohort.line_list import HELD, LATER, NEVER, LineList
from pipelines.cohort.onset_days import days_after_first_dose
from pipelines.cohort.report_versions import drop_amended
from pipelines.cohort.sorting import Keys, Mask, distinct, find, run_heads, sort_by
from pipelines.cohort.subjects import SubjectIndex
from pipelines.cohort.vocabulary import Vocabulary
from pipelines.ingest.parts import meets_column
from pipelines.warnings import Notice
from schemas.plan import Plan

NO_TERM = "names no event"
_LEFT_OUT = "its subject was left out"
_WAITING = "waits for its dose"
_PATIENCE = 14
"""For how many days beyond `lag_days` of [subjects] an event waits for its dose."""


@dataclass(frozen=True)
class EventRows:
    """The events table with its ids and terms coded."""

    plan: Plan
    table: LineList
    ids: Ints
    words: Vocabulary
    as_of: int
    notices: list[Notice] = field(default_factory=list)

    def select(self) -> None:
        """Keep the rows that were known on the as-of date, are current, and are wanted."""
        table = self.table
        table.drop_unreported(self.as_of)
        self.notices.extend(drop_amended(self.plan, table, self.ids, self.words))
        table.drop_unwanted()
        if table.has("onset_first"):
            self._drop_unbegun(np.flatnonzero(table.days("onset_first", -NEVER) > self.as_of))
        unnamed = table.rows["terms"].is_null()
        for name, effect in self.plan.watched.items():
            if effect.from_events and not effect.terms:
                unnamed &= ~table.rows[meets_column(name)]
        table.drop(unnamed.fill_null(True).to_numpy(), "filtered", NO_TERM)

    def link_to_subjects(
        self, index: SubjectIndex, subjects: LineList, subject_ids: Ints, awaited: Ints
    ) -> Links:
        """An event whose subject is in the file but does not count is filtered, not rejected.

        `awaited` are the rows of [subjects] that will count on a later day.
        """
        rows = np.flatnonzero(self.table.alive)
        rows, ids, again = self._in_id_order(rows)
        links, found = index.link(rows, ids)
        if len(lost := rows[~found]):
            for known, reason in ((awaited, _WAITING), (~subjects.alive, _LEFT_OUT)):
                theirs = distinct(subject_ids[known])
                self.table.drop(
                    lost[find(theirs[theirs >= 0], self.ids[lost])[1]], "filtered", reason
                )
            self.notices.extend(self._without_subject(np.sort(lost), len(rows), subjects))
        links = self._begun(index.doses, links)
        self._merge_repeats(rows, again)
        return links

    def link_to_totals(self, totals: Totals) -> tuple[Doses, Links]:
        table, days = self.table, self.table.days("date", -NEVER)
        table.drop(days > self.as_of, "filtered", LATER)
        table.drop(days + self._lag > self.as_of, "filtered", HELD)
        rows = np.flatnonzero(table.alive)
        found, fits = totals.room_for(table, rows, self.ids)
        lost = rows[~found]
        table.drop(lost[totals.left_out(table, lost)], "filtered", _LEFT_OUT)
        overdue = self._wait(rows[~fits], days, days)
        if len(overdue):
            self.notices.append(self._overdue_notice(overdue, days, len(rows)))
        assert self.plan.events
        table.reject(lost, "date", self.plan.events.date, "no total for this day and stratum")
        doses, links = totals.link(table, self.ids, self._each_dose)
        links = self._begun(doses, links)
        rows, _, again = self._in_id_order(np.flatnonzero(table.alive))
        self._merge_repeats(rows, again)
        return doses, links

    @property
    def _lag(self) -> int:
        return self.plan.subjects.lag_days if self.plan.subjects else 0

    @property
    def _each_dose(self) -> bool:
        return bool(self.plan.subjects and self.plan.subjects.doses == "each")

    def _drop_unbegun(self, rows: Ints) -> None:
        """Without a date of receipt, an event cannot have been known before it began."""
        if self.table.has("reported"):
            rows = rows[self.table.days("reported")[rows] == NEVER]
        self.table.drop(rows, "filtered", LATER)

    def _begun(self, doses: Doses, links: Links) -> Links:
        """An onset that is a number of days has a date only once its dose is known."""
        if not self.table.has("onset_day"):
            return links
        onset = days_after_first_dose(self.table, doses, links)
        self._drop_unbegun(distinct(links.rows[(onset > self.as_of) & (onset != NEVER)]))
        begun = self.table.alive[links.rows]
        return replace(links, rows=links.rows[begun], subjects=links.subjects[begun])

    def _without_subject(self, lost: Ints, among: int, subjects: LineList) -> Iterator[Notice]:
        table = self.table
        reported, onset = (
            table.days(column) if table.has(column) else np.full(table.rows.height, NEVER)
            for column in ("reported", "onset_first")
        )
        dosed_by = np.minimum(reported, onset)
        overdue = self._wait(lost, np.where(reported == NEVER, onset, reported), dosed_by)
        strangers = lost[table.alive[lost]]
        assert self.plan.events
        table.reject(strangers, "id", self.plan.events.id, "no valid subject row has this id")

        def hint(rows: Ints) -> str:
            return warnings.id_mismatch(table.rows["id"][rows], subjects.rows["id"])

        if len(strangers) > 0.01 * among:
            text = f"{len(strangers):,} of {among:,} events find no subject. {hint(strangers)}"
            if (dosed_by[strangers] == NEVER).all():
                text += " If their doses are only late, name `reported` in [events], so they wait."
            yield Notice("events-without-subject", "unwatched", text)
        if len(overdue):
            notice = self._overdue_notice(overdue, dosed_by, among)
            many = notice.kind == "unwatched"
            yield replace(notice, text=f"{notice.text} {hint(overdue)}") if many else notice

    def _wait(self, rows: Ints, known: Keys, dosed_by: Keys) -> Ints:
        """Let the recent among these rows wait; give those whose dose should be here by now."""
        recent = (known[rows] != NEVER) & (known[rows] + self._lag + _PATIENCE >= self.as_of)
        waiting = self.table.drop(rows[recent], "filtered", _WAITING)
        return waiting[dosed_by[waiting] + self._lag <= self.as_of]

    def _overdue_notice(self, rows: Ints, dosed_by: Keys, among: int) -> Notice:
        return Notice(
            "events-waiting",
            "unwatched" if len(rows) > 0.01 * among else "data",
            f"Recent events that wait for their dose, and do not count yet: {len(rows):,} of "
            f"{among:,}. If doses arrive late, set `lag_days` in [subjects] to at least "
            f"{self.as_of - int(dosed_by[rows].min()) + 1}.",
        )

    def _in_id_order(self, rows: Ints) -> tuple[Ints, Ints, Mask]:
        """These rows sorted, their ids, and which of them repeat the row before."""
        columns = ("date", "onset_first", "onset_day") if self._each_dose else ()
        days = [self.table.days(column, 0)[rows] for column in columns if self.table.has(column)]
        kinds = [self.words.caseless_cell_of(rows), *days]
        order, ids = sort_by(self.ids[rows], *kinds)
        return rows[order], ids, ~run_heads(ids, *(kind[order] for kind in kinds))

    def _merge_repeats(self, rows: Ints, again: Mask) -> None:
        """Only the account changes: a repeat keeps its link, as its onset may be the one to fit."""
        if not self.table.alive.take(rows).all():
            rows, _, again = self._in_id_order(np.flatnonzero(self.table.alive))
        self.table.drop(rows[again], "merged", "repeats a subject and term")
