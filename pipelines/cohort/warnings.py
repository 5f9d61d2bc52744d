"""Signs that the data is not what the plan takes it for. None of them names an id."""

import re
from collections.abc import Iterator, Mapping
from datetime import date

import numpy as np
import polars as pl

from pipelines.cohort.cohort import Ints
from pipelines.cohort.doses import CONTROL
from pipelines.cohort.line_list import LATER, UNREPORTED, LineList
from pipelines.cohort.sorting import distinct, run_heads
from pipelines.cohort.strata import BLANK, Strata
from pipelines.cohort.subjects import SubjectIndex
from pipelines.ingest.parts import Role
from pipelines.ingest.warnings import alike_strata
from pipelines.warnings import Notice
from schemas.plan import REPORT_PRESETS, Plan
from schemas.text import fold

# A person passes through several values of a column that is named like this.
_SUCCESSIVE = re.compile(r"dos|visit|period|cycle|round|season|year|month|week|shot", re.I)

_SAMPLE = 2_000
_ID = pl.col("id")
_REPAIRS = {
    "letter case": _ID.str.to_lowercase(),
    "leading zeros": _ID.str.replace_all(r"(^|\D)0+(\d)", "${1}${2}"),
    "punctuation or spaces": _ID.str.replace_all(r"[\W_]", ""),
    "a prefix": _ID.str.extract(r"0*(\d+)$"),
    "a suffix": _ID.str.extract(r"^(\D*\d+)"),
}


def id_mismatch(strangers: pl.Series, subjects: pl.Series) -> str:
    """What sets the ids of events without a subject apart from the subjects' ids."""
    odd = strangers.unique(maintain_order=True).head(_SAMPLE).to_frame("id")
    known = subjects.drop_nulls().head(1_000_000).to_frame("id")
    if known.is_empty():
        return "[subjects] has no rows."
    shapes = f"Their ids look like {_shape(odd)} and the subjects' like {_shape(known)}"
    for difference, repair in _REPAIRS.items():
        mended = odd.select(repair).join(known.select(repair), on="id", how="semi")
        if 2 * mended.height >= odd.height:
            return f"{shapes} (9 is a digit, A a letter); most would match but for {difference}."
    if _shape(odd) in (_shape(known), _shape(known.tail(_SAMPLE))):
        return "Their ids look like the subjects', so a subjects file may be missing or cut short."
    return f"{shapes} (9 is a digit, A a letter); check that both `id` keys name the same kind."


def _shape(ids: pl.DataFrame) -> str:
    text = ids["id"].head(_SAMPLE).str.replace_all(r"\d", "9").str.replace_all(r"\p{Ll}", "a")
    return str(text.str.replace_all(r"[\p{L}&&[^a]]", "A").mode().sort()[0])[:40]


def mixed_ids(subjects: LineList) -> Iterator[Notice]:
    """One id with a letter turns the order within every day from numeric to alphabetical."""
    if not (subjects.has("id") and subjects.has("date")):
        return
    ids, digits = subjects.rows["id"], r"^[0-9]+$"
    if not ids.gather_every(len(ids) // 1_000 + 1).str.contains(digits).any():
        return
    ids = ids.filter(subjects.alive)
    numbers = ids.filter(ids.str.contains(digits))
    if len(ids) / 2 < len(numbers) < len(ids) and numbers.str.len_bytes().n_unique() > 1:
        yield Notice(
            "mixed-ids",
            "data",
            f"Most ids are numbers, but not all ({len(ids) - len(numbers):,} of {len(ids):,} are "
            "not), so each day's subjects are ordered by id as text, with 10 before 9. If such "
            "ids are new, earlier subjects have changed places, which can move an alert. "
            'With ties = "shuffled" in [subjects] the kind of id does not matter.',
        )


def table_warnings(table: LineList) -> Iterator[Notice]:
    """Rejected rows, and rows from the future."""
    counts = table.counts
    if counts.rejected:
        yield Notice(
            "rows-rejected",
            "data",
            f"Rejected {counts.rejected:,} of the {counts.read:,} rows of [{table.role}]; "
            "rejected.csv gives the reason for each.",
        )
    for reason in (LATER, UNREPORTED):
        if rows := table.reasons["filtered", reason]:
            text = f"Rows of [{table.role}] {reason}, which do not count yet: {rows:,}."
            yield Notice("rows-after-as-of", "data", text)


def strata_warnings(plan: Plan, strata: Strata, index: SubjectIndex | None) -> Iterator[Notice]:
    """Blank or look-alike strata, and ids that seem to lie in several by mistake."""
    for i, column in enumerate(plan.strata):
        yield from alike_strata(column, (values[i] for values in strata.values))
        if any(not values[i] for values in strata.values):
            text = f"Subjects with no {column} are watched apart, in a stratum named {BLANK}."
            yield Notice("blank-stratum", "data", text)
    if index is None or index.one_each or len(strata.values) < 2 or plan.preset in REPORT_PRESETS:
        return
    exposed = index.doses.stratum != CONTROL
    ids, stratum = index.ids[exposed], index.doses.stratum[exposed]
    days = None if index.doses.days is None else index.doses.days[exposed]
    again = np.flatnonzero(~run_heads(ids))
    people = len(ids) - len(again)
    for i, column in enumerate(plan.strata if len(again) else ()):
        value = np.unique([fold(values[i]) for values in strata.values], return_inverse=True)[1]
        moved = again[value[stratum[again]] != value[stratum[again - 1]]]
        at_once = days is not None and (days[moved] == days[moved - 1]).any()
        count = len(distinct(ids[moved]))
        if index.doses.next_dose is not None and not at_once:
            continue
        if count and (at_once or (2 * count <= people and not _SUCCESSIVE.search(column))):
            yield Notice(
                "id-in-several-strata",
                "data",
                f"{count:,} of {people:,} ids lie in more than one stratum of {column}, whose "
                "values look exclusive. Each counts in all of its strata; if a later row corrects "
                "an earlier one, set `version` in [subjects].",
            )
    timeless = [name for name, e in plan.watched.items() if e.from_events and not e.window_days]
    if len(again) and timeless and index.doses.next_dose is None:
        yield Notice(
            "event-in-several-strata",
            "data",
            "Some ids are subjects in several strata, and an event with no `window_days` counts "
            f"in each of them: {', '.join(timeless[:10])}{', ...' * (len(timeless) > 10)}.",
        )


def superseded_elsewhere(
    table: LineList, rows: Ints, ids: Ints, strata: Strata
) -> Iterator[Notice]:
    """`version` goes by id, so a revised second dose would also take away the first."""
    rows = rows[table.kept[rows]]
    if not len(rows) or not table.has("stratum"):
        return
    known = pl.DataFrame({"id": ids, "stratum": strata.of_row})
    current = known.filter(table.alive)
    lost = known[rows].join(current, on="id", how="semi")
    count = lost.join(current, on=["id", "stratum"], how="anti")["id"].n_unique()
    if count:
        yield Notice(
            "version-changes-stratum",
            "data",
            f"Ids that left a stratum because their highest version lies in another: {count:,}. "
            "If they belong in both, give each of an id's current rows the same version.",
        )


def superseded_doses(plan: Plan, table: LineList, rows: Ints, ids: Ints) -> Iterator[Notice]:
    """A revised dose also takes away its person's other doses, whatever their strata."""
    if not len(rows) or not table.has("date") or plan.basis == "reports":
        return
    doses = table.rows.select("version", "date", id=pl.Series(ids))
    current = doses.filter(table.alive).join(doses[rows], on="id", how="semi")
    versions = pl.concat([doses[rows], current]).group_by("id", "version").n_unique()
    latest = pl.col("date").sort_by("version").last()
    if count := versions.group_by("id").agg(fewer=latest < pl.max("date"))["fewer"].sum():
        yield Notice(
            "version-erases-doses",
            "unwatched",
            f"Ids whose highest version in [subjects] has fewer dose dates than an earlier one: "
            f"{count:,}. `version` replaces all of an id's rows; if the other doses stand, give "
            "each of an id's current rows the same version.",
        )


def staleness(plan: Plan, newest: Mapping[Role, date | None], as_of: date) -> Iterator[Notice]:
    """Either feed can stop while the other goes on; the first that has is named."""
    for role, day in newest.items():
        if day and (as_of - day).days > plan.stale_days:
            yield Notice(
                "stale-data",
                "unwatched",
                f"The data may be stale: the newest record in [{role}] is from {day}, "
                f"{(as_of - day).days:,} days before {as_of}. If more should have come, check the "
                "feed; `stale_days` sets the limit.",
            )
            return
