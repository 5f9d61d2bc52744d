"""Every estimate for a set of watched blocks, in batches that share a quantity and a method."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sequential_core.anytime import anytime_interval
from sequential_core.binomial import Flags, Floats, Ints, floats
from sequential_core.design import EffectDesign, PairDesign
from sequential_core.errors import check_level
from sequential_core.inference import infer_at_stops
from sequential_core.large_sample import ellipse_radius, normal_quantile
from sequential_core.watch import Watched, WatchedEffect

_NOTES = (
    "",
    "no interval: this method needs at least one case and one subject without",
    "the interval was cut at the edge of the possible values",
    "undefined: an effect has no cases, or every subject is a case",
    "undefined: an effect has no cases",
    "no interval: both effects have exactly the same cases",
    "a boundary that can alert on one case has no useful unbiased estimate; see the exact row",
    "the sample proportion: a boundary that can alert on one case has no useful unbiased estimate",
)
_NO_SPREAD, _CUT, _CONSTANT, _NO_CASES, _SAME_CASES, _NO_UNBIASED, _PROPORTION = range(1, 8)

_Notes = NDArray[np.uint8]
_Values = tuple[Floats, Floats, Floats, _Notes]
_Rows = tuple[Ints, Ints, Ints]


@dataclass(frozen=True, eq=False)
class EstimateBatch:
    """One kind of estimate for some blocks. NaN is an empty value, and `notes[note]` says why.

    `cases` counts the effect for a rate, the numerator's effect for a relative risk, and the
    subjects with both effects for the joint rate and the correlation.
    """

    at: str
    quantity: str
    method: str
    effect: str | None
    level: float | None
    blocks: Ints
    subjects: Ints
    cases: Ints
    estimate: Floats
    lower: Floats
    upper: Floats
    note: _Notes
    notes: tuple[str, ...] = _NOTES


def _note(where: Flags, note: int) -> _Notes:
    return where.astype(np.uint8) * np.uint8(note)


def _normal_interval(estimate: Floats, half: Floats, most: float, empty: _Notes) -> _Values:
    half = np.where(empty, np.nan, half)
    lower, upper = estimate - half, estimate + half
    note = empty + _note((lower < 0) | (upper > most), _CUT)
    return estimate, np.maximum(lower, 0), np.minimum(upper, most), note


def _proportion(subjects: Ints, cases: Ints, multiple: float) -> _Values:
    rate = cases / subjects
    # With no spread the formula gives a single point, which would claim certainty.
    empty = _note((cases == 0) | (cases == subjects), _NO_SPREAD)
    return _normal_interval(rate, multiple * np.sqrt(rate * (1 - rate) / subjects), 1.0, empty)


def _correlation(subjects: Ints, x: Ints, y: Ints, both: Ints) -> _Values:
    spread = floats(x) * (subjects - x) * y * (subjects - y)
    covariance = floats(both) * subjects - floats(x) * y
    estimate = np.clip(covariance / np.sqrt(np.where(spread > 0, spread, np.nan)), -1, 1)
    empty = np.full(len(subjects), np.nan)
    return estimate, empty, empty, _note(spread == 0, _CONSTANT)


def _ratios(top: Ints, bottom: Ints, both: Ints, multiple: float) -> dict[str, _Values]:
    """Theorem 4's variance of the ratio is ratio^2 (x + y - 2 both) / (x y)."""
    defined = (top > 0) & (bottom > 0)
    apart = top + bottom - 2 * both
    divisor = np.where(defined, bottom, np.nan)
    ratio = top / divisor
    half = multiple * np.sqrt(np.where(apart > 0, apart, np.nan) / (top * divisor))
    empty = _note(~defined, _NO_CASES) + _note(defined & (apart == 0), _SAME_CASES)
    return {
        "wald": _normal_interval(ratio, ratio * half, np.inf, empty),
        "log": (ratio, ratio * np.exp(-half), ratio * np.exp(half), empty),
    }


def log_relative_risk(
    top: Ints, bottom: Ints, both: Ints, level: float
) -> tuple[Floats, Floats, Floats]:
    """One effect's cases over the other's, with the log-scale interval; NaN where undefined."""
    return _ratios(top, bottom, both, normal_quantile(level))["log"][:3]


def _anytime(at: str, name: str, effect: EffectDesign, rows: _Rows, level: float) -> EstimateBatch:
    _, subjects, cases = rows
    lower, upper = anytime_interval(effect, subjects, cases, level)
    note = np.zeros(len(cases), dtype=np.uint8)
    return EstimateBatch(
        at, "rate", "anytime", name, level, *rows, cases / subjects, lower, upper, note
    )


def _at_pair_stop(design: PairDesign, watched: Watched, level: float) -> Iterator[EstimateBatch]:
    blocks = np.flatnonzero(watched.stopped)
    if not blocks.size:
        return
    subjects, x, y, both = (
        counts[blocks]
        for counts in (watched.subjects, watched.x_cases, watched.y_cases, watched.both_cases)
    )

    multiples = {
        "wald": normal_quantile(level),
        "simultaneous": ellipse_radius(level),
        "bonferroni": normal_quantile((1 + level) / 2),
    }
    for name, effect, own, cases in (("x", design.x, watched.x, x), ("y", design.y, watched.y, y)):
        for method, multiple in multiples.items():
            values = _proportion(subjects, cases, multiple)
            yield EstimateBatch(
                "pair_stop", "rate", method, name, level, blocks, subjects, cases, *values
            )
        partner = ~own.stopped[blocks] | (own.subjects[blocks] != subjects)
        if partner.any():
            rows = (blocks[partner], subjects[partner], cases[partner])
            yield _anytime("pair_stop", name, effect, rows, level)
    yield from joint_estimates(blocks, subjects, x, y, both, level)


def joint_estimates(
    blocks: Ints, subjects: Ints, x: Ints, y: Ints, both: Ints, level: float
) -> Iterator[EstimateBatch]:
    """The joint rate, correlation and relative risks at a pair's stop, from its counts alone."""

    def batch(quantity: str, method: str, cases: Ints, values: _Values) -> EstimateBatch:
        stated = None if quantity == "correlation" else level
        return EstimateBatch(
            "pair_stop", quantity, method, None, stated, blocks, subjects, cases, *values
        )

    multiple = normal_quantile(level)
    yield batch("joint_rate", "wald", both, _proportion(subjects, both, multiple))
    yield batch("correlation", "wald", both, _correlation(subjects, x, y, both))
    for quantity, top, bottom in (("relative_risk", x, y), ("inverse_relative_risk", y, x)):
        for method, values in _ratios(top, bottom, both, multiple).items():
            yield batch(quantity, method, top, values)


def _of_effect(
    name: str, effect: EffectDesign, own: WatchedEffect, level: float
) -> Iterator[EstimateBatch]:
    blocks = np.flatnonzero(own.stopped)
    if blocks.size:
        rows = (blocks, own.subjects[blocks], own.cases[blocks])
        estimate, lower, upper, _ = infer_at_stops(
            effect.boundary, rows[1], rows[2], own.alerted[blocks], level, None
        )
        plain = (rows[2] > 0) & (effect.boundary.first_limit == 0)
        for method, point, note in (
            ("unbiased", np.where(plain, np.nan, estimate), _note(plain, _NO_UNBIASED)),
            ("exact", estimate, _note(plain, _PROPORTION)),
        ):
            yield EstimateBatch(
                "effect_stop", "rate", method, name, level, *rows, point, lower, upper, note
            )
    blocks = np.flatnonzero(~own.stopped & (own.subjects > 0))
    if blocks.size:
        yield _anytime(
            "running", name, effect, (blocks, own.subjects[blocks], own.cases[blocks]), level
        )


def estimate_blocks(
    design: PairDesign, watched: Watched, level: float = 0.95
) -> list[EstimateBatch]:
    """The estimates at the pair's stop, at each effect's stop, and so far. No batch is empty."""
    level = check_level(level)
    return [
        *_at_pair_stop(design, watched, level),
        *_of_effect("x", design.x, watched.x, level),
        *_of_effect("y", design.y, watched.y, level),
    ]
