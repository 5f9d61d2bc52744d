"""The terms that the events table holds."""

import numpy as np
import polars as pl

from pipelines.cohort.cohort import Ints
from pipelines.cohort.line_list import LineList, factorize
from pipelines.cohort.sorting import Keys, Mask
from pipelines.ingest.parts import JOIN
from schemas.text import fold

_NO_EVENT = ["none", "no", "nil", "n/a", "na", "-", "no adverse event", "no reaction"]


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
        return self._caseless.take(self.cell_of_row.take(rows))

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

    def count(self, terms: list[str], rows: Mask) -> dict[str, int]:
        """How many of these rows hold each of these folded terms."""
        per_cell = np.bincount(self.cell_of_row[rows], minlength=self.size)
        cell, term = self.cells_with(list(enumerate(terms)))
        counts = np.bincount(term, weights=per_cell[cell], minlength=len(terms))
        return dict(zip(terms, map(int, counts), strict=True))
