"""Cases that [subjects] itself holds, as yes/no answers."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from pipelines.cohort.cases import Cases
from pipelines.cohort.cohort import EffectCounts
from pipelines.cohort.line_list import LineList
from pipelines.cohort.sorting import Keys, distinct
from pipelines.cohort.subjects import SubjectIndex
from pipelines.errors import InputError
from pipelines.ingest.parts import cases_column, flag_column
from pipelines.warnings import Notice
from schemas.effects import Effect


def add_column_cases(
    cases: Cases,
    effects: Mapping[str, Effect],
    subjects: LineList,
    index: SubjectIndex,
    positions: Keys,
) -> None:
    """Of a subject's rows, one yes makes a case, and one no makes the answer known."""
    rows = np.append(index.doses.rows, index.repeats)
    places = np.append(positions, positions[index.repeated])
    rows, places, size = rows[places > 0], places[places > 0], np.count_nonzero(positions)
    for name, effect in effects.items():
        flags = subjects.rows[flag_column(name)]
        answers = flags.cast(pl.Int8).fill_null(-1).to_numpy()[rows]
        yeses, unknown = distinct(places[answers == 1]), distinct(places[answers < 0])
        if (
            effect.blank is None
            and len(yeses)
            and len(unknown)
            and flags.filter(subjects.kept).all()
        ):
            raise InputError(
                f"The column '{effect.column}' holds only yeses and blanks. A blank is taken as "
                f'unknown, so every subject left would be a case. Add blank = "no" to '
                f'[effects.{name}] if a blank means no, or blank = "unknown" if it does not.'
            )
        if len(unknown) and len(index.repeats):
            unknown = np.setdiff1d(unknown, distinct(places[answers >= 0]), assume_unique=True)
        cases.positions[name], cases.unknown[name] = yeses, unknown
        cases.counts[name] = EffectCounts(len(yeses), len(unknown))
        if len(unknown):
            text = (
                f"{len(unknown):,} of {size:,} subjects have no answer in "
                f"'{effect.column}' and are left out of the pairs of {name}."
            )
            most = 2 * len(unknown) > size
            cases.notices.append(Notice("no-answer", "unwatched" if most else "data", text))


def answered_rows(name: str, effect: Effect, subjects: LineList) -> int:
    """Where a blank means no, a no cannot be told from a lost answer, and is not counted."""
    cells = subjects.rows[(cases_column if subjects.has("count") else flag_column)(name)]
    return int(cells.cast(pl.Boolean).sum()) if effect.blank == "no" else cells.count()
