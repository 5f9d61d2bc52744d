"""Data that could be read, but from which no trustworthy answer can come."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from pipelines.cohort.cohort import Quality
from pipelines.cohort.doses import Links
from pipelines.cohort.line_list import LineList
from pipelines.cohort.linking import NO_TERM, EventRows
from pipelines.cohort.sorting import Keys
from pipelines.errors import InputError
from pipelines.ingest.parts import InputFile
from pipelines.warnings import Notice
from schemas.plan import Plan

# Among fewer subjects than this, it is no surprise if all of them have an event.
_FEW_SUBJECTS = 20
_CAUSES = ("events-without-subject", "totals-not-daily")
"""The warnings that say why events were rejected."""


def refuse_copies(subjects: LineList, inputs: Sequence[InputFile]) -> None:
    """Without ids nothing can be merged, so a second copy of a file would count everyone twice."""
    if subjects.has("id"):
        return
    digests = {file.file: file.sha256 for file in inputs}
    seen: dict[str, str] = {}
    for part in subjects.parts:
        if part.rows.height and part.file in digests:
            first = seen.setdefault(digests[part.file], part.file)
            if first != part.file:
                raise InputError(
                    f"{part.file} is an exact copy of {first}, and [subjects] has no ids to merge "
                    "them by. Remove one, or narrow `path`."
                )


def check_denominator(
    subjects: LineList, events: EventRows, links: Links, positions: Keys, size: int
) -> Iterator[Notice]:
    """An event list given as its own [subjects] has nobody in it who stayed well."""
    plan = events.plan
    one_list = {p.file for p in subjects.parts} == {p.file for p in events.table.parts}
    unnamed = events.table.reasons["filtered", NO_TERM]
    by_terms = any(effect.terms for effect in plan.watched.values())
    if unnamed and by_terms and not one_list and not events.table.has("version"):
        yield Notice(
            "event-without-term",
            "data",
            f"Rows of [events] with no term, which cannot count: {unnamed:,}.",
        )
    cases_alone = all(effect.against == "self" for effect in plan.watched.values())
    if plan.basis == "reports" or cases_alone or not _FEW_SUBJECTS <= size <= len(links.rows):
        return
    affected = np.zeros(size + 1, bool)
    affected[positions[links.subjects[events.words.names_an_event(links.rows)]]] = True
    if not affected[1:].all():
        return
    cause = f"All {size:,} subjects have an event, so [subjects] may leave out those who had none."
    if one_list and "basis" not in plan.model_fields_set:
        raise InputError(
            f"{cause} An event list is no denominator. Point [subjects] at everyone exposed, or "
            'set basis = "reports" to monitor shares of reports. If this is everyone, say '
            'basis = "exposed".'
        )
    yield Notice("everyone-has-an-event", "data", f"{cause} If so, every rate here is too high.")


def refuse_many_rejected(plan: Plan, quality: Quality) -> None:
    """Fail when more of a table was rejected than the plan allows."""
    skipped = 0
    for role, counts in quality.rows.items():
        rows = quality.rejected.slice(skipped, counts.rejected)
        skipped += counts.rejected
        if not counts.rejected or counts.rejected / counts.read <= plan.max_rejected:
            continue
        causes = (
            rows.group_by("column", "reason", maintain_order=True)
            .agg(pl.len(), pl.first("file", "row", "value"))
            .sort("len", descending=True, maintain_order=True)
            .head(3)
            .rows(named=True)
        )
        lines = [
            f"{counts.rejected:,} of the {counts.read:,} rows of [{role}] are invalid "
            f"({counts.rejected / counts.read:.1%}), more than max_rejected = {plan.max_rejected}:",
            *(
                f"  {c['len']:,} x {c['reason']}; first in {c['file']}, row {c['row']}"
                + (f", column '{c['column']}'" if c["column"] else "")
                for c in causes
            ),
            *(n.text for n in quality.notices if role == "events" and n.code in _CAUSES),
            "Correct the rows or the plan (`pairwatch check` lists them), or raise max_rejected.",
        ]
        values = [repr(c["value"][:80]) for c in causes if c["value"]]
        detail = f"Those first rows hold {', '.join(values)}." if values else ""
        raise InputError("\n".join(lines), detail)
