"""The evidence within a cycle: S = (S + stake) * exp(gain) on each row, for each of four ratios."""

import numpy as np
from scipy.linalg import blas

from sequential_core.binomial import Floats, Ints, floats
from sequential_core.lasting.days import Days, gains
from sequential_core.lasting.design import OPENING_STAKE, POWERS, WEIGHTS, LastingDesign
from sequential_core.lasting.ranges import Ranges

_WEIGHTS = np.array(WEIGHTS)[:, None]


def stakes(design: LastingDesign, days: Days) -> Floats:
    """The stake placed on an excess that starts on each row."""
    found, span = np.empty(len(days.cases)), design.span
    for _, batch in Ranges(days.starts, days.starts + days.lengths).batches():
        expected = days.expected[batch.rows]
        later = batch.accumulate(np.add, expected)
        later += span
        later *= later
        placed = expected * ((1 - OPENING_STAKE) * span) / later
        placed[batch.begins] += OPENING_STAKE
        found[batch.rows] = placed
    return found


def _solve(band: Floats, placed: Floats) -> Floats:
    return floats(blas.dtbsv(1, band.T, placed, lower=0, trans=1, diag=1))


def _held(growth: Floats, placed: Floats, batch: Ranges) -> Floats:
    """S + stake before each row's data. Values after a range's first overflow mean nothing.

    held[i] - growth[i - 1] * held[i - 1] = placed[i] is a bidiagonal system, which BLAS solves
    several times faster than a running sum of logs can be taken. No logs are needed: what
    underflows is lost beside the next stake, and nothing overflows before the range has alerted.
    """
    band = np.empty((len(placed), 2))
    np.negative(growth[:-1], out=band[1:, 0])
    band[batch.begins, 0] = 0
    held = _solve(band, placed)
    # An overflow spills into the following ranges, as zero times infinity.
    spoilt = ~np.isfinite(held[batch.begins])
    for begin, end in zip(batch.begins[spoilt].tolist(), batch.ends[spoilt].tolist(), strict=True):
        held[begin:end] = _solve(band[begin:end], placed[begin:end])
    return held


def _gains(design: LastingDesign, days: Days, batch: Ranges) -> Floats:
    return gains(days, [design.ratio**power for power in POWERS], batch.rows)


def first_alerts(
    design: LastingDesign, days: Days, stake: Floats, cycles: Ranges
) -> tuple[Ints, Floats]:
    """The row of each cycle's alert or -1, and the log evidence there or on its last row."""
    alert = np.full(len(cycles.first), -1)
    log_evidence = np.full(len(alert), np.log(OPENING_STAKE))
    for members, batch in cycles.batches():
        gain, placed = _gains(design, days, batch), stake[batch.rows]
        with np.errstate(all="ignore"):
            growth = np.exp(gain)
            held = [_held(line, placed, batch) for line in growth]
            for line, before, weight in zip(growth, held, WEIGHTS, strict=True):
                line *= before
                line *= weight
            row = batch.earliest(growth.sum(axis=0) >= design.threshold)
            at = np.where(row < 0, batch.ends - 1, row - batch.first + batch.begins)
            logs = np.log(_WEIGHTS * [before[at] for before in held]) + gain[:, at]
        alert[members], log_evidence[members] = row, np.logaddexp.reduce(logs, axis=0)
    return alert, log_evidence


def log_path(design: LastingDesign, days: Days, stake: Floats, cycles: Ranges) -> Floats:
    """The log evidence on every row. It is kept in logs, since it runs on past an alert."""
    path = np.empty(len(stake))
    for _, batch in cycles.batches():
        with np.errstate(divide="ignore"):
            placed = np.log(stake[batch.rows])
        mixed = np.full(len(placed), -np.inf)
        for gain, weight in zip(_gains(design, days, batch), WEIGHTS, strict=True):
            total = batch.accumulate(np.add, gain)
            held = batch.accumulate(np.logaddexp, placed - (total - gain))
            mixed = np.logaddexp(mixed, held + total + np.log(weight))
        path[batch.rows] = mixed
    return path
