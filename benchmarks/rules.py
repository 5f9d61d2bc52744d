"""The lasting rule beside MaxSPRT and CUSUM: python -m benchmarks.rules

Every campaign is simulated, and all three rules read the same ones, once a day. The other two are
given thresholds that spend all of alpha in exactly the campaign's days.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from sequential_core import Cycles, Days, LastingDesign, watch_days
from sequential_core.binomial import Floats, Ints

DAYS, SUBJECTS, ACCEPTABLE, UNACCEPTABLE, ALPHA = 1000, 1000, 0.001, 0.002, 0.025
RUNS, NULL_BATCHES, LATE, LEAST_CASES, GRACE = 3000, 10, 500, 4, 5
DESIGN = LastingDesign.from_rates(ACCEPTABLE, UNACCEPTABLE, ALPHA)

Statistic = Callable[[Ints], Floats]


def campaigns(random: np.random.Generator, *rises: tuple[float, int, int]) -> Ints:
    """Cases by run and day. A rise is (multiple of the rate, days before it, its days)."""
    rate = np.full(DAYS, ACCEPTABLE)
    for multiple, before, length in rises:
        rate[before : before + length] *= multiple
    return random.binomial(SUBJECTS, rate, (RUNS, DAYS))


def maxsprt(cases: Ints) -> Floats:
    """The log likelihood ratio of the likeliest higher rate, on all subjects so far."""
    seen, subjects = cases.cumsum(axis=1), SUBJECTS * np.arange(1, DAYS + 1)
    expected = subjects * ACCEPTABLE
    ratio = special.rel_entr(seen, expected) + special.rel_entr(
        subjects - seen, subjects - expected
    )
    return np.where((seen > expected) & (seen >= LEAST_CASES), ratio, 0)


def cusum(cases: Ints) -> Floats:
    """Page's statistic for the unacceptable rate."""
    gain = cases * np.log(DESIGN.ratio) - SUBJECTS * np.log1p((DESIGN.ratio - 1) * ACCEPTABLE)
    total = gain.cumsum(axis=1)
    return total - np.minimum(0, np.minimum.accumulate(total, axis=1))


def threshold(statistic: Statistic, random: np.random.Generator) -> float:
    """The lowest height that at most alpha of the campaigns with no excess go above."""
    peaks = [statistic(campaigns(random)).max(axis=1) for _ in range(NULL_BATCHES)]
    return float(np.quantile(peaks, 1 - ALPHA, method="higher")) + 1e-9


def lasting(cases: Ints) -> Cycles:
    days = Days.binomial(cases.ravel(), SUBJECTS, ACCEPTABLE, lengths=np.full(RUNS, DAYS))
    return watch_days(DESIGN, days)


def alert_days(cases: Ints, heights: dict[Statistic, float]) -> Floats:
    """Each rule's first alert in each run, from day 1; infinite if there is none."""
    cycles = lasting(cases)
    days = [np.where(cycles.alerted, cycles.alert - cycles.first + 1, np.inf)[cycles.cycle == 1]]
    for statistic, height in heights.items():
        above = statistic(cases) > height
        days.append(np.where(above.any(axis=1), above.argmax(axis=1) + 1, np.inf))
    return np.array(days)


def line(label: str, *cells: str) -> None:
    print(f"{label:<48}" + "".join(f"{cell:>16}" for cell in cells))


def mean_wait(waits: Floats) -> str:
    """Of the runs that alerted, and their share if it is short of all."""
    caught = np.isfinite(waits)
    return f"{waits[caught].mean():.1f}" + ("" if caught.all() else f" ({caught.mean():.1%})")


def main() -> None:
    random = np.random.default_rng(1)
    heights = {statistic: threshold(statistic, random) for statistic in (maxsprt, cusum)}

    def waits(multiple: float, before: int, length: int) -> list[Floats]:
        days = alert_days(campaigns(random, (multiple, before, length)), heights)
        return [own[own > before] - before for own in days]

    line(f"{RUNS:,} simulated runs a row", "lasting", "MaxSPRT", "CUSUM")
    line("threshold, as a log", *(f"{h:.3f}" for h in (-np.log(ALPHA), *heights.values())))
    null = np.hstack([alert_days(campaigns(random), heights) for _ in range(NULL_BATCHES)])
    shares = np.isfinite(null).mean(axis=1)
    line(f"false alerts, in {null.shape[1]:,} fresh runs", *(f"{share:.4f}" for share in shares))
    for before in (0, LATE):
        for multiple in (1.2, 1.5, 2, 10):
            label = f"x {multiple} from day {before + 1}: mean days to alert"
            line(label, *map(mean_wait, waits(multiple, before, DAYS)))
    for multiple, length in ((2, 30), (5, 5)):
        caught = (f"{(own <= length + GRACE).mean():.0%}" for own in waits(multiple, LATE, length))
        line(f"x {multiple} for {length} days from day {LATE + 1}: caught in time", *caught)

    line("\nThe lasting rule's alerts in a run", "mean", "exactly 1", "exactly 2")
    problems = {f"x {m} throughout": [(m, 0, DAYS)] for m in (1.3, 1.4, 1.5, 1.7, 2)}
    problems["two lots at x 5 for 10 days, 500 days apart"] = [(5, 200, 10), (5, 700, 10)]
    for label, rises in problems.items():
        cycles = lasting(campaigns(random, *rises))
        alerts = np.bincount(cycles.series[cycles.alerted], minlength=RUNS)
        line(label, f"{alerts.mean():.2f}", *(f"{(alerts == n).mean():.1%}" for n in (1, 2)))
    cycles = lasting(campaigns(random, (5, 200, 10)))
    after = cycles.ended[cycles.ended >= 0] % DAYS + 1 - 210
    line("mean days from one such lot to its excess's end", f"{after.mean():.1f}")


if __name__ == "__main__":
    main()
