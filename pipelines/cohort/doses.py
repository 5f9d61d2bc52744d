"""The exposed as arrays, and the events that belong to them, from a line list or from totals."""

from dataclasses import dataclass

import numpy as np

from pipelines.cohort.cohort import Ints
from pipelines.cohort.line_list import NEVER
from pipelines.cohort.sorting import Keys

CONTROL = -1
"""The stratum of the controls, who form none."""


@dataclass(frozen=True)
class Doses:
    """An entry for each subject that counts on the as-of date, controls included, in any order.

    With daily totals there is an entry for each row of totals, and after those one with a count
    of 0 for each dose that has an event, whose `rows` is a row of the events table.
    """

    rows: Ints
    """Rows of the subjects table, which hold the traits."""
    stratum: Keys
    days: Keys | None
    """The date of each subject, in days from 1970; None where subjects have no dates."""
    starts: Keys | None
    """The day from which its windows count; NEVER if unknown."""
    until: Keys | None = None
    """The last day of its follow-up; NEVER if that goes on."""
    next_dose: Keys | None = None
    """Under doses = "each", the date of the person's next dose in any stratum, or NEVER."""
    previous_dose: Keys | None = None
    """Likewise the date of the dose before, or -NEVER."""
    counts: Ints | None = None
    """With daily totals, how many subjects each entry stands for."""

    def last_day(self, opens: int) -> Keys | None:
        """The last day at risk in a window that opens on day `opens`; None if none is cut short.

        The next dose takes over on the day when its own window opens.
        """
        if self.next_dose is None:
            return self.until
        eve = np.where(self.next_dose == NEVER, NEVER, self.next_dose + (opens - 1))
        return eve if self.until is None else np.minimum(eve, self.until)


@dataclass(frozen=True)
class Links:
    """Event rows with the subjects they may belong to. The links of one row are adjacent."""

    rows: Ints
    subjects: Ints
    """Indexes into the arrays of Doses."""
    people: Keys | None = None
    """For each entry of Doses its person, where one counts once but may have several entries."""
