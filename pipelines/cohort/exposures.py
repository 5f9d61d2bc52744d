"""Subjects and their events one by one, for what needs more than the positions of cases.

Baselines, descriptions and case listings are built from these. They point at rows, and so at ids,
and never leave this package.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from pipelines.cohort.cohort import Ints
from pipelines.cohort.line_list import LineList
from pipelines.cohort.sorting import Keys, Mask
from pipelines.cohort.strata import Strata

CONTROL = -1
"""The stratum of the controls, who form none."""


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
    """Whether it makes its subject a case, as `Cohort.cases` has them."""


@dataclass(frozen=True)
class Exposures:
    """An entry for each subject that counts on the as-of date, controls included, in any order.

    With daily totals there is an entry for each row of totals, and after those one with a count
    of 0 for each dose that has an event, whose `rows` is a row of the events table.
    """

    subjects: LineList
    events: LineList | None
    strata: Strata
    rows: Ints
    """Rows of the subjects table, which hold the traits and `until`."""
    stratum: Keys
    days: Keys | None
    """The date of each subject, in days from 1970; None where subjects have no dates."""
    starts: Keys | None
    """The day from which its windows count; NEVER if unknown."""
    ends: Keys | None
    """The last day of its follow-up: `until`, or the eve of the person's next dose under
    doses = "each", whichever is first; NEVER if there is neither. None if that holds for all."""
    positions: Keys
    """Its position in the cohort; 0 for a control or a row of totals."""
    counts: Ints | None
    """With daily totals, how many subjects each entry stands for."""
    onsets: Mapping[str, Onsets]
    """For each watched effect that is found in [events]."""
