"""Running pairs through their tests, and laying the results out as the published tables."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pipelines.cohort.cohort import Cohort, Ints
from pipelines.cohort.sorting import Mask
from pipelines.monitor.calendar import Calendar, wait_days
from pipelines.monitor.frame_builder import Rows
from pipelines.monitor.streams import PairStreams
from schemas.outputs import ESTIMATES, FOUND_COLUMNS, STATES, STATUS, columns_of
from schemas.plan import Plan
from schemas.text import fold
from sequential_core import (
    EffectDesign,
    PairDesign,
    WatchedEffect,
    anytime_interval,
    estimate_blocks,
    stop_inference,
    watch_blocks,
)
from sequential_core.estimates import log_relative_risk

LEVEL = 0.95


@dataclass(frozen=True)
class Tables:
    """The results of some pairs, in the order of pair, stratum and cycle."""

    alerts: pl.DataFrame
    status: pl.DataFrame
    estimates: pl.DataFrame

    @staticmethod
    def join(shares: Sequence["Tables"]) -> "Tables":
        return Tables(
            pl.concat([share.alerts for share in shares]),
            pl.concat([share.status for share in shares]),
            pl.concat([share.estimates for share in shares]),
        )


def alert_id(plan: str, pair: str, stratum: str, cycle: int, effect: str) -> str:
    """Ledgers store these, so the recipe can never change. A stratum's letter case is no part."""
    key = json.dumps([plan, pair, fold(stratum), cycle, effect])
    return hashlib.sha256(key.encode()).hexdigest()[:20]


@dataclass(frozen=True)
class _Side:
    """One effect of a pair, across the pair's blocks."""

    name: str
    design: EffectDesign
    watched: WatchedEffect
    provisional: Mask


def monitor_pairs(
    plan: Plan,
    designs: Mapping[str, PairDesign],
    cohort: Cohort,
    streams: Mapping[str, PairStreams],
    as_of: date,
) -> Tables:
    """Test the pairs that `streams` holds, which may be any share of the plan's."""
    alerts = Rows(cohort.strata, {n: t for n, t in FOUND_COLUMNS.items() if n != "alert_id"})
    status = Rows(cohort.strata, columns_of(STATUS))
    estimates = Rows(cohort.strata, columns_of(ESTIMATES))
    notes: Sequence[str] = ("",)
    for pair in (pair for pair in plan.pairs if pair.name in streams):
        design, stream = designs[pair.name], streams[pair.name]
        calendar = Calendar(cohort, stream, as_of)
        watched = watch_blocks(design, stream.x, stream.y, stream.starts, stream.lengths)
        # An alert record counts the partner too, so it is final only when both effects are.
        longer = max(wait_days(plan, plan.effects[name]) for name in (pair.x, pair.y))
        sides = {}
        for key, name in (("x", pair.x), ("y", pair.y)):
            own: WatchedEffect = getattr(watched, key)
            wait = np.where(own.alerted, longer, wait_days(plan, plan.effects[name]))
            side = _Side(name, getattr(design, key), own, calendar.provisional(own.subjects, wait))
            sides[key] = side
            labels = {"pair": pair.name, "effect": name, "basis": plan.basis, "against": "rate"}
            status.add(labels, **_status(side))
            if own.alerted.any():
                found = _alerts(side, watched.subjects, calendar)
                alerts.add(labels | {"plan": plan.name, "level": LEVEL}, **found)
        pair_provisional = calendar.provisional(watched.subjects, longer)
        for batch in estimate_blocks(design, watched, LEVEL):
            about = sides.get(batch.effect or "")
            provisional = (
                about.provisional if about and batch.at != "pair_stop" else pair_provisional
            )
            notes = batch.notes
            estimates.add(
                {
                    "pair": pair.name,
                    "at": batch.at,
                    "quantity": batch.quantity,
                    "effect": about.name if about else None,
                    "method": batch.method,
                    "level": batch.level,
                    "basis": plan.basis,
                    "against": "rate",
                },
                block=batch.blocks,
                subjects=batch.subjects,
                cases=batch.cases,
                estimate=batch.estimate,
                lower=batch.lower,
                upper=batch.upper,
                provisional=provisional[batch.blocks],
                note=batch.note,
            )
        alerts.close_pair(stream, then_by="subjects")
        status.close_pair(stream)
        estimates.close_pair(stream)
    return Tables(
        _with_ids(alerts.frame()),
        status.frame(state=STATES),
        estimates.frame(note=[note or None for note in notes]),
    )


def _status(side: _Side) -> dict[str, NDArray[Any]]:
    own, blocks = side.watched, len(side.provisional)
    cleared = np.where(own.stopped & ~side.provisional, STATES.index("no_alert"), 0)
    return {
        "block": np.arange(blocks),
        "state": np.where(own.alerted, STATES.index("alert"), cleared),
        "subjects": own.subjects,
        "cases": own.cases,
        "n": np.full(blocks, side.design.boundary.horizon),
        "k": np.full(blocks, side.design.boundary.limit),
        "expected": _expected(side.design, own.subjects),
        "provisional": side.provisional,
    }


def _expected(design: EffectDesign, subjects: Ints) -> NDArray[np.float64]:
    return np.round(subjects * (design.acceptable or np.nan), 10)


def _alerts(side: _Side, pair_stops: Ints, calendar: Calendar) -> dict[str, NDArray[Any]]:
    own = side.watched
    block = np.flatnonzero(own.alerted)
    subjects, cases = own.subjects[block], own.cases[block]
    partner, both = own.partner_cases[block], own.both_cases[block]
    exact = stop_inference(side.design, subjects, cases, True, LEVEL)
    anytime = anytime_interval(side.design, subjects, cases, LEVEL)
    ratio = log_relative_risk(cases, partner, both, LEVEL)
    days = calendar.days(own.subjects)
    return {
        "block": block,
        "stops_pair": subjects == pair_stops[block],
        "subjects": subjects,
        "cases": cases,
        "expected": _expected(side.design, subjects),
        "p_value": exact.p_value,
        "partner_cases": partner,
        "both_cases": both,
        "crossed_on": np.full(len(block), "NaT", "M8[D]")
        if days is None
        else days[block].astype("M8[D]"),
        "provisional": side.provisional[block],
        "estimate": exact.estimate,
        "lower": exact.lower,
        "upper": exact.upper,
        "anytime_lower": anytime[0],
        "anytime_upper": anytime[1],
        "relative_risk": ratio[0],
        "relative_risk_lower": ratio[1],
        "relative_risk_upper": ratio[2],
    }


def _with_ids(alerts: pl.DataFrame) -> pl.DataFrame:
    keys = alerts.select("plan", "pair", "stratum", "cycle", "effect").iter_rows()
    ids = pl.Series("alert_id", [alert_id(*key) for key in keys], pl.String)
    return alerts.insert_column(0, ids)
