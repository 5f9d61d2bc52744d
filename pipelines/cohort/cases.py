"""Which subjects are cases of each effect that is found in [events]."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pipelines.cohort.cohort import EffectCounts, Ints
from pipelines.cohort.delays import delays_show, first_reported, late_reports
from pipelines.cohort.doses import Doses, Links
from pipelines.cohort.exposures import Onsets
from pipelines.cohort.linking import EventRows
from pipelines.cohort.onset_days import ALWAYS, Verdicts, judge, onset_range
from pipelines.cohort.sorting import Keys, Mask, distinct, order_by, run_heads, sort_by, spread
from pipelines.cohort.vocabulary import Vocabulary
from pipelines.ingest.parts import meets_column
from pipelines.ingest.term_lists import own_terms
from pipelines.warnings import Notice
from schemas.effects import Effect
from schemas.text import fold, near

_POSITION_BITS = 40


@dataclass
class Cases:
    """Each effect's positions and counts, gathered from every kind of source."""

    positions: dict[str, Ints] = field(default_factory=dict)
    unknown: dict[str, Ints] = field(default_factory=dict)
    counts: dict[str, EffectCounts] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)


class Matches:
    """Each link with each effect that its event is of.

    All effects are found in one pass, so that a thousand cost no more than two.
    """

    def __init__(self, events: EventRows, doses: Doses, links: Links, positions: Keys) -> None:
        self.effects = {n: e for n, e in events.plan.watched.items() if e.from_events}
        self._events, self._doses, self._links = events, doses, links
        self._link, self._effect = _match(self.effects, events, links.rows)
        self._position = positions[links.subjects][self._link]
        self._windows = np.array(
            [e.window_days or (-ALWAYS, ALWAYS) for e in self.effects.values()], np.int64
        ).reshape(-1, 2)
        timed = any(effect.window_days for effect in self.effects.values())
        if timed or doses.until is not None or doses.next_dose is not None:
            opens, closes = (edge[self._effect] for edge in self._windows.T)
            self._verdicts = judge(events.table, doses, links, self._link, opens, closes)
        else:
            nothing = np.zeros(len(self._link), bool)
            self._verdicts = Verdicts(~nothing, nothing, nothing)

    @cached_property
    def _counted(self) -> Mask:
        """Where a person counts once, it is at their earliest dose with such an event."""
        inside, people = self._verdicts.inside, self._links.people
        if people is None:
            return inside
        at = np.flatnonzero(inside)
        subjects = self._links.subjects[self._link[at]]
        order = order_by(self._effect[at], subjects)
        at, subjects = at[order], subjects[order]
        heads = run_heads(self._effect[at], people[subjects])
        counted = np.zeros(len(inside), bool)
        counted[at] = subjects == subjects[heads][np.cumsum(heads) - 1]
        return counted

    def add_to(self, cases: Cases) -> None:
        table, words = self._events.table, self._events.words
        exposed = self._position > 0
        found = distinct(self._keys(self._counted & exposed))
        uncertain, outside = (
            np.bincount(self._effect[chosen & exposed], minlength=len(self.effects))
            for chosen in (self._verdicts.uncertain, self._verdicts.outside)
        )
        terms = {fold(term) for effect in self.effects.values() for term in effect.terms}
        usable = words.count(sorted(terms), table.alive)
        positions = self._by_effect(found, found & (1 << _POSITION_BITS) - 1)
        for i, (name, effect) in enumerate(self.effects.items()):
            own = set(own_terms(effect))
            seen = {t: usable[fold(t)] for t in effect.terms if t in own or usable[fold(t)]}
            counts = EffectCounts(
                cases=len(positions[name]),
                uncertain_onset=int(uncertain[i]),
                outside_window=int(outside[i]),
                terms=seen,
                unseen_terms=len(set(effect.terms) - set(seen)),
            )
            cases.positions[name], cases.counts[name] = positions[name], counts
            cases.notices += _term_notices(name, counts, words)
            cases.notices += _onset_notices(name, effect, counts)
        cases.notices += self._report_notices()

    def onsets(self) -> dict[str, Onsets]:
        order, effect = sort_by(self._effect)
        links, link, counted = self._links, self._link[order], self._counted[order]
        first, last = onset_range(self._events.table, self._doses, links)
        subjects, rows = links.subjects[link], links.rows[link]
        first, last = first[link], last[link]
        edges = np.searchsorted(effect, np.arange(len(self.effects) + 1))
        return {
            name: Onsets(subjects[own], rows[own], first[own], last[own], counted[own])
            for name, own in zip(self.effects, map(slice, edges, edges[1:]), strict=False)
        }

    def cases_of_later_doses(self, subjects: Ints, days: Ints) -> int:
        """How many cases these doses, which were merged into those subjects, would have had."""
        at = np.flatnonzero(self._verdicts.outside)
        own = self._links.subjects[self._link[at]]
        firsts = np.searchsorted(subjects, own)
        which, dose = spread(firsts, np.searchsorted(subjects, own, "right") - firsts)
        link, effect = self._link[at[which]], self._effect[at[which]]
        first, last = (d[link] for d in onset_range(self._events.table, self._doses, self._links))
        if self._doses.until is not None:
            last = np.minimum(last, self._doses.until[subjects[dose]])
        opens, closes = (days[dose] + edge[effect] for edge in self._windows.T)
        inside = np.flatnonzero(np.maximum(first, opens) <= np.minimum(last, closes))[::-1]
        inside = inside[run_heads(which[inside])]
        return len(distinct(effect[inside].astype(np.int64) << _POSITION_BITS | dose[inside]))

    def _keys(self, chosen: Mask) -> Ints:
        """One number for an effect and a position."""
        return self._effect[chosen].astype(np.int64) << _POSITION_BITS | self._position[chosen]

    def _by_effect(self, keys: Ints, values: Ints) -> dict[str, Ints]:
        edges = np.searchsorted(keys, np.arange(1, len(self.effects)) << _POSITION_BITS)
        return dict(zip(self.effects, np.split(values, edges), strict=False))

    def _report_notices(self) -> Iterator[Notice]:
        """What the cases' dates of receipt show."""
        plan, table, links = self._events.plan, self._events.table, self._links
        chosen = self._counted & (self._position > 0)
        if not (delays_show(plan, table) and chosen.any()):
            return
        link, closes = self._link[chosen], self._windows[self._effect[chosen], 1]
        rows = links.rows[link]
        first = onset_range(table, self._doses, links)[0][link]
        early = (table.days("reported")[rows] < first) & (closes < ALWAYS)
        if early.any():
            yield Notice(
                "onset-after-report",
                "data",
                "Events that count by an onset later than their own report: "
                f"{len(distinct(rows[early])):,}. Check `onset` and `reported` in [events].",
            )
        if self._doses.days is not None:
            waited = np.where(closes < ALWAYS, np.maximum(closes, 0), 0)
            due = self._doses.days[links.subjects[link]] + waited
            order, keys = sort_by(self._keys(chosen))
            delays = (first_reported(table, "id", "terms")[rows] - due)[order]
            cases = np.flatnonzero(run_heads(keys))
            yield from late_reports(
                plan, self._by_effect(keys[cases], np.minimum.reduceat(delays, cases))
            )


def _match(effects: Mapping[str, Effect], events: EventRows, rows: Ints) -> tuple[Ints, Keys]:
    """(index into `rows`, effect) wherever the row has one of its terms and meets its `where`."""
    words = events.words
    wanted = [(i, fold(term)) for i, e in enumerate(effects.values()) for term in e.terms]
    cell, effect_of_cell = words.cells_with(wanted)
    per_cell = np.bincount(cell, minlength=words.size)
    cells = words.cell_of_row[rows]
    link, at = spread((np.cumsum(per_cell) - per_cell)[cells], per_cell[cells])
    effect = effect_of_cell[at]
    if not any(definition.where for definition in effects.values()):
        return link, effect
    order, numbers = sort_by(effect)
    links = np.split(link[order], np.searchsorted(numbers, np.arange(1, len(effects))))
    for i, (name, definition) in enumerate(effects.items()):
        if definition.where:
            meets = events.table.rows[meets_column(name)].fill_null(False).to_numpy()
            own = links[i] if definition.terms else np.arange(len(rows))
            links[i] = own[meets[rows[own]]]
    return np.concatenate(links), np.repeat(np.arange(len(links)), list(map(len, links)))


def _term_notices(name: str, counts: EffectCounts, words: Vocabulary) -> Iterator[Notice]:
    terms = counts.terms or {}
    texts = []
    for term in (term for term, rows in terms.items() if not rows):
        like = near(term, words.spellings)
        if like and fold(like[0]) == fold(term):
            texts.append(f"The term '{term}' of {name} occurs only in rows that were left out.")
        else:
            hint = f" Near spellings in the data: {', '.join(map(repr, like))}." if like else ""
            texts.append(f"The term '{term}' of {name} was never seen in the events.{hint}")
    if counts.unseen_terms:
        texts.append(
            f"{counts.unseen_terms:,} of the {counts.unseen_terms + len(terms):,} terms of {name} "
            "are listed by `terms_from` and were never seen in the events."
        )
    for text in texts:
        yield Notice("term-never-seen", "data" if any(terms.values()) else "unwatched", text)


def _onset_notices(name: str, effect: Effect, counts: EffectCounts) -> Iterator[Notice]:
    if counts.uncertain_onset:
        text = (
            f"Events of {name} that count because a missing or partial date could lie in the "
            f"window: {counts.uncertain_onset:,}."
        )
        yield Notice("uncertain-onset", "data", text)
    if counts.outside_window and not counts.cases:
        where, key = (
            ("outside its window", "`window_days`")
            if effect.window_days
            else ("after follow-up", "`until`")
        )
        text = (
            f"Every event of {name} ({counts.outside_window:,}) lies {where}, so it has no case. "
            f"Check {key} and the two date columns."
        )
        yield Notice("all-outside-window", "unwatched", text)
