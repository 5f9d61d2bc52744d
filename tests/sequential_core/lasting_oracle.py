"""The lasting rule, one day at a time in plain Python, to check the product against."""

import math
from dataclasses import dataclass, field


@dataclass
class Day:
    """Poisson if it has no `terms`, which are (trials, chance) pairs."""

    cases: int
    expected: float
    terms: tuple | None = None
    settled: bool = True

    @classmethod
    def binomial(cls, cases, terms, settled=True):
        return cls(cases, sum(n * p for n, p in terms), tuple(terms), settled)

    def gain(self, r):
        if self.terms is None:
            return self.cases * math.log(r) - (r - 1) * self.expected
        return self.cases * math.log(r) - sum(n * math.log1p((r - 1) * p) for n, p in self.terms)


@dataclass
class Cycle:
    """Rows count from 0 within the series, and None is no row."""

    cycle: int
    first: int
    last: int
    log_evidence: float
    cases: int = 0
    expected: float = 0.0
    alert: int | None = None
    rise: int | None = None
    rise_cases: int = 0
    rise_expected: float = 0.0
    ended: int | None = None
    path: list = field(default_factory=list)

    @property
    def evidence(self):
        return min(1e300, max(1e-300, math.exp(min(self.log_evidence, 700))))


def log_sum(logs):
    top = max(logs)
    return top if top == -math.inf else top + math.log(sum(math.exp(v - top) for v in logs))


def watch_series(days, ratio, alpha):
    """The cycles of one series, given as a list of `Day`."""
    weights = {ratio**0.5: 0.2, ratio: 0.4, ratio**2: 0.2, ratio**3: 0.2}
    span = 100 / (ratio * math.log(ratio) - ratio + 1)
    held = dict.fromkeys(weights, math.log(2 / 3))
    cycles, passed, fade = [Cycle(1, 0, -1, math.log(2 / 3))], 0.0, 0.0
    for row, day in enumerate(days):
        if cycles[-1].ended is not None:
            cycles.append(Cycle(len(cycles) + 1, row, row, -math.inf))
            held, fade = dict.fromkeys(weights, -math.inf), 0.0
        now = cycles[-1]
        now.last = row
        if day.expected > 0:
            passed += day.expected
            stake = math.log(day.expected * span / (3 * (span + passed) ** 2))
            held = {r: log_sum([held[r], stake]) + day.gain(r) for r in held}
        now.path.append(log_sum([held[r] + math.log(weights[r]) for r in held]))
        if day.expected == 0:
            continue
        if now.alert is None:
            now.log_evidence = now.path[-1]
            now.cases += day.cases
            now.expected += day.expected
            if now.log_evidence >= -math.log(alpha):
                now.alert = row
                find_rise(now, days, ratio)
        elif day.settled:
            fade = max(0.0, fade - day.gain(ratio))
            if fade >= 10:
                now.ended = row
    return cycles


def find_rise(cycle, days, ratio):
    best, total, cases, expected = -math.inf, 0.0, 0, 0.0
    for row in range(cycle.alert, cycle.first - 1, -1):
        if days[row].expected > 0:
            total += days[row].gain(ratio)
            cases += days[row].cases
            expected += days[row].expected
            if total > best:
                best, cycle.rise, cycle.rise_cases, cycle.rise_expected = (
                    total,
                    row,
                    cases,
                    expected,
                )
