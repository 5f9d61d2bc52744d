"""Sorting the subjects into the cells of some `match` columns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from pipelines.cohort.cohort import Ints
from pipelines.cohort.exposures import Exposures
from pipelines.cohort.line_list import factorize
from pipelines.cohort.sorting import Keys, distinct, gather
from pipelines.cohort.strata import BLANK
from pipelines.ingest.parts import JOIN, trait_column
from schemas.plan import Plan
from schemas.text import fold

Levels = Callable[[pl.Series], Ints]
"""Numbers a column's distinct texts from 0, with one number for those that mean the same."""

_FEW_CELLS = 127


@dataclass(frozen=True)
class Cells:
    """Some cells may hold nobody."""

    of_entry: Keys
    levels: Ints
    """A row for each cell, with its level in each column."""


def find_cells(plan: Plan, exposures: Exposures, columns: Sequence[tuple[str, Levels]]) -> Cells:
    levels = np.zeros((1, 0), np.int64)
    cell: Keys | None = None
    for column, number in columns:
        texts, index = _trait(plan, exposures, column)
        own = number(texts)
        width = int(own.max(initial=-1)) + 1
        used = np.arange(len(levels) * width) if len(levels) * width <= _FEW_CELLS else None
        level: Keys = gather(own if used is None else own.astype(np.int8), index)
        cell = level if cell is None else np.multiply(cell, width, dtype=level.dtype) + level
        if used is None:
            used, cell = _renumbered(cell, len(levels) * width)
        levels = np.column_stack([levels[used // width], used % width])
    if cell is None:
        return Cells(np.zeros(len(exposures.rows), np.int8), levels)
    return Cells(gather(cell, exposures.rows) if exposures.counts is None else cell, levels)


def label(values: Sequence[str | None]) -> str:
    return " / ".join(value or BLANK for value in values) or "all"


def totals_rows(exposures: Exposures) -> int:
    """With daily totals, how many entries are rows of totals. Doses with an event follow them."""
    return int(np.count_nonzero(exposures.subjects.alive))


def _renumbered(cell: Keys, size: int) -> tuple[Ints, Keys]:
    """The numbers in use, and each entry's place among them."""
    if size > len(cell):
        used = distinct(cell)
        return used, np.searchsorted(used, cell)
    seen = np.zeros(size, bool)
    seen[cell] = True
    return np.flatnonzero(seen), (np.cumsum(seen, dtype=np.int32) - 1)[cell]


def _trait(plan: Plan, exposures: Exposures, column: str) -> tuple[pl.Series, Keys]:
    """The distinct texts, and an index for each row of subjects; with totals, for each entry.

    A dose with an event has then only what its event's row says, which may be null.
    """
    name, events = trait_column(column), exposures.events
    own = exposures.subjects.rows[name]
    if exposures.counts is None:
        return factorize(own)
    totals, doses = np.split(exposures.rows, [totals_rows(exposures)])
    strata = list(map(fold, plan.strata))
    theirs = pl.Series(dtype=pl.String).extend_constant(None, len(doses))
    if events and fold(column) in strata:
        values = events.rows["stratum"].gather(doses).cast(pl.String).str.split(JOIN)
        theirs = values.list.get(strata.index(fold(column)))
    elif events and events.has(name):
        theirs = events.rows[name].gather(doses).cast(pl.String)
    return factorize(pl.concat([own.gather(totals).cast(pl.String), theirs.alias(name)]))
