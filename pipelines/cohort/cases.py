"""Which subjects are cases of each effect that is found in [events]."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pipelines.cohort.cohort import EffectCounts, Ints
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
        timed = any(effect.window_days for effect in self.effects.values())
        if timed or doses.until is not None or doses.next_dose is not None:
            windows = [e.window_days or (-ALWAYS, ALWAYS) for e in self.effects.values()]
            opens, closes = np.array(windows, np.int64).reshape(-1, 2).T[:, self._effect]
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
        chosen = self._counted & exposed
        keys = self._effect[chosen].astype(np.int64) << _POSITION_BITS | self._position[chosen]
        found = distinct(keys)
        edges = np.searchsorted(found, np.arange(1, len(self.effects)) << _POSITION_BITS)
        positions = np.split(found & (1 << _POSITION_BITS) - 1, edges)
        uncertain, outside = (
            np.bincount(self._effect[chosen & exposed], minlength=len(self.effects))
            for chosen in (self._verdicts.uncertain, self._verdicts.outside)
        )
        terms = {fold(term) for effect in self.effects.values() for term in effect.terms}
        usable = words.count(sorted(terms), table.alive)
        for i, (name, effect) in enumerate(self.effects.items()):
            own = set(own_terms(effect))
            seen = {t: usable[fold(t)] for t in effect.terms if t in own or usable[fold(t)]}
            counts = EffectCounts(
                cases=len(positions[i]),
                uncertain_onset=int(uncertain[i]),
                outside_window=int(outside[i]),
                terms=seen,
                unseen_terms=len(set(effect.terms) - set(seen)),
            )
            cases.positions[name], cases.counts[name] = positions[i], counts
            if len(self._doses.rows):
                cases.notices += _term_notices(name, counts, words)
            cases.notices += _onset_notices(name, effect, counts)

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
    if counts.unseen_terms and not any(terms.values()):
        texts.append(
            f"None of the {counts.unseen_terms:,} terms that `terms_from` lists for {name} was "
            "seen in the events. Check its `column`, unless no such event is expected yet."
        )
    for text in texts:
        yield Notice("term-never-seen", "data" if any(terms.values()) else "unwatched", text)


def _onset_notices(name: str, effect: Effect, counts: EffectCounts) -> Iterator[Notice]:
    # A baseline treats vague onsets in its own way, and says so.
    if counts.uncertain_onset and effect.against == "rate":
        text = (
            f"Events of {name} that count because a missing or partial date could lie in the "
            f"window: {counts.uncertain_onset:,}."
        )
        yield Notice("uncertain-onset", "data", text)
    if counts.outside_window and not (counts.cases or effect.control_days):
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
