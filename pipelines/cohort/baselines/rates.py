"""From the rows of [background] to each effect's rate in each cell of subjects."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from pipelines.cohort.baselines.bands import Bands
from pipelines.cohort.baselines.counts import Rates
from pipelines.cohort.baselines.match_cells import find_cells, label
from pipelines.cohort.cohort import Ints
from pipelines.cohort.exposures import Exposures
from pipelines.cohort.line_list import factorize
from pipelines.errors import InputError
from pipelines.ingest.cells.text import match_key
from pipelines.ingest.parts import trait_column
from schemas.effects import Effect
from schemas.plan import Plan
from schemas.text import fold, near

_SHOWN = 6


class RateTable:
    """The rows of the watched effects, checked, and matched with the subjects' cells."""

    def __init__(self, plan: Plan, exposures: Exposures, effects: Mapping[str, Effect]) -> None:
        assert plan.background and exposures.background
        self._keys, self._table, self._effects = plan.background, exposures.background, effects
        self._columns = list(self._keys.match)
        self._outcomes: list[str] = []
        rows = self._watched_rows()
        values = [rows[trait_column(column)].cast(pl.String) for column in self._columns]
        self._bands = [Bands(own.unique().sort().to_list()) for own in values]
        self._rows = rows.select("at", "row", "effect", "rate").with_row_index("index")
        self._cells: list[tuple[str, ...]] = list(zip(*values, strict=True)) or [()] * rows.height
        self._canonical = {cell: self._spell(cell) for cell in set(self._cells)}
        pieces = self._pieces(values)
        self._refuse_overlaps(pieces)
        numbering = zip(self._keys.match.values(), (b.levels for b in self._bands), strict=True)
        self.cells = find_cells(plan, exposures, list(numbering))
        self._matches = self._match(pieces).partition_by("effect", as_dict=True)

    def rates(self, name: str) -> Rates:
        key = self._key(name)
        own = np.flatnonzero((self._rows["effect"] == key).to_numpy())
        values = self._rows["rate"].to_numpy()[own]
        self._refuse_certainty(name, values.max(initial=0))
        of_cell = np.full(len(self.cells.levels), -1)
        if (found := self._matches.get((key,))) is not None:
            of_cell[found["cell"].to_numpy()] = np.searchsorted(own, found["index"].to_numpy())
        cells = [self._cells[i] for i in own]
        definition = dict(zip((self._canonical[c] for c in cells), values.tolist(), strict=True))
        return Rates(tuple(map(label, cells)), values, of_cell, definition)

    def hint(self, name: str, rates: Rates, cells: Ints) -> str:
        """Why these cells have no rate. It quotes the table, and never a subject's value."""
        if not len(rates.values):
            like = ", ".join(map(repr, near(name, self._outcomes, cutoff=0)))
            nearest = f"; the nearest in '{self._keys.effect}': {like}" if like else ""
            return f"No usable row of [background] is for {name}{nearest}."
        own = np.flatnonzero((self._rows["effect"] == self._key(name)).to_numpy())
        for i, (column, bands) in enumerate(zip(self._columns, self._bands, strict=True)):
            known = list(dict.fromkeys(self._cells[row][i] for row in own))
            first, last = bands.runs[self.cells.levels[cells, i]].T
            fits = np.zeros(len(cells), bool)
            for run in (bands.pieces[value] for value in known):
                fits |= (run.start <= first) & (last < run.stop)
            if not fits.all():
                shown = ", ".join(map(repr, known[:_SHOWN])) + ", ..." * (len(known) > _SHOWN)
                return (
                    f"Their '{self._keys.match[column]}' is blank or fits no value of "
                    f"'{column}' in [background] ({shown})."
                )
        return f"[background] lacks their combination of {' and '.join(self._columns)}."

    def _key(self, name: str) -> str:
        return match_key(name) if self._keys.effect else ""

    def _spell(self, values: tuple[str, ...]) -> str:
        parts = zip(self._keys.match.values(), self._bands, values, strict=True)
        return "; ".join(sorted(f"{fold(c)} {bands.names[v]}" for c, bands, v in parts)) or "all"

    def _watched_rows(self) -> pl.DataFrame:
        table = self._table
        rows = table.rows.with_row_index("at").with_columns(effect=pl.lit(""))
        if self._keys.effect:
            spellings, index = factorize(table.rows["effect"])
            self._outcomes = spellings.gather(np.unique(index[table.alive])).to_list()
            keys = pl.Series([match_key(text or "") for text in spellings], dtype=pl.String)
            watched = keys.is_in(list(map(self._key, self._effects))).to_numpy()[index]
            table.drop(~watched, "filtered", "is for no watched effect")
            rows = rows.with_columns(effect=keys.gather(index))
        return rows.filter(table.alive)

    def _pieces(self, values: list[pl.Series]) -> pl.DataFrame:
        """Each row once for every combination of pieces that it covers."""
        pieces = self._rows.select("index", "effect")
        for i, (own, bands) in enumerate(zip(values, self._bands, strict=True)):
            first, stop = (
                own.replace_strict(ends, return_dtype=pl.Int64).cast(pl.Int64)
                for ends in (
                    {value: run.start for value, run in bands.pieces.items()},
                    {value: run.stop for value, run in bands.pieces.items()},
                )
            )
            runs = pl.DataFrame({f"first{i}": first, f"stop{i}": stop})[pieces["index"]]
            pieces = (
                pieces.hstack(runs)
                .with_columns(pl.int_ranges(f"first{i}", f"stop{i}"))
                .explode(f"first{i}", empty_as_null=False)
            )
        return pieces

    def _match(self, pieces: pl.DataFrame) -> pl.DataFrame:
        """A cell takes the row that holds both its first and its last piece in every column."""
        cells = pl.DataFrame({"cell": np.arange(len(self.cells.levels))})
        if not self._bands:
            return pieces.join(cells, how="cross")
        for i, bands in enumerate(self._bands):
            first, last = bands.runs[self.cells.levels[:, i]].T
            cells = cells.with_columns(pl.Series(f"first{i}", first), pl.Series(f"last{i}", last))
        columns = range(len(self._bands))
        return pieces.join(cells, on=[f"first{i}" for i in columns]).filter(
            *(pl.col(f"last{i}") < pl.col(f"stop{i}") for i in columns)
        )

    def _refuse_overlaps(self, pieces: pl.DataFrame) -> None:
        shared = pieces.group_by("effect", *(f"first{i}" for i in range(len(self._bands))))
        clashes = shared.agg("index").filter(pl.col("index").list.len() > 1)["index"]
        if clashes.is_empty():
            return
        pair = min(clashes.list.head(2).to_list())
        cells = [self._cells[i] for i in pair]
        files = self._table.file_of(self._rows["at"].to_numpy()[pair])
        places = [
            f"{self._table.parts[file].file}, row {self._rows['row'][i]}: {label(cell)}"
            for file, i, cell in zip(files, pair, cells, strict=True)
        ]
        if self._canonical[cells[0]] == self._canonical[cells[1]]:
            fault = (
                "[background] has two rates for one cell. Name the column that tells them apart "
                "in `effect` or `match`, or keep one of them with `where`."
            )
        else:
            fault = (
                "Two bands in [background] overlap, so a subject could have either rate. Both "
                "ends of a band belong to it: write 0-4 and 5-9, or 0-<5 and 5-<10. Leave out "
                "rows of totals with `where`."
            )
        raise InputError(fault, detail=f"They are {' and '.join(places)}.")

    def _refuse_certainty(self, name: str, highest: float) -> None:
        chance = highest / self._keys.divisor * self._effects[name].acceptable_ratio
        if self._keys.per_subject and chance >= 1:
            raise InputError(
                f"By a rate in [background], with `acceptable_ratio`, every subject would be a "
                f"case of {name}. Check `per`, which is '{self._keys.per}'.",
                detail=f"The rate is {highest:g}.",
            )
