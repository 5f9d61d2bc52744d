"""How long an effect under the lasting rule waits for its alert, by seeded simulation."""

from dataclasses import dataclass
from functools import lru_cache

from pipelines.monitor.lasting_pair import LastingEffect
from sequential_core import LastingDesign, simulate_delay

RUNS, SEED = 2_000, 1


@dataclass(frozen=True)
class Wait:
    """From the start of a rise to the unacceptable level, until its alert."""

    after: float
    """The expected cases that had passed, all acceptable, when the rise began."""
    expected: float
    """The mean wait, in the cases that would be expected if all were acceptable."""
    expected_90: float
    """Nine runs in ten had alerted by then."""
    cases: float
    """The mean of the cases seen meanwhile."""


def waits(effect: LastingEffect) -> tuple[Wait, Wait]:
    """For a rise from the start, and for one so late that half the later stakes are placed."""
    return _waits(effect.design, effect.chance)


@lru_cache(maxsize=1024)
def _waits(design: LastingDesign, chance: float | None) -> tuple[Wait, Wait]:
    def wait(after: float) -> Wait:
        found = simulate_delay(design, chance=chance, after=after, runs=RUNS, seed=SEED)
        return Wait(after, found.expected, found.expected_90, found.cases)

    return wait(0.0), wait(design.span)
