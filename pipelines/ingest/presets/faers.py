"""FAERS quarterly ASCII files, and those of AERS, which it replaced late in 2012."""

import re
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from pipelines.errors import InputError
from pipelines.ingest.formats.archives import reading
from pipelines.ingest.formats.detect import read_table
from pipelines.ingest.formats.encodings import Text
from pipelines.ingest.formats.raw_table import RawTable, Request, pick
from pipelines.ingest.parts import Part
from pipelines.ingest.presets.folders import PresetFile, complete_periods, periodic_pieces
from pipelines.ingest.presets.products import (
    KEY,
    Products,
    dated_by_earliest,
    keys,
    side_part,
    unpadded,
)
from pipelines.ingest.settings import ReadSettings
from pipelines.ingest.validation import build_part
from schemas.outputs import REJECTED_COLUMNS
from schemas.plan import Plan
from schemas.text import fold

FILES = re.compile(r"(?P<kind>demo|drug|reac)(?P<period>[0-9]{2}q[1-4])(_new| ?\(\d+\))?\.txt")
_DELETIONS = re.compile(r"(?=.*(?P<kind>dele))(.*deletedcases|dele(te|ted)?[0-9]{2}q[1-4]).*\.txt")
_REPORT, _CASE, _VERSION = "primaryid", "caseid", "caseversion"
_RECEIVED, _FIRST_RECEIVED = "fda_dt", "init_fda_dt"
_OLD_NAMES = {
    _REPORT: "isr",
    _CASE: "case",
    "i_f_code": "i_f_cod",
    "sex": "gndr_cod",
    "lot_num": "lot_nbr",
}
_DRUG_COLUMNS = (
    *("drug_seq", "role_cod", "drugname", "prod_ai", "val_vbm", "route", "dechal", "rechal"),
    *("dose_vbm", "cum_dose_chr", "cum_dose_unit", "lot_num", "exp_dt", "nda_num"),
    *("dose_amt", "dose_unit", "dose_form", "dose_freq"),
)
_SUSPECT = ("PS", "SS")
# AERS has no version but a rising report number, and every FAERS version comes after those.
_AERS_OFFSET = 1e12


def pieces(plan: Plan) -> list[PresetFile]:
    kinds = {kind: f"{kind.upper()}{{}}.txt" for kind in ("demo", "drug", "reac")}
    tables = complete_periods(periodic_pieces(plan, FILES), kinds, plan, "DEMO21Q1.txt")
    return tables + periodic_pieces(plan, _DELETIONS)


def read(
    found: Sequence[PresetFile], subjects: ReadSettings, events: ReadSettings | None
) -> list[Part]:
    products = Products(subjects, _DRUG_COLUMNS.__contains__)
    by_role = any(fold(column) == "role_cod" for column in products.columns)
    lists = [piece for piece in found if piece.kind == "dele"]
    deleted = pl.Series([case for piece in lists for case in _deleted(piece)], dtype=pl.String)
    files = {(piece.kind, piece.period): piece for piece in found}
    cases, others = [], []
    for quarter in (piece.period for piece in found if piece.kind == "demo"):
        reports = _reports(files["demo", quarter], products)
        drugs = None
        if products.columns:
            table = _table(files["drug", quarter], subjects, "role_cod", *products.columns)
            suspect = table["role_cod"].cast(pl.String).str.strip_chars().str.to_uppercase()
            drugs, seen = products.select(table, [keys(table, _REPORT), suspect.alias(" role")])
            drugs = drugs.filter(by_role or pl.col(" role").is_in(_SUSPECT)).drop(" role")
            drugs = drugs.unique(maintain_order=True)
        gone = keys(reports, _CASE).is_in(deleted.implode()).fill_null(False)
        more = [keys(reports, _REPORT), gone.alias(" deleted")]
        part = products.subjects(reports, more, drugs, ~pl.col(" deleted"))
        rows = part.rows.with_columns(unpadded(part.rows["id"]))
        left_out = f"{gone.sum():,} rows left out, by {len(lists)} lists"
        cases.append(
            replace(
                part,
                rows=rows.drop(KEY, " deleted"),
                understood={**part.understood, "deleted cases": left_out},
            )
        )
        if drugs is not None:
            others.append(side_part(cases[-1], table, subjects, seen))
        if events:
            versions = rows.select(KEY, "id", "version", "reported").unique(KEY, keep="first")
            others.append(_reactions(files["reac", quarter], events, versions))
    parts = dated_by_earliest(cases) + others
    return _of_current_versions(parts) if events else parts


def _table(
    piece: PresetFile, settings: ReadSettings, *columns: str, optional: Sequence[str] = ()
) -> RawTable:
    """A file's columns under today's names. Nothing is quoted: a quote is part of the text."""
    wanted = list(dict.fromkeys(map(fold, (_REPORT, *columns))))
    old = [_OLD_NAMES[name] for name in wanted if name in _OLD_NAMES]
    request = Request(
        (),
        (*wanted, *old, *optional),
        encoding=settings.encoding,
        quoted=False,
        unnamed_tail=True,
        ids=(_REPORT, _CASE, "isr", "case"),
    )
    table = read_table(piece.member, request)
    cells = table.cells.with_columns(
        table[_OLD_NAMES[name]].alias(name)
        for name in wanted
        if name not in table and _OLD_NAMES.get(name, name) in table
    )
    if missing := tuple(name for name in wanted if name not in cells.columns):
        pick(table.file, table.header, Request(missing))
    return replace(table, cells=cells)


def _reports(piece: PresetFile, products: Products) -> RawTable:
    newer = (_VERSION, _FIRST_RECEIVED)
    columns = (column for column in products.report_columns if fold(column) not in newer)
    table = _table(piece, products.settings, _RECEIVED, *columns, optional=newer)
    if "isr" in table:
        version = keys(table, _REPORT).cast(pl.Float64, strict=False) - _AERS_OFFSET
        added = [version.alias(_VERSION), table[_RECEIVED].alias(_FIRST_RECEIVED)]
    else:
        pick(table.file, table.header, Request(newer))
        first, latest = (table[name].cast(pl.String) for name in (_FIRST_RECEIVED, _RECEIVED))
        added = [first.zip_with((first.str.strip_chars() != "").fill_null(False), latest)]
    return replace(table, cells=table.cells.with_columns(added))


def _reactions(piece: PresetFile, events: ReadSettings, versions: pl.DataFrame) -> Part:
    own = replace(events, id=_REPORT)
    part = build_part(_table(piece, own, *own.columns), own)
    rows = part.rows.with_columns(unpadded(part.rows["id"]).alias(KEY)).drop("id")
    strangers = rows.join(versions, on=KEY, how="anti").select(
        file=pl.lit(part.file),
        row="row",
        column=pl.lit(_REPORT),
        value=KEY,
        reason=pl.lit("no usable report in this quarter has this id"),
    )
    return replace(
        part,
        rows=rows.join(versions, on=KEY, maintain_order="left").drop(KEY),
        rejected=pl.concat([part.rejected, strangers.cast(REJECTED_COLUMNS)]).sort("row"),
    )


def _of_current_versions(parts: list[Part]) -> list[Part]:
    """A version without any reaction must still supersede the reactions of earlier versions."""
    reactions = [part for part in parts if part.role == "events"]
    versions = pl.concat(
        part.rows.select("row", "id", "version", "reported")
        for part in parts
        if part.role == "subjects"
    )
    named = pl.concat(part.rows.select("id", "version") for part in reactions)
    silent = versions.join(named, on=["id", "version"], how="anti", maintain_order="left")
    silent = silent.join(named, on="id", how="semi", maintain_order="left")
    if silent.is_empty():
        return parts
    rows = silent.unique(["id", "version"], keep="first", maintain_order=True)
    rows = pl.concat([reactions[0].rows.clear(), rows], how="diagonal")
    rows = rows.with_columns(pl.col("^kept$").fill_null(True))
    understood = {"rows": "one for each later version that has no row in REAC"}
    return [*parts, Part("events", "DEMO", rows, REJECTED_COLUMNS.to_frame(), understood)]


def _deleted(piece: PresetFile) -> list[str]:
    """A list of deleted cases has a case number on each line, and no header."""
    with reading(piece.member.name):
        lines = b"".join(Text(piece.member, Request()).blocks()).decode().split("\n")
    cases = []
    for number, line in enumerate(lines, 1):
        case = line.strip().rstrip("$")
        if case.isdigit():
            cases.append(case.lstrip("0"))
        elif case and fold(case) not in (_CASE, "case"):
            raise InputError(
                f"{piece.member.name}, line {number}: not a case number. Download the file again."
            )
    return cases
