"""The cost c(r) of a row: the log of the mean of r to the power of its cases, if all is well.

`at` takes a column of r - 1 and gives each one's cost on some rows. `terms` gives the trials of
the settled rows of some ranges, for a likelihood.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from sequential_core.binomial import Flags, Floats, Ints
from sequential_core.lasting.ranges import Ranges, Rows


class Trials(NamedTuple):
    """Terms of n trials with chance p, in order of the range that owns them."""

    owner: Ints
    n: Floats
    p: Floats


def _owners(ranges: Ranges) -> Ints:
    return np.repeat(np.arange(len(ranges.first)), ranges.lengths)


@dataclass(frozen=True, eq=False)
class Poisson:
    expected: Floats

    def at(self, excess: Floats, rows: Rows) -> Floats:
        return excess * self.expected[rows]


@dataclass(frozen=True, eq=False)
class OneChance:
    n: Floats
    p: float

    def at(self, excess: Floats, rows: Rows) -> Floats:
        return np.log1p(excess * self.p) * self.n[rows]

    def terms(self, ranges: Ranges, settled: Flags) -> Trials:
        n = ranges.totals(self.n, where=settled)
        return Trials(np.arange(len(n)), n, np.full(len(n), self.p))


@dataclass(frozen=True, eq=False)
class RowChances:
    n: Floats
    p: Floats

    def at(self, excess: Floats, rows: Rows) -> Floats:
        return np.log1p(excess * self.p[rows]) * self.n[rows]

    def terms(self, ranges: Ranges, settled: Flags) -> Trials:
        rows = ranges.rows
        return Trials(_owners(ranges), self.n[rows] * settled[rows], self.p[rows])


@dataclass(frozen=True, eq=False)
class Terms:
    """Any number of terms a row, sorted by row. Row i has `edges[i]` to `edges[i + 1]` - 1."""

    row: Ints
    n: Floats
    p: Floats
    edges: Ints

    @classmethod
    def of(cls, row: Ints, n: Floats, p: Floats, size: int) -> Self:
        if (row[1:] < row[:-1]).any():
            order = np.argsort(row, kind="stable")
            row, n, p = row[order], n[order], p[order]
        return cls(row, n, p, np.append(0, np.cumsum(np.bincount(row, minlength=size))))

    def at(self, excess: Floats, rows: Rows) -> Floats:
        own = Ranges(self.edges[:-1][rows], self.edges[1:][rows])
        each = np.log1p(excess * self.p[own.rows])
        each *= self.n[own.rows]
        owner = _owners(own)
        return np.array([np.bincount(owner, line, len(own.first)) for line in each], np.float64)

    def terms(self, ranges: Ranges, settled: Flags) -> Trials:
        own = Ranges(self.edges[ranges.first], self.edges[ranges.stop])
        n = self.n[own.rows] * settled[self.row[own.rows]]
        return Trials(_owners(own), n, self.p[own.rows])


Cost = Poisson | OneChance | RowChances | Terms
