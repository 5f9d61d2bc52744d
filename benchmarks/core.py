"""The core's speed beside a subject-by-subject lattice: python -m benchmarks.core

Everything runs in this process on one core, and all streams are simulated. Times are the best of
five, except for the lattice, which runs once.
"""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from itertools import count

import numpy as np

from sequential_core import (
    Days,
    JointModel,
    LastingDesign,
    PairDesign,
    design_pair,
    estimate_blocks,
    estimate_ratio,
    simulate_delay,
    simulate_streams,
    watch_blocks,
    watch_days,
)

ACCEPTABLE = 1e-5
CORRELATION = 0.1
LATTICE_SECONDS = 20
_nudges = count(1)


def best_time(work: Callable[[], object], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def fresh_design(unacceptable: float, rule: str) -> PairDesign:
    """Design both effects afresh: rates that differ in the last digits defeat the cache."""
    x, y = ((ACCEPTABLE, unacceptable * (1 + next(_nudges) * 1e-15)) for _ in "xy")
    return design_pair(x, y, rule=rule)


def lattice(design: PairDesign, model: JointModel) -> tuple[int, tuple[float, float, float]]:
    """The subjects walked in the time allowed, and the power, ASN and variance up to there."""
    going = np.zeros((design.x.boundary.limit + 1, design.y.boundary.limit + 1))
    going[0, 0] = 1
    neither, x_only, y_only, both = model.neither, model.x_only, model.y_only, model.both
    deadline = time.perf_counter() + LATTICE_SECONDS
    subject, mean, square = 0, 0.0, 0.0
    while subject < design.horizon and time.perf_counter() < deadline:
        subject += 1
        reached = float(going.sum())
        mean += reached
        square += (2 * subject - 1) * reached
        moved = neither * going
        moved[1:] += x_only * going[:-1]
        moved[:, 1:] += y_only * going[:, :-1]
        moved[1:, 1:] += both * going[:-1, :-1]
        going = moved
    return subject, (1 - float(going.sum()), mean, square - mean**2)


def time_design(unacceptable: float, rule: str) -> None:
    design = fresh_design(unacceptable, rule)
    rates = (unacceptable, ACCEPTABLE, CORRELATION)
    designing = best_time(lambda: fresh_design(unacceptable, rule))
    evaluating = best_time(lambda: design.evaluate(*rates))
    tracemalloc.start()
    exact = fresh_design(unacceptable, rule).evaluate(*rates)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"{ACCEPTABLE:g} against {unacceptable:g}, rule {rule}, n = {design.horizon:,}")
    print(f"  design of both effects   {designing * 1e3:12,.1f} ms")
    print(f"  power, ASN and variance  {evaluating * 1e3:12,.1f} ms")
    print(f"  peak memory allocated    {peak / 1e6:12,.1f} MB")
    if rule != "exact":
        return
    started = time.perf_counter()
    walked, figures = lattice(design, JointModel(*rates))
    seconds = (time.perf_counter() - started) * design.horizon / walked
    if walked == design.horizon:
        apart = np.abs(np.array(figures) / (exact.power, exact.asn, exact.variance) - 1).max()
        remark = f"its figures differ by {apart:.0e} relative"
    else:
        remark = f"extrapolated from its first {walked:,} subjects"
    print(f"  the lattice              {seconds * 1e3:12,.0f} ms ({remark})")


def time_monitoring(rule: str, rate: float, pairs: int, blocks: int) -> None:
    design = design_pair((0.001, 0.002), (0.001, 0.002), rule=rule)
    starts, lengths = np.arange(blocks) * design.horizon, np.full(blocks, design.horizon)
    streams = [
        simulate_streams(blocks * design.horizon, rate, rate, CORRELATION, seed=seed)
        for seed in range(pairs)
    ]

    def monitor() -> None:
        for x, y in streams:
            estimate_blocks(design, watch_blocks(design, x.cases, y.cases, starts, lengths))

    shape = f"{pairs} x {blocks:,}"
    print(f"  rule {rule}, rate {rate}, {shape:>11} {best_time(monitor) * 1e3:10,.1f} ms")


def time_lasting(shape: str, series: int, days: int, daily: float, ratio: float = 1) -> None:
    """One effect, with `daily` expected cases a row and a true `ratio` in every series."""
    design, random, size = LastingDesign(2, 0.025), np.random.default_rng(1), series * days
    lengths = random.multinomial(size, np.full(series, 1 / series))
    terms = 4 if shape == "4 terms a row" else 1
    trials = random.poisson(daily * 1000 / terms, size * terms)
    chance = 0.001 if shape == "one chance" else random.integers(1, 20, size * terms) / 10_000
    expected = (trials * chance).reshape(size, terms).sum(axis=1)
    cases = random.poisson(expected * ratio)
    rows = np.repeat(np.arange(size), terms) if terms > 1 else None

    def table() -> Days:
        if shape == "Poisson":
            return Days.poisson(cases, expected, lengths=lengths)
        return Days.binomial(cases, trials, chance, rows=rows, lengths=lengths)

    made = table()
    cycles = watch_days(design, made)
    watching = best_time(lambda: watch_days(design, table()))
    estimating = best_time(lambda: estimate_ratio(design, made, cycles.first, cycles.last))
    print(
        f"  {shape:<15} {series:>5,} x {days:<5,} {daily:>4} x {ratio:<2}"
        f"{watching * 1e3:9,.2f} ms {estimating * 1e3:9,.2f} ms {cycles.alerted.sum():6,} alerts"
    )


def lasting() -> None:
    print("The lasting rule: series x days, expected a day x ratio, table and watch, estimates")
    for shape in ("Poisson", "one chance", "a chance a row", "4 terms a row"):
        time_lasting(shape, 1000, 365, 0.03)
    time_lasting("one chance", 1, 365, 30)
    time_lasting("one chance", 1000, 365, 30)
    time_lasting("one chance", 1000, 365, 30, ratio=2)
    time_lasting("one chance", 1000, 365, 30, ratio=1.4)
    time_lasting("one chance", 1000, 3650, 0.03)
    design = LastingDesign(2, 0.025)
    for start, after in (("the first day", 0), ("a later day", design.span)):
        seconds = best_time(partial(simulate_delay, design, chance=0.001, after=after, seed=1))
        print(f"  simulating a rise from {start}: {seconds * 1e3:,.0f} ms")


def main() -> None:
    lasting()
    for rule in ("exact", "early"):
        for unacceptable in (3e-5, 1.2e-5):
            time_design(unacceptable, rule)
    print("Watching and estimating 0.001 against 0.002, pairs x blocks")
    for rule in ("exact", "early"):
        for rate in (0.001, 0.002):
            time_monitoring(rule, rate, pairs=100, blocks=1000)
        time_monitoring(rule, 0.002, pairs=1, blocks=1)


if __name__ == "__main__":
    main()
