"""VAERS public data: VAERSDATA, VAERSVAX and VAERSSYMPTOMS for each year."""

import re
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from pipelines.ingest.cells.dates import Dates, parse_dates
from pipelines.ingest.formats.detect import read_table
from pipelines.ingest.formats.raw_table import RawTable, Request
from pipelines.ingest.parts import Part
from pipelines.ingest.presets.folders import PresetFile, complete_periods, periodic_pieces
from pipelines.ingest.presets.products import (
    KEY,
    KNOWN,
    Products,
    dated_by_earliest,
    keys,
    side_part,
    unpadded,
)
from pipelines.ingest.settings import ReadSettings
from pipelines.ingest.validation import build_part
from pipelines.warnings import Notice
from schemas.inputs import FIRST_DAY, LAST_DAY
from schemas.plan import Plan

FILES = re.compile(
    r"(?P<period>[0-9]{4}|nondomestic)vaers(?P<kind>data|vax|symptoms)( ?\(\d+\))?\.csv"
)
ID = "VAERS_ID"
SYMPTOMS = tuple(f"SYMPTOM{number}" for number in range(1, 6))
_ORDER, _VACCINATED = "ORDER", "VAX_DATE"


def pieces(plan: Plan) -> list[PresetFile]:
    kinds = {kind: f"{{}}VAERS{kind.upper()}.csv" for kind in ("data", "vax", "symptoms")}
    return complete_periods(periodic_pieces(plan, FILES), kinds, plan, "2021VAERSDATA.csv")


def _is_vaccine(column: str) -> bool:
    return column.startswith("vax_") and column != "vax_date"


def read(
    found: Sequence[PresetFile], subjects: ReadSettings, events: ReadSettings | None
) -> list[Part]:
    def tables(kind: str, settings: ReadSettings, *columns: str) -> dict[str, RawTable]:
        request = Request((ID, *columns), (_ORDER,), encoding=settings.encoding, ids=(ID,))
        return {p.period: read_table(p.member, request) for p in found if p.kind == kind}

    products = Products(subjects, _is_vaccine)
    onset = events.onset if events else None
    timing = (_VACCINATED, onset) if onset else ()
    data = tables("data", subjects, *products.report_columns, *timing)
    reports, notices = {}, {}
    for year, table in data.items():
        reports[year], notices[year] = _reports(table, subjects, onset)

    vaccines, sides = None, []
    if products.columns:
        chosen = []
        for year, table in tables("vax", subjects, *products.columns).items():
            known = _of_report(table, reports[year])["reported"].alias(KNOWN)
            rows, seen = products.select(table, [keys(table, ID), known])
            chosen.append(rows)
            sides.append((table, seen))
        vaccines = (
            pl.concat(chosen)
            .group_by(KEY, *products.strata, maintain_order=True)
            .agg(pl.col(KNOWN).min())
        )

    exposed = _first_vaccination(pl.concat(reports.values())) if onset else None
    parts = []
    for year, table in data.items():
        part = products.subjects(table, [reports[year][KEY]], vaccines)
        rows = part.rows
        if vaccines is not None:
            # A report counts under a vaccine only once that vaccine has been reported.
            rows = rows.with_columns(reported=pl.max_horizontal("reported", KNOWN)).drop(KNOWN)
        if exposed is not None:
            rows = rows.join(exposed, on=KEY, how="left", maintain_order="left")
        rows = rows.with_columns(id=pl.col(KEY)).drop(KEY)
        parts.append(replace(part, rows=rows, notices=(*part.notices, *notices[year])))
    parts = dated_by_earliest(parts)
    parts += [side_part(parts[0], table, subjects, seen) for table, seen in sides]

    if events:
        own = replace(events, onset=None)
        for year, table in tables("symptoms", own, *own.columns).items():
            timed = _of_report(table, reports[year]).drop("exposed", strict=False)
            part = build_part(table, own, extra=timed.get_columns())
            parts.append(replace(part, rows=part.rows.with_columns(unpadded(part.rows["id"]))))
    return parts


def _identity(table: RawTable) -> pl.DataFrame:
    order = keys(table, _ORDER) if _ORDER in table else pl.lit(None, pl.String)
    return keys(table, ID).to_frame().with_columns(order=order)


def _reports(
    table: RawTable, settings: ReadSettings, onset: str | None
) -> tuple[pl.DataFrame, list[Notice]]:
    """For each row of VAERSDATA: when it came, and the dates that windows need."""
    assert settings.reported
    timing = (_VACCINATED, onset) if onset else ()
    days = parse_dates(table, (settings.reported, *timing), settings.date_order).columns
    rows = _identity(table).with_columns(reported=days[settings.reported].last().values)
    if not onset:
        return rows, []
    rows = rows.with_columns(
        exposed=_plausible(days[_VACCINATED].exact().values),
        onset_first=_plausible(days[onset].first().values),
        onset_last=_plausible(days[onset].last().values),
    )
    unread = sum(_unreadable(days[column]) for column in timing)
    text = f"{table.file}: dates of vaccination or onset that cannot be read, and are taken as "
    return rows, [
        Notice("unreadable-dates", "data", f"{text}missing: {unread:,}.")
    ] if unread else []


def _plausible(days: pl.Series) -> pl.Series:
    return days.set(~days.is_between(FIRST_DAY, LAST_DAY).fill_null(True), None)


def _unreadable(dates: Dates) -> int:
    parsed = dates.first()
    implausible = _plausible(parsed.values).null_count() - parsed.values.null_count()
    return implausible + (0 if parsed.faults is None else parsed.faults.count())


def _of_report(table: RawTable, reports: pl.DataFrame) -> pl.DataFrame:
    """For each row, the dates of its own report: by ORDER, or else the year's first of that id."""
    reports = reports.sort("reported", nulls_last=True, maintain_order=True).with_row_index("at")
    rows = _identity(table)

    def places(*on: str) -> pl.Series:
        firsts = reports.select(*on, "at").unique(on, keep="first")
        return rows.join(firsts, on=on, how="left", maintain_order="left")["at"]

    at = places(KEY, "order").fill_null(places(KEY))
    return reports.select(pl.exclude(KEY, "order", "at").gather(at))


def _first_vaccination(reports: pl.DataFrame) -> pl.DataFrame:
    """The vaccination date in the earliest report that gives one."""
    dated = reports.drop_nulls("exposed").sort("reported", "exposed", nulls_last=True)
    return dated.unique(KEY, keep="first").select(KEY, "exposed")
