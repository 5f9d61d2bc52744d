"""CDISC trial data: ADaM (ADSL, ADAE), which needs only keys, and SDTM (DM, EX, AE)."""

import re
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from pipelines.errors import InputError
from pipelines.ingest.cells.dates import parse_dates
from pipelines.ingest.cells.text import parse_ids
from pipelines.ingest.formats.detect import chosen_members, read_table
from pipelines.ingest.formats.paths import expand, shown
from pipelines.ingest.formats.raw_table import RawTable, Request
from pipelines.ingest.parts import Part
from pipelines.ingest.presets.folders import PresetFile, find_pieces, folder_files
from pipelines.ingest.presets.left_out import reason_for
from pipelines.ingest.presets.products import side_part, with_cells
from pipelines.ingest.settings import ReadSettings
from pipelines.ingest.validation import build_part
from pipelines.ingest.where import match_where
from schemas.plan import Plan

# Where a data set is there in several formats, the first of these is read.
_ENDINGS = ("xpt", "sas7bdat", "json", "ndjson", "dsjc", "parquet", "csv", "xlsx")
FILES = re.compile(rf"(?P<kind>adsl|adae|dm|ex|ae)\.(?:{'|'.join(_ENDINGS)})")
FIRST_DOSE, ONSET = "RFXSTDTC", "AESTDTC"
_STARTED, _OCCURRED, _ENDED = "EXSTDTC", "EXOCCUR", "AEENDTC"


def data_set(plan: Plan, name: str) -> PresetFile | None:
    """The named data set in the plan's folder; of several, the one nearest the top."""
    found = [p for p in find_pieces(folder_files(plan), plan.home, FILES) if p.kind == name]

    def rank(piece: PresetFile) -> tuple[int, int]:
        ending = piece.member.filename.lower().rpartition(".")[2]
        return piece.member.name.count("/"), _ENDINGS.index(ending)

    found.sort(key=rank)
    places = {p.member.name.rpartition("/")[0] for p in found if rank(p)[0] == rank(found[0])[0]}
    if len(places) > 1:
        raise InputError(
            f"{name.upper()} is in several places: {', '.join(sorted(places))}. "
            "Point `folder` at one of them."
        )
    return found[0] if found else None


def pieces(plan: Plan) -> list[PresetFile]:
    """The files of an SDTM study, whose DM and AE the plan already names."""
    found = [
        PresetFile(kind, "", member)
        for kind, table in (("dm", plan.subjects), ("ae", plan.events))
        if table
        for file in expand(table.path, plan.home, "`path`")
        for member in chosen_members(file, shown(file, plan.home), table.member)
    ]
    exposure = data_set(plan, "ex") if plan.folder else None
    return [*found, exposure] if exposure else found


def read(
    found: Sequence[PresetFile], subjects: ReadSettings, events: ReadSettings | None
) -> list[Part]:
    """SDTM marks neither who was dosed nor which events are treatment-emergent."""
    assert subjects.id and subjects.date
    request = Request((subjects.id, _STARTED), (_OCCURRED,), encoding=subjects.encoding)
    exposure = next((read_table(p.member, request) for p in found if p.kind == "ex"), None)
    doses = _first_doses(exposure, subjects) if exposure else None
    columns = tuple(c for c in subjects.columns if not (exposure and c == FIRST_DOSE))
    request = replace(
        subjects.request, columns=columns, optional=(*subjects.request.optional, FIRST_DOSE)
    )
    parts = [
        _dosed(read_table(piece.member, request), subjects, doses)
        for piece in found
        if piece.kind == "dm"
    ]
    starts = pl.concat(part.rows.select("id", "date") for part in parts).group_by("id").min()
    if exposure:
        parts.append(side_part(parts[0], exposure))
    if events:
        request = events.request
        columns = (*request.columns, events.onset or ONSET)
        request = replace(request, columns=columns, optional=(*request.optional, _ENDED))
        tables = (read_table(piece.member, request) for piece in found if piece.kind == "ae")
        parts += [_emergent(table, events, starts) for table in tables]
    return parts


def _first_doses(table: RawTable, subjects: ReadSettings) -> pl.DataFrame:
    """For each subject in EX, the cell of the earliest start; a partial date stays partial."""
    assert subjects.id
    days = parse_dates(table, [_STARTED], subjects.date_order).columns[_STARTED]
    doses = pl.DataFrame(
        {
            "id": parse_ids(table[subjects.id]).values,
            "day": days.first().values,
            "cell": table[_STARTED].cast(pl.String),
        }
    )
    if _OCCURRED in table:
        doses = doses.filter(~match_where(table, ((_OCCURRED, ("N",)),)).holds)
    first = doses.sort("day", "cell", nulls_last=True).unique("id", keep="first")
    return first.select("id", "cell", dosed=True)


def _dosed(table: RawTable, settings: ReadSettings, doses: pl.DataFrame | None) -> Part:
    assert settings.id
    stated = table[FIRST_DOSE].cast(pl.String) if FIRST_DOSE in table else pl.lit(None, pl.String)
    rows = parse_ids(table[settings.id]).values.to_frame("id").with_columns(stated=stated)
    if doses is None:
        rows = rows.with_columns(cell=pl.lit(None, pl.String), dosed=False)
    else:
        rows = rows.join(doses, on="id", how="left", maintain_order="left")
    given = pl.col("stated").str.strip_chars().replace(["", "NA", "."], None)
    first = rows.select(pl.coalesce(given, "cell").alias(FIRST_DOSE.lower())).to_series()
    dosed = rows.select(given.is_not_null() | pl.col("dosed").fill_null(False)).to_series()
    part = build_part(
        with_cells(table, first), settings, dosed, [reason_for(~dosed, "never dosed")]
    )
    note = f"{(~dosed).sum():,} left out, by {FIRST_DOSE}{'' if doses is None else ' and EX'}"
    return replace(part, understood={**part.understood, "never dosed": note})


def _emergent(table: RawTable, settings: ReadSettings, starts: pl.DataFrame) -> Part:
    """An event is left out only if it surely began, or ended, before the first dose."""
    assert settings.id
    onset = settings.onset or ONSET
    dated = [onset, *([_ENDED] if _ENDED in table else [])]
    days = parse_dates(table, dated, settings.date_order).columns
    ids = parse_ids(table[settings.id]).values.to_frame("id")
    start = ids.join(starts, on="id", how="left", maintain_order="left")["date"]
    before = days[onset].last().values < start
    if _ENDED in table:
        vague = ~(days[onset].first().values >= start).fill_null(False)
        before |= vague & (days[_ENDED].last().values < start)
    before = before.fill_null(False)
    part = build_part(table, settings, ~before, [reason_for(before, "before the first dose")])
    note = f"{before.sum():,} left out"
    return replace(part, understood={**part.understood, "before the first dose": note})
