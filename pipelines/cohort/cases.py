"""Which subjects are cases of each effect, from event terms or from yes/no columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from pipelines.cohort.cohort import EffectCounts, Ints
from pipelines.cohort.line_list import NEVER, LineList, factorize
from pipelines.cohort.sorting import Keys, Mask, distinct, order_by, run_heads, spread
from pipelines.cohort.strata import Strata
from pipelines.cohort.subjects import Links, SubjectIndex
from pipelines.errors import InputError
from pipelines.ingest.parts import JOIN, flag_column
from pipelines.warnings import Notice
from schemas.effects import Effect
from schemas.text import fold, near

_POSITION_BITS = 40
_NO_EVENT = ["none", "no", "nil", "n/a", "na", "-", "no adverse event", "no reaction"]


@dataclass
class Cases:
    """Each effect's positions and counts, gathered from both kinds of source."""

    positions: dict[str, Ints] = field(default_factory=dict)
    unknown: dict[str, Ints] = field(default_factory=dict)
    counts: dict[str, EffectCounts] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)


class Vocabulary:
    """The distinct cells of the term column, and the terms in each."""

    def __init__(self, events: LineList) -> None:
        cells, self.cell_of_row = factorize(events.rows["terms"])
        self.size = len(cells)
        lowered = cells.str.to_lowercase()
        self._caseless = lowered.rank("dense").fill_null(0).to_numpy()
        self._placeholder = lowered.is_in(_NO_EVENT).fill_null(True).to_numpy()
        self._terms = (
            pl.DataFrame({"term": cells.str.split(JOIN)})
            .with_row_index("cell")
            .explode("term", empty_as_null=True)
            .drop_nulls()
        )
        self.spellings: list[str] = self._terms["term"].unique().sort().to_list()

    def caseless_cell_of(self, rows: Ints) -> Keys:
        return self._caseless[self.cell_of_row[rows]]

    def names_an_event(self, rows: Ints) -> Mask:
        return ~self._placeholder[self.cell_of_row[rows]]

    def cells_with(self, wanted: list[tuple[int, str]]) -> tuple[Keys, Keys]:
        """(cell, key) for each cell that holds a term of that key; distinct, sorted by cell."""
        keys = pl.DataFrame(wanted, {"key": pl.Int32, "folded": pl.String}, orient="row")
        spelled = pl.DataFrame(
            {"term": self.spellings, "folded": [fold(term) for term in self.spellings]},
            {"term": pl.String, "folded": pl.String},
        )
        found = self._terms.join(spelled.join(keys, on="folded"), on="term")
        pairs = found.select("cell", "key").unique().sort("cell", "key")
        return pairs["cell"].to_numpy(), pairs["key"].to_numpy()


def add_term_cases(
    cases: Cases, effects: Mapping[str, Effect], events: LineList, words: Vocabulary, links: Links
) -> None:
    """Find every effect's cases in one pass, so that a thousand effects cost no more than two."""
    wanted = [(i, fold(term)) for i, e in enumerate(effects.values()) for term in e.terms]
    cell, effect_of_cell = words.cells_with(wanted)
    per_cell = np.bincount(cell, minlength=words.size)
    cells = words.cell_of_row[links.rows]
    link, at = spread((np.cumsum(per_cell) - per_cell)[cells], per_cell[cells])
    effect = effect_of_cell[at]
    uncertain = outside = np.zeros(len(effects), np.int64)

    if links.exposed is not None and any(e.window_days for e in effects.values()):
        rows, exposed = links.rows[link], links.exposed[link].astype(np.int64)
        unknown = exposed == NEVER
        earliest = np.where(unknown, -NEVER, events.days("onset_first", -NEVER)[rows] - exposed)
        latest = np.where(unknown, NEVER, events.days("onset_last", NEVER)[rows] - exposed)
        windows = np.array([e.window_days or (-2 * NEVER, 2 * NEVER) for e in effects.values()])
        opens, closes = windows[effect, 0], windows[effect, 1]
        inside = (latest >= opens) & (earliest <= closes)
        vague = inside & (earliest < latest) & (opens > -NEVER)
        uncertain = np.bincount(effect[vague], minlength=len(effects))
        outside = np.bincount(effect[~inside], minlength=len(effects))
        link, effect = link[inside], effect[inside]

    if links.people is not None:
        order = order_by(effect, links.people[link], links.positions[link])
        firsts = order[run_heads(effect[order], links.people[link][order])]
        link, effect = link[firsts], effect[firsts]
    found = distinct(effect.astype(np.int64) << _POSITION_BITS | links.positions[link])
    edges = np.searchsorted(found, np.arange(len(effects) + 1) << _POSITION_BITS)
    found &= (1 << _POSITION_BITS) - 1
    usable = _usable_rows(sorted({term for _, term in wanted}), events, words)
    for i, (name, definition) in enumerate(effects.items()):
        cases.positions[name] = found[edges[i] : edges[i + 1]]
        terms = {term: usable[fold(term)] for term in definition.terms}
        counts = EffectCounts(
            len(cases.positions[name]), 0, int(uncertain[i]), int(outside[i]), terms
        )
        cases.counts[name] = counts
        cases.notices += _term_notices(name, counts, terms, words)


def _usable_rows(terms: list[str], events: LineList, words: Vocabulary) -> dict[str, int]:
    rows = np.bincount(words.cell_of_row[events.alive], minlength=words.size)
    cell, term = words.cells_with(list(enumerate(terms)))
    counts = np.bincount(term, weights=rows[cell], minlength=len(terms))
    return dict(zip(terms, map(int, counts), strict=True))


def _term_notices(
    name: str, counts: EffectCounts, terms: Mapping[str, int], words: Vocabulary
) -> list[Notice]:
    notices = []
    for term in (term for term, rows in terms.items() if not rows):
        like = near(term, words.spellings)
        if like and fold(like[0]) == fold(term):
            text = f"The term '{term}' of {name} occurs only in rows that were left out."
        else:
            hint = f" Near spellings in the data: {', '.join(map(repr, like))}." if like else ""
            text = f"The term '{term}' of {name} was never seen in the events.{hint}"
        notices.append(
            Notice("term-never-seen", "data" if any(terms.values()) else "unwatched", text)
        )
    if counts.uncertain_onset:
        text = (
            f"Events of {name} that count because a missing or partial date could lie in the "
            f"window: {counts.uncertain_onset:,}."
        )
        notices.append(Notice("uncertain-onset", "data", text))
    if counts.outside_window and not counts.cases:
        text = (
            f"Every event of {name} ({counts.outside_window:,}) lies outside its window, so it "
            "has no case. Check `window_days` and the two date columns."
        )
        notices.append(Notice("all-outside-window", "unwatched", text))
    return notices


def add_column_cases(
    cases: Cases,
    effects: Mapping[str, Effect],
    subjects: LineList,
    rows: Ints,
    ids: Ints,
    strata: Strata,
    index: SubjectIndex,
) -> None:
    """Of a subject's `rows`, one yes makes a case, and one no makes the answer known."""

    def positions(chosen: Ints) -> Ints:
        return distinct(index.position_of(ids[chosen], strata.of_row[chosen]))

    for name, effect in effects.items():
        flags = subjects.rows[flag_column(name)]
        answers = flags.cast(pl.Int8).fill_null(-1).to_numpy()[rows]
        yeses, blanks = rows[answers == 1], rows[answers < 0]
        if (
            effect.blank is None
            and len(yeses)
            and len(blanks)
            and flags.filter(subjects.kept).all()
        ):
            raise InputError(
                f"The column '{effect.column}' holds only yeses and blanks. A blank is taken as "
                f'unknown, so every subject left would be a case. Add blank = "no" to '
                f'[effects.{name}] if a blank means no, or blank = "unknown" if it does not.'
            )
        unknown = positions(blanks)
        if len(unknown) and len(rows) > len(index.ids):
            unknown = np.setdiff1d(unknown, positions(rows[answers >= 0]), assume_unique=True)
        cases.positions[name], cases.unknown[name] = positions(yeses), unknown
        cases.counts[name] = EffectCounts(len(cases.positions[name]), len(unknown))
        if len(unknown):
            text = (
                f"{len(unknown):,} of {len(index.ids):,} subjects have no answer in "
                f"'{effect.column}' and are left out of the pairs of {name}."
            )
            most = 2 * len(unknown) > len(index.ids)
            cases.notices.append(Notice("no-answer", "unwatched" if most else "data", text))
