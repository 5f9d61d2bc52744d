"""Subjects and their events one by one, for what needs more than the positions of cases.

Baselines, descriptions and case listings are built from these. They point at rows, and so at ids,
and never leave this package.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from pipelines.cohort.cohort import Ints
from pipelines.cohort.doses import CONTROL, Doses
from pipelines.cohort.line_list import LineList
from pipelines.cohort.sorting import Keys, Mask
from pipelines.cohort.strata import Strata

__all__ = ["CONTROL", "Exposures", "Onsets"]


@dataclass(frozen=True)
class Onsets:
    """The usable events of one effect with their subjects, in its window or not.

    An event stands once for each subject that it may belong to, and a subject may have several.
    """

    subjects: Ints
    """Indexes into the arrays of Exposures."""
    rows: Ints
    """Rows of the events table."""
    first: Keys
    """The first day on which it may have begun, in days from 1970; -NEVER if unknown."""
    last: Keys
    """The last such day, which is never after it was reported; NEVER if unknown."""
    counted: Mask
    """Whether it makes its subject a case, as `Cohort.cases` has them; likewise for a control."""


@dataclass(frozen=True, kw_only=True)
class Exposures(Doses):
    """The doses with their tables, their places in the cohort and their events."""

    subjects: LineList
    events: LineList | None
    background: LineList | None
    strata: Strata
    positions: Keys
    """Its position in the cohort. A control or a row of totals has 0.

    So may a subject with no event, unless the paper's test, `column` or `describe` needs it.
    """
    onsets: Mapping[str, Onsets]
    """For each watched effect that is found in [events]."""
