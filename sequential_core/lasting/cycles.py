"""The lasting rule on a table of days: each alert, when its rise began, and when it ended."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sequential_core.binomial import Flags, Floats, Ints
from sequential_core.lasting.days import Days, gains
from sequential_core.lasting.design import ENDING, LastingDesign
from sequential_core.lasting.evidence import first_alerts, log_path
from sequential_core.lasting.ranges import Ranges

_LEAST_EVIDENCE, _MOST_EVIDENCE = 1e-300, 1e300


@dataclass(frozen=True, eq=False)
class Cycles:
    """What `watch_days` found: one entry for each cycle, in order of series and then of time.

    A cycle has at most one alert, and lasts until that excess ends. Every series has a cycle 1,
    even if it has no rows; a later cycle exists once it has a row. Rows are numbered from 0
    through the whole table, and -1 stands for no row. No value is NaN or infinite.

    Attributes:
        series: The cycle's series, from 0.
        cycle: Its number within the series, from 1.
        first: Its first row.
        last: Its last row; `first` - 1 if it has none.
        alert: The row on which it alerted, or -1.
        evidence: The evidence at the alert, or else on the last row; held within 1e-300 to 1e300.
        cases: The cases from the first row through the alert, or else through the last row.
        expected: The expected cases of the same rows.
        rise: The first row of the rise, or -1 without an alert. The rise is the run of rows,
            ending at the alert, that speaks most for the design ratio; the shortest, if tied.
        rise_cases: The cases of the rise, or 0. They were picked for being high.
        rise_expected: The expected cases of the rise, or 0.
        ended: The row on which the excess ended, which is then `last`, or -1.
        path: If asked for, the natural log of the evidence on every row of the table, or else
            None. It runs on past an alert, with no cap, and is never below log(1e-300).
    """

    series: Ints
    cycle: Ints
    first: Ints
    last: Ints
    alert: Ints
    evidence: Floats
    cases: Ints
    expected: Floats
    rise: Ints
    rise_cases: Ints
    rise_expected: Floats
    ended: Ints
    path: Floats | None

    @property
    def alerted(self) -> Flags:
        """Whether each cycle alerted."""
        return self.alert >= 0

    @property
    def p_value(self) -> Floats:
        """1 / evidence, and at most 1. It holds whenever the watch is looked at."""
        return np.minimum(1.0, 1 / self.evidence)


def _looks(first: Ints, stop: Ints, found: Ints) -> Iterator[tuple[Ints, Ranges]]:
    """Ever longer openings of the ranges in which the caller has not yet `found` a row.

    Reading to the end of the series for each of its cycles would take quadratic time.
    """
    waiting, reach = np.flatnonzero(first < stop), 32
    while len(waiting):
        look = Ranges(first[waiting], np.minimum(first[waiting] + reach, stop[waiting]))
        yield waiting, look
        waiting = waiting[(found[waiting] < 0) & (look.stop < stop[waiting])]
        reach *= 8


def _endings(design: LastingDesign, days: Days, alert: Ints, stop: Ints) -> Ints:
    """The row on which the excess after each alert ends, or -1."""
    ended = np.full(len(alert), -1)
    for waiting, look in _looks(np.where(alert < 0, stop, alert + 1), stop, ended):
        for members, batch in look.batches():
            gain = gains(days, design.ratio, batch.rows)[0] * days.settled[batch.rows]
            total = batch.accumulate(np.add, gain)
            fall = np.maximum(batch.accumulate(np.maximum, total), 0) - total
            ended[waiting[members]] = batch.earliest(fall >= ENDING)
    return ended


def _rises(design: LastingDesign, days: Days, first: Ints, alert: Ints) -> Ints:
    """The first row of the run that ends at each alert and gains most, or -1."""
    rise = np.full(len(alert), -1)
    for members, batch in Ranges(first, np.maximum(first, alert + 1)).batches():
        # Summed back from the alert, so that a long past costs the rise none of its digits.
        back = Ranges(batch.ends[-1] - batch.ends[::-1], batch.ends[-1] - batch.begins[::-1])
        total = back.accumulate(np.add, gains(days, design.ratio, batch.rows)[0, ::-1])
        best = np.repeat(np.maximum.reduceat(total, back.begins), back.lengths)
        rise[members] = alert[members] - (back.earliest(total == best) - back.first)[::-1]
    return rise


def watch_days(design: LastingDesign, days: Days, *, path: bool = False) -> Cycles:
    """Run the lasting rule on each series of a table.

    While all is acceptable, the chance that a series ever alerts is at most `design.alpha`. Series
    do not affect each other, and rows added at the end never change an earlier alert.

    Args:
        design: The design ratio and alpha, which every series is given in full.
        days: The table, from `Days.poisson` or `Days.binomial`.
        path: Whether to give the log evidence on every row too, which takes several times longer.

    Returns:
        Every cycle of every series, as arrays.

    Example:
        >>> days = Days.poisson(cases=[1, 3, 0, 4, 5, 2, 6], expected=1.0)
        >>> watch_days(LastingDesign(ratio=2, alpha=0.025), days).alert
        array([6])
    """
    series, first, stop = np.arange(len(days.lengths)), days.starts, days.starts + days.lengths
    before = np.zeros(len(series))
    alert, logs = first_alerts(design, days, Ranges(first, stop), before)
    rounds: list[Ints] = []
    amounts: list[Floats] = []
    while True:
        ended = _endings(design, days, alert, stop)
        cycle, last = np.full(len(series), len(rounds) + 1), np.where(ended < 0, stop - 1, ended)
        rounds.append(np.array([series, cycle, first, last, alert, ended]))
        amounts.append(np.array([logs, before]))
        going = last + 1 < stop
        if not going.any():
            break
        spent = Ranges(first[going], last[going] + 1).totals(days.expected, np.float64)
        before = before[going] + spent
        series, first, stop = series[going], last[going] + 1, stop[going]
        alert, logs = np.full(len(series), -1), np.empty(len(series))
        for waiting, look in _looks(first, stop, alert):
            alert[waiting], logs[waiting] = first_alerts(design, days, look, before[waiting])

    table = np.concatenate(rounds, axis=1)
    order = np.argsort(table[0], kind="stable")
    series, cycle, first, last, alert, ended = table.take(order, axis=1)
    logs, before = np.concatenate(amounts, axis=1).take(order, axis=1)
    with np.errstate(over="ignore", under="ignore"):
        evidence = np.exp(logs).clip(_LEAST_EVIDENCE, _MOST_EVIDENCE)
    rise = _rises(design, days, first, alert)
    whole = Ranges(first, last + 1)
    seen = Ranges(first, np.where(alert < 0, last, alert) + 1)
    risen = Ranges(np.maximum(rise, 0), alert + 1)
    return Cycles(
        series=series,
        cycle=cycle,
        first=first,
        last=last,
        alert=alert,
        evidence=evidence,
        cases=seen.totals(days.cases, np.int64),
        expected=seen.totals(days.expected, np.float64),
        rise=rise,
        rise_cases=risen.totals(days.cases, np.int64),
        rise_expected=risen.totals(days.expected, np.float64),
        ended=ended,
        path=log_path(design, days, whole, before).clip(np.log(_LEAST_EVIDENCE)) if path else None,
    )
