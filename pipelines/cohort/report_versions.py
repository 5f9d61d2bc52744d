"""Amended reports: which rows of [events] a higher version replaces."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from pipelines.cohort.cohort import Ints
from pipelines.cohort.line_list import FIRST_REPORTED, LineList
from pipelines.cohort.vocabulary import Vocabulary
from pipelines.ingest.parts import meets_column
from pipelines.warnings import Notice
from schemas.plan import REPORT_PRESETS, Plan
from schemas.text import fold


def drop_amended(plan: Plan, events: LineList, ids: Ints, words: Vocabulary) -> Iterator[Notice]:
    """Versions go by the report's own id where the plan names it, and else by the person's."""
    if not events.has("version"):
        return
    if events.has("report"):
        yield from _drop_by_report(events)
        if events.has("reported"):
            _note_first_reports(events)
        return
    superseded = events.drop_superseded(ids)
    if not len(superseded) or plan.preset in REPORT_PRESETS:
        return
    if people := _lost_reports(plan, events, ids, words, superseded):
        yield Notice(
            "version-erases-reports",
            "unwatched",
            f"People who lost a watched event to a higher version of what seems to be another "
            f"report: {people:,}. `version` in [events] replaces all of an id's rows; name the "
            "column with the report's own id as `report_id`.",
        )


def report_codes(table: LineList) -> Ints:
    """A number for each row's report. Reports may be numbered throughout, or for each person."""
    rows = table.rows.select("id", "report", "version")
    known = rows.filter(table.alive).drop_nulls().unique()
    per_person = known.select("report", "version").is_duplicated().any()
    key = pl.struct("id", "report") if per_person else pl.col("report")
    codes = rows.select(pl.when(pl.col("report").is_not_null()).then(key.rank("dense")))
    return codes.to_series().cast(pl.Int64).fill_null(-1).to_numpy()


def _drop_by_report(events: LineList) -> Iterator[Notice]:
    codes = report_codes(events)
    known = events.rows.select("id", report=pl.Series(codes)).filter(events.alive & (codes >= 0))
    events.drop_superseded(codes)
    owners = known.drop_nulls().group_by("report").agg(pl.n_unique("id"))["id"]
    if moved := int((owners > 1).sum()):
        yield Notice(
            "report-changes-subject",
            "data",
            f"Reports that a higher version gives to another id: {moved:,}. Each counts for that "
            "id alone; if they are different reports, `report_id` must tell them apart.",
        )


def _note_first_reports(events: LineList) -> None:
    """An amendment cannot make a vague onset later than the version that first told of it."""
    first = pl.min("reported").over("id", "report", "terms")
    events.rows = events.rows.with_columns(first.alias(FIRST_REPORTED))


def _lost_reports(
    plan: Plan, events: LineList, ids: Ints, words: Vocabulary, superseded: Ints
) -> int:
    """How many ids lost a watched event otherwise than by the plain recoding of one report."""
    watched = np.zeros(words.size, bool)
    terms = [(0, fold(term)) for effect in plan.watched.values() for term in effect.terms]
    watched[words.cells_with(terms)[0]] = True
    matters = watched[words.cell_of_row]
    for name, effect in plan.watched.items():
        if effect.from_events and not effect.terms:
            matters |= events.rows[meets_column(name)].fill_null(False).to_numpy()
    rows = events.rows.select(
        "version",
        id=pl.Series(ids),
        cell=pl.Series(words.caseless_cell_of(np.arange(len(ids)))),
        matters=pl.Series(matters & events.kept),
        reported=pl.col("reported") if events.has("reported") else pl.lit(0),
        onset=next((c for c in ("onset_first", "onset_day") if events.has(c)), pl.lit(0)),
    )
    old = rows[superseded]
    new = rows.filter(events.alive).join(old, on="id", how="semi")

    def episodes(rows: pl.DataFrame, *by: str) -> pl.DataFrame:
        return rows.group_by(*by, "cell").agg(episodes=pl.n_unique("onset"))

    def outline(rows: pl.DataFrame, *by: str) -> pl.DataFrame:
        return rows.group_by(by).agg(
            size=pl.struct("cell", "onset").n_unique(),
            first=pl.min("reported"),
            last=pl.max("reported"),
            onset=pl.min("onset"),
        )

    lost = (
        episodes(old.filter("matters"), "id", "version")
        .join(episodes(new, "id"), on=["id", "cell"], how="left")
        .filter(pl.col("episodes") > pl.col("episodes_right").fill_null(0))
    )
    several = (
        outline(old, "id", "version")
        .join(outline(new, "id"), on="id")
        .filter(
            (pl.col("size") > pl.col("size_right"))
            | (pl.col("first") < pl.col("last"))
            | (pl.col("last") > pl.col("last_right"))
            | (pl.col("onset") != pl.col("onset_right"))
        )
    )
    return lost.join(several, on=["id", "version"], how="semi")["id"].n_unique()
