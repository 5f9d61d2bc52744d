"""Gathering the `describe` columns and the days to onset, before the ids are let go."""

import re
from collections.abc import Mapping

import numpy as np
import polars as pl

from pipelines.cohort.baselines.counted import Counted
from pipelines.cohort.cohort import Cohort, Ints
from pipelines.cohort.exposures import Exposures
from pipelines.cohort.line_list import NEVER, factorize
from pipelines.cohort.strata import BLANK
from pipelines.cohort.traits import CountedCases, Trait, Traits
from pipelines.errors import InputError
from pipelines.ingest.parts import trait_column
from schemas.plan import Plan
from schemas.text import fold

_PERSONAL = re.compile(
    r"(patient|person|subject|participant|record|case|usubj|subj|nhs|passport)(id|no|number|name)"
    r"|(first|last|full|sur|family|given)?name|mrn|ssn|dob|dateofbirth|birthdate|brthdtc"
    r"|e?mail(address)?|(tele)?phone(number)?|address"
)
# Among fewer people than this, even ages or lots may all differ.
_ENOUGH_PEOPLE = 50
_NEARLY_ALL = 0.9


def gather_traits(
    plan: Plan, cohort: Cohort, exposures: Exposures, baselines: Mapping[str, Counted]
) -> Traits:
    """Every subject must have its position."""
    assert plan.subjects
    placed = np.flatnonzero(exposures.positions)
    rows = np.empty(cohort.size, np.int64)
    rows[exposures.positions[placed] - 1] = exposures.rows[placed]
    traits = {column: _trait(column, exposures, rows) for column in plan.subjects.describe}
    return Traits(
        {column: trait for column, trait in traits.items() if trait},
        {n: counted_cases(n, cohort, exposures, baselines.get(n)) for n in plan.watched},
    )


def _trait(column: str, exposures: Exposures, rows: Ints) -> Trait | None:
    """None while there are too few people to tell the column from an id."""
    table = exposures.subjects
    cells, index = factorize(table.rows[trait_column(column)])
    index = index[rows]
    spellings = cells.fill_null("").replace("", BLANK)
    sizes = np.bincount(index, minlength=len(cells))
    filled = (spellings != BLANK).to_numpy()
    # Each person has a few doses at most, so a column with far fewer values is no id.
    alone = people = 0
    if 100 * np.count_nonzero(sizes[filled]) > sizes[filled].sum():
        who = table.rows["id"].gather(rows) if table.has("id") else rows
        held = pl.DataFrame({"value": index, "who": who}).filter(filled[index]).unique()
        people = held["who"].n_unique()
        alone = held.filter(pl.col("value").is_unique())["who"].n_unique()
    telling = alone > _NEARLY_ALL * people
    if _PERSONAL.fullmatch(re.sub(r"[\W_]", "", fold(column))) or (
        telling and people >= _ENOUGH_PEOPLE
    ):
        raise InputError(
            f"`describe` in [subjects] names {column}, which looks like an id: "
            f"{'nearly everyone has a value of their own' if telling else 'it is named like one'}. "
            "The report would publish its values. Remove it, or group the values in the data."
        )
    if telling:
        return None
    # As with strata, letter case tells no values apart, and the commonest spelling names them.
    number: dict[str, int] = {}
    labels: list[str] = []
    code = np.zeros(len(cells), np.min_scalar_type(len(cells)))
    for i in np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)].tolist():
        code[i] = number.setdefault(fold(spellings[i]), len(number))
        if code[i] == len(labels):
            labels.append(spellings[i])
    return Trait(tuple(labels), code[index])


def counted_cases(
    name: str, cohort: Cohort, exposures: Exposures, baseline: Counted | None
) -> CountedCases:
    """Against a flat rate every case counts, on its date of exposure."""
    positions, days = cohort.cases[name], None
    if baseline:
        positions = exposures.positions[baseline.cases].astype(np.int64)
        days = baseline.days.astype(np.int64)
    elif cohort.days is not None:
        days = cohort.days[np.searchsorted(cohort.day_ends, positions)]
    delays = None
    if name in exposures.onsets:
        firsts = case_events(name, exposures).unique("position", keep="first")
        own = pl.DataFrame({"position": positions}).join(
            firsts, on="position", how="left", maintain_order="left"
        )["days_to_onset"]
        delays = own.cast(pl.Float64).to_numpy() if own.null_count() < len(own) else None
    return CountedCases(positions, days, bool(baseline and baseline.by_calendar), delays)


def case_events(name: str, exposures: Exposures) -> pl.DataFrame:
    """The events that make cases, each case's earliest first.

    A row has the case's `position`, the `event` as a row of its table, and the `onset` and
    `days_to_onset` where these are known to the day.
    """
    onsets, events = exposures.onsets[name], exposures.events
    assert events
    at = np.flatnonzero(onsets.counted & (exposures.positions[onsets.subjects] > 0))
    subjects, rows = onsets.subjects[at], onsets.rows[at]
    starts = np.full(len(at), NEVER) if exposures.starts is None else exposures.starts[subjects]
    start = pl.Series(starts).cast(pl.Int32).replace(NEVER, None)
    onset = pl.repeat(None, len(at), dtype=pl.Int32, eager=True)
    if events.has("onset_day"):
        onset = start + (delay := events.rows["onset_day"].gather(rows))
    else:
        if events.has("onset_first"):
            first, last = (events.rows[c].gather(rows) for c in ("onset_first", "onset_last"))
            onset = first.to_physical().zip_with((first == last).fill_null(False), onset)
        delay = onset - start
    return pl.DataFrame(
        {
            "position": exposures.positions[subjects].astype(np.int64),
            "event": rows,
            "onset": onset.cast(pl.Date),
            "days_to_onset": delay.cast(pl.Int64),
        }
    ).sort("position", "days_to_onset", "onset", "event", nulls_last=True)
