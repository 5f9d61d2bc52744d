"""Reports that each name several vaccines or drugs, on which `where` and strata may rest."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import polars as pl

from pipelines.ingest.cells.text import parse_ids
from pipelines.ingest.formats.raw_table import RawTable
from pipelines.ingest.parts import Part
from pipelines.ingest.settings import ReadSettings
from pipelines.ingest.validation import build_part, match_where, near_misses
from schemas.inputs import FIRST_DAY
from schemas.text import fold

KEY = " key"
"""What joins a product to its report. No folded column name starts with a space."""
KNOWN = " known"


def unpadded(ids: pl.Series) -> pl.Series:
    return ids.str.replace(r"^0+(.)", "${1}")


def keys(table: RawTable, column: str) -> pl.Series:
    return unpadded(parse_ids(table[column]).values).alias(KEY)


@dataclass(frozen=True)
class Products:
    """The settings of [subjects], with the columns divided between reports and products."""

    settings: ReadSettings
    is_product: Callable[[str], bool]

    @property
    def where(self) -> tuple[tuple[str, tuple[str, ...]], ...]:
        return tuple(item for item in self.settings.where if self.is_product(fold(item[0])))

    @property
    def strata(self) -> list[str]:
        return list(filter(self.is_product, map(fold, self.settings.strata)))

    @property
    def columns(self) -> tuple[str, ...]:
        return (*(column for column, _ in self.where), *self.strata)

    @property
    def report_columns(self) -> tuple[str, ...]:
        theirs = set(map(fold, self.columns))
        return tuple(column for column in self.settings.columns if fold(column) not in theirs)

    def select(
        self, table: RawTable, more: Sequence[pl.Series]
    ) -> tuple[pl.DataFrame, dict[str, tuple[str, ...]]]:
        """The product rows for which all of `where` holds, and the values that it saw."""
        kept, seen = match_where(table, self.where)
        rows = pl.DataFrame([*more, *(table[name].cast(pl.String) for name in self.strata)])
        return (rows if kept is None else rows.filter(kept)), seen

    def subjects(
        self,
        reports: RawTable,
        more: Sequence[pl.Series],
        products: pl.DataFrame | None,
        eligible: pl.Expr | None = None,
    ) -> Part:
        """A row for each report and stratum of its products. `more` holds KEY, and stays."""
        cells = reports.cells.hstack([reports.rows.alias(" row"), *more])
        wanted = pl.repeat(True, pl.len()) if eligible is None else eligible
        if products is not None:
            products = products.with_columns(pl.lit(True).alias(" found"))
            cells = cells.join(products, on=KEY, how="left", maintain_order="left_right")
            if self.where:
                wanted &= pl.col(" found").is_not_null()
        own = tuple(item for item in self.settings.where if item not in self.where)
        extra = [name for name in (*(series.name for series in more), KNOWN) if name in cells]
        part = build_part(
            replace(
                reports, cells=cells.select(pl.exclude(extra)), rows=cells[" row"].alias("row")
            ),
            replace(self.settings, where=own),
            cells.select(wanted).to_series(),
            [cells[name] for name in extra],
        )
        if not self.strata:
            return part
        rows = {"rows": "one for each report and stratum"}
        return replace(part, understood={**part.understood, **rows})


def side_part(
    like: Part, table: RawTable, settings: ReadSettings, seen: dict[str, tuple[str, ...]]
) -> Part:
    """The account of a file that only qualifies subjects: its broken lines are rejected rows."""
    return Part(
        "subjects",
        table.file,
        like.rows.clear(),
        table.rejected,
        table.understood | {"rows": f"{len(table.rows):,}, joined to the subjects"},
        seen,
        (*table.notices, *near_misses(table.file, settings.where, seen)),
    )


def dated_by_earliest(parts: list[Part]) -> list[Part]:
    """Give every row of an id the earliest date among them all, whatever `where` says."""
    day = pl.col("date")
    earliest = day.filter(day >= FIRST_DAY).min().over("id")
    days = pl.concat(part.rows.select("id", "date") for part in parts).select(earliest).to_series()
    dated, start = [], 0
    for part in parts:
        rows = part.rows.with_columns(days.slice(start, part.rows.height))
        dated.append(replace(part, rows=rows))
        start += part.rows.height
    return dated
