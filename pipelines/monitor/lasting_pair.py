"""The design of a pair under the lasting rule."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

from sequential_core import LastingDesign, PairDesign


@dataclass(frozen=True)
class LastingEffect:
    """One effect's test. Pairs that hold equal ones share the work."""

    name: str
    against: str
    acceptable: float
    """A rate or, under a baseline, a ratio to it; `unacceptable` likewise."""
    unacceptable: float
    design: LastingDesign


@dataclass(frozen=True)
class LastingPair:
    """One or two effects, each with an equal share of what the pair may spend in a stratum."""

    alpha: float
    effects: tuple[LastingEffect, ...]
    rule: ClassVar[str] = "lasting"

    @classmethod
    def of(cls, alpha: float, effects: Mapping[str, tuple[str, float, float]]) -> Self:
        """From each effect's `against`, and what is acceptable and unacceptable for it."""
        share, designed = alpha / len(effects), []
        for name, (against, low, high) in effects.items():
            if against == "rate":
                design = LastingDesign.from_rates(low, high, share)
            else:
                design = LastingDesign(high / low, share)
            designed.append(LastingEffect(name, against, low, high, design))
        return cls(alpha, tuple(designed))

    @property
    def false_alert_bound(self) -> float:
        """The chance of ever raising a false alert in one stratum is at most this."""
        return self.alpha


Design = PairDesign | LastingPair
