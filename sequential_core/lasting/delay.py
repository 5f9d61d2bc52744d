"""How long the lasting rule takes to alert, by seeded simulation."""

from dataclasses import dataclass

import numpy as np

from sequential_core.binomial import Floats, Ints
from sequential_core.errors import DesignError, check_count, check_number, check_probability
from sequential_core.lasting.days import MOST_COUNT, Days
from sequential_core.lasting.design import MOST_RATIO, LastingDesign, tried_ratios
from sequential_core.lasting.evidence import first_alerts
from sequential_core.lasting.ranges import Ranges

# In a rise, the log evidence grows by about 1 in this many looks.
_LOOKS = 8
_RUNS_AT_ONCE = 500


@dataclass(frozen=True)
class AlertDelay:
    """The simulated wait from the start of a rise to its alert.

    Waits are in expected cases: those that the same subjects or time would give if all were
    acceptable. Divide by the chance to have trials, such as subjects.

    Attributes:
        expected: The mean wait.
        expected_90: The wait within which 90% of the runs alerted.
        cases: The mean of the cases seen during the wait.
        runs: The runs behind these figures. Any that alerted before the rise are left out.
    """

    expected: float
    expected_90: float
    cases: float
    runs: int


def _stride(design: LastingDesign, ratio: float, chance: float | None) -> float:
    """The expected cases, or the trials, from one look to the next."""
    tried = tried_ratios(design)
    if chance is None:
        return float(1 / (_LOOKS * (ratio * np.log(tried) - (tried - 1)).max()))
    raised = ratio * chance / (1 + (ratio - 1) * chance)
    growth = (raised * np.log(tried) - np.log1p((tried - 1) * chance)).max()
    return max(1.0, float(1 // (_LOOKS * max(growth, 1e-300))))


def _lead(before: float, stride: float, *, whole: bool) -> Floats:
    """The sizes of the rows before the rise. Only the last matter much, so the first are long."""
    near = max(0.0, before - 16 * _LOOKS * stride)
    edges = np.append(np.linspace(0, near, 17), np.linspace(near, before, 16 * _LOOKS + 1))
    return np.diff(np.unique(edges.round() if whole else edges))


def _alerts(design: LastingDesign, cases: Ints, sizes: Floats, chance: float | None) -> Ints:
    """The column on which each line of `cases` alerts, or -1."""
    lengths, flat = np.full(len(cases), len(sizes)), np.tile(sizes, len(cases))
    if chance is None:
        days = Days.poisson(cases.ravel(), flat, lengths=lengths)
    else:
        days = Days.binomial(cases.ravel(), flat, chance, lengths=lengths)
    series = Ranges(days.starts, days.starts + lengths)
    alert, _ = first_alerts(design, days, series, np.zeros(len(cases)))
    return np.where(alert < 0, -1, alert - days.starts)


def simulate_delay(
    design: LastingDesign,
    *,
    chance: float | None = None,
    after: float = 0.0,
    ratio: float | None = None,
    runs: int = 2000,
    seed: int,
) -> AlertDelay:
    """Simulate a rise that lasts, and measure the wait for its alert.

    The rule looks some 30 times or more in a typical wait, or after every trial. Data that come in
    larger batches wait longer. One seed gives one result under one version of NumPy.

    Args:
        design: The rule.
        chance: The acceptable chance that a trial is a case, or None for Poisson counts.
        after: The expected cases that pass, all acceptable, before the rise begins.
            `design.span` is a fair choice for a late rise.
        ratio: The true ratio in the rise: by default the design's, and at least its square root.
        runs: The number of simulated series.
        seed: The seed of the random numbers.

    Returns:
        The wait, counted from the start of the rise.

    Raises:
        DesignError: If an argument is out of range, a look would span over 10¹⁵ trials, or every
            run alerted before the rise.
    """
    chance = None if chance is None else check_probability("chance", chance)
    true = design.ratio if ratio is None else ratio
    true = check_number("ratio", true, design.ratio**0.5, MOST_RATIO)
    runs, unit = check_count("runs", runs, 1), chance or 1.0
    random = np.random.default_rng(check_count("seed", seed, 0))
    stride = _stride(design, true, chance)
    lead = _lead(check_number("after", after, 0, 1e18) / unit, stride, whole=chance is not None)
    if lead.max(initial=stride) > MOST_COUNT / 2:
        raise DesignError("The counts are too large to simulate; raise the ratio or the chance.")

    def draw(sizes: Floats, factor: float, lines: int) -> Ints:
        if chance is None:
            return random.poisson(sizes * factor, (lines, len(sizes)))
        raised = min(1.0, factor * chance / (1 + (factor - 1) * chance))
        return random.binomial(sizes.astype(np.int64), raised, (lines, len(sizes)))

    looks, seen = [], []
    for done in range(0, runs, _RUNS_AT_ONCE):
        cases, sizes = draw(lead, 1, min(_RUNS_AT_ONCE, runs - done)), lead
        while len(cases):
            more = np.full(max(12 * _LOOKS, len(sizes) - len(lead)), stride)
            cases, sizes = np.hstack([cases, draw(more, true, len(cases))]), np.append(sizes, more)
            alert = _alerts(design, cases, sizes, chance)
            caught = alert >= len(lead)
            looks.append(alert[caught] - len(lead) + 1)
            seen.append(
                cases[caught, len(lead) :].cumsum(axis=1)[np.arange(caught.sum()), looks[-1] - 1]
            )
            cases = cases[alert < 0]
    waits = np.concatenate(looks) * stride * unit
    if not len(waits):
        raise DesignError("Every run alerted before the rise; give more runs or a lower alpha.")
    most = np.quantile(waits, 0.9, method="inverted_cdf")
    return AlertDelay(
        float(waits.mean()), float(most), float(np.concatenate(seen).mean()), len(waits)
    )
