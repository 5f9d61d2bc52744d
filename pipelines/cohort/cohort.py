"""Who was exposed, in order, and who among them is a case. No subject id gets this far."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pipelines.cohort.baselines.counts import BaselineCounts, Coverage
from pipelines.cohort.traits import Traits
from pipelines.ingest.parts import ConditionCount, InputFile, Role
from pipelines.warnings import Notice

Ints = NDArray[np.int64]


@dataclass(frozen=True)
class Cohort:
    """All subjects on one line, stratum after stratum, with positions that count from 1."""

    strata: tuple[str, ...]
    ends: Ints
    """The position of each stratum's last subject."""
    day_ends: Ints
    """The last position of each run of subjects that share a stratum and a date."""
    days: Ints | None
    """Each run's date, in days from 1970; None where subjects have no dates."""
    cases: Mapping[str, Ints]
    """For each effect, the sorted positions of its cases."""
    unknown: Mapping[str, Ints]
    """For each yes/no effect, the sorted positions of the subjects without an answer."""
    counts_only: frozenset[str] = frozenset()
    """Effects given as daily counts: their cases have a day, but joint counts are unknown."""
    baselines: Mapping[str, BaselineCounts] = field(default_factory=dict)
    """For each effect that is not compared with a fixed rate, what its days are made from."""
    traits: Traits | None = None
    """What `describe` asks for."""

    @property
    def size(self) -> int:
        return int(self.ends[-1]) if len(self.ends) else 0


@dataclass(frozen=True)
class RowCounts:
    """What became of a table's rows: read = used + filtered + merged + rejected."""

    read: int
    used: int
    filtered: int
    merged: int
    rejected: int


@dataclass(frozen=True)
class EffectCounts:
    """What the data holds of one effect, over all strata and whether or not a cycle covers it."""

    cases: int
    unknown: int = 0
    """Subjects left out of the effect's pairs because their answer is blank."""
    uncertain_onset: int = 0
    """Events that count because a missing or partial onset could lie in the window."""
    outside_window: int = 0
    """Events outside the window, or after `until`."""
    terms: Mapping[str, int] | None = None
    """Usable event rows for each of the plan's terms, and for those of its list that have any."""
    unseen_terms: int = 0
    """Terms of its `terms_from` list that no usable event has."""
    baseline: Coverage | None = None


@dataclass(frozen=True)
class Quality:
    """What was read and what became of it."""

    inputs: tuple[InputFile, ...]
    understood: tuple[tuple[Role, str, Mapping[str, str]], ...]
    """Each part's role, file and how it was read."""
    rows: Mapping[Role, RowCounts]
    reasons: Mapping[Role, Mapping[tuple[str, str], int]]
    """Rows by (fate, reason), where fate is filtered, merged or rejected; no cell values."""
    rejected: pl.DataFrame
    """Holds cell values: for rejected.csv and the terminal alone."""
    effects: Mapping[str, EffectCounts]
    subjects: int
    events: int
    """Usable events: event rows used, plus yeses in yes/no columns."""
    newest: date | None
    notices: tuple[Notice, ...]
    conditions: tuple[ConditionCount, ...] = ()
    """What each condition of each `where` kept."""
    answers: Mapping[str, int] = field(default_factory=dict)
    """For each effect that is a column of [subjects], the rows as read that answer it."""
