"""An effect's cases one by one, with their ids: for the case listing alone."""

import numpy as np
import polars as pl

from pipelines.cohort.cohort import Ints
from pipelines.cohort.describing import case_events
from pipelines.cohort.exposures import Exposures
from pipelines.cohort.line_list import NEVER, LineList
from pipelines.ingest.parts import JOIN, trait_column
from schemas.plan import Plan
from schemas.text import fold


def case_rows(plan: Plan, name: str, exposures: Exposures, positions: Ints) -> pl.DataFrame:
    """The subjects at these sorted positions, each with its earliest event of the effect.

    The `describe` columns have their names as parts do. With daily totals, a subject has no row.
    """
    assert plan.subjects
    entries = np.flatnonzero(np.isin(exposures.positions, positions))
    entries = entries[np.argsort(exposures.positions[entries])]
    rows, listed = exposures.rows[entries], exposures.counts is None
    table = exposures.subjects if listed else exposures.events
    assert table
    starts = np.full(len(rows), NEVER) if exposures.starts is None else exposures.starts[entries]
    subjects = pl.DataFrame(
        {
            "position": positions,
            "id": table.rows["id"].gather(rows) if table.has("id") else _empty(len(rows)),
            "exposed_on": pl.Series(starts).replace(NEVER, None).cast(pl.Int32).cast(pl.Date),
            **{
                column: table.rows[column].gather(rows).cast(pl.String)
                for column in map(trait_column, plan.subjects.describe)
            },
        }
    )
    if listed:
        subjects = subjects.hstack(_sources(table, rows, "subject"))
    if name not in exposures.onsets:
        return subjects
    return subjects.join(_events(plan, name, exposures), "position", "left", maintain_order="left")


def _events(plan: Plan, name: str, exposures: Exposures) -> pl.DataFrame:
    events, table = case_events(name, exposures), exposures.events
    assert table
    rows = events["event"].to_numpy()
    cells = table.rows["terms"].gather(rows).cast(pl.String).fill_null("").str.split(JOIN)
    wanted = set(map(fold, plan.effects[name].terms))
    spellings = {term for cell in cells.unique() for term in cell}
    own = [term for term in spellings if term and (not wanted or fold(term) in wanted)]
    terms = pl.col("terms").list.explode(empty_as_null=True)
    return (
        events.hstack(_sources(table, rows, "event"))
        .with_columns(terms=cells)
        .group_by("position")
        .agg(
            pl.exclude("terms", "event").first(),
            terms=terms.filter(terms.is_in(own)).unique(maintain_order=True).str.join("; "),
        )
    )


def _sources(table: LineList, rows: Ints, whose: str) -> list[pl.Series]:
    files = pl.Series(f"{whose}_file", [part.file for part in table.parts], pl.String)
    numbers = table.rows["row"].gather(rows).cast(pl.Int64)
    return [files.gather(table.file_of(rows)), numbers.alias(f"{whose}_row")]


def _empty(length: int) -> pl.Series:
    return pl.repeat(None, length, dtype=pl.String, eager=True)
