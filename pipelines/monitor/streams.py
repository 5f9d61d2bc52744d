"""Pairing two effects into sparse (X, Y) streams, one block for each stratum and cycle."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pipelines.cohort.cohort import Cohort, Ints
from schemas.plan import Pair, Plan
from sequential_core import PairDesign

_NONE: Ints = np.empty(0, np.int64)


@dataclass(frozen=True)
class PairStreams:
    """A pair's own line of subjects: the cohort's, less those with no answer for either effect."""

    strata: tuple[str, ...]
    x: Ints
    y: Ints
    left_out: Ints
    """Positions in the cohort of the subjects that this line skips."""
    stratum: Ints
    """For each block, its index in `strata`; `cycle`, `starts` and `lengths` go with it."""
    cycle: Ints
    starts: Ints
    lengths: Ints
    unwatched: Ints
    """For each stratum, the subjects who came after its last cycle."""

    def cases_in(self, stratum: str, cycle: int) -> tuple[int, Ints, Ints]:
        """One cycle's subjects so far, and the positions within it of its X and Y cases."""
        (block,) = np.flatnonzero(
            (self.stratum == self.strata.index(stratum)) & (self.cycle == cycle)
        )
        start, length = self.starts[block], int(self.lengths[block])
        x, y = (
            cases[slice(*np.searchsorted(cases, [start, start + length], "right"))] - start
            for cases in (self.x, self.y)
        )
        return length, x, y

    def in_cohort(self, positions: Ints) -> Ints:
        """The cohort's positions for positions on this line."""
        kept_before = self.left_out - np.arange(1, len(self.left_out) + 1)
        return positions + np.searchsorted(kept_before, positions)


def pair_all(
    plan: Plan, designs: Mapping[str, PairDesign], cohort: Cohort
) -> dict[str, PairStreams]:
    """The streams of each pair that `designs` holds, which may be any share of the plan's."""
    pairs = (pair for pair in plan.pairs if pair.name in designs)
    return {pair.name: _streams(cohort, pair, designs[pair.name].horizon) for pair in pairs}


def _streams(cohort: Cohort, pair: Pair, horizon: int) -> PairStreams:
    """Cut each stratum into cycles of `horizon` subjects; an empty stratum has one, empty."""
    x, y, ends = cohort.cases[pair.x], cohort.cases[pair.y], cohort.ends
    left_out = np.union1d(cohort.unknown.get(pair.x, _NONE), cohort.unknown.get(pair.y, _NONE))
    if len(left_out):
        x, y = (np.setdiff1d(cases, left_out, assume_unique=True) for cases in (x, y))
        x, y, ends = (at - np.searchsorted(left_out, at, "right") for at in (x, y, ends))
    sizes = np.diff(ends, prepend=0)
    cycles = np.maximum(-(-sizes // horizon), 1)
    if pair.cycles != "unlimited":
        cycles = np.minimum(cycles, pair.cycles)
    stratum = np.repeat(np.arange(len(sizes)), cycles)
    earlier = np.arange(len(stratum)) - (np.cumsum(cycles) - cycles)[stratum]
    return PairStreams(
        strata=cohort.strata,
        x=x,
        y=y,
        left_out=left_out,
        stratum=stratum,
        cycle=earlier + 1,
        starts=(ends - sizes)[stratum] + earlier * horizon,
        lengths=np.minimum(sizes[stratum] - earlier * horizon, horizon),
        unwatched=np.maximum(sizes - cycles * horizon, 0),
    )
