"""Numbering and naming the strata."""

import re
from dataclasses import dataclass

import numpy as np

from pipelines.cohort.doses import CONTROL
from pipelines.cohort.line_list import LineList, factorize
from pipelines.cohort.sorting import Keys, Mask
from pipelines.errors import InputError
from pipelines.ingest.parts import JOIN
from schemas.text import fold

BLANK = "(blank)"


@dataclass(frozen=True)
class Strata:
    """The strata that have subjects, in natural order. Letter case does not tell them apart."""

    values: tuple[tuple[str, ...], ...]
    of_row: Keys
    """Each row's stratum; -1 where that has no subject. Controls are numbered after the strata."""
    controls: tuple[tuple[str, ...], ...] = ()
    """The values that the controls have in the strata's columns."""

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(map(_label, self.values))

    def of_rows_in(self, table: LineList) -> Keys:
        """The same numbering for another table's rows."""
        if not table.has("stratum"):
            return np.zeros(table.rows.height, np.int32)
        spellings, index = factorize(table.rows["stratum"])
        return _numbers(self.values + self.controls, spellings.fill_null("").to_list())[index]

    def marking_controls(self, numbers: Keys) -> Keys:
        """These numbers with CONTROL for all the controls."""
        return np.where(numbers < len(self.values), numbers, CONTROL) if self.controls else numbers


def find_strata(table: LineList) -> Strata:
    """The strata of the rows still alive."""
    if not table.has("control"):
        return _strata_of(table, table.alive)
    control = table.rows["control"].fill_null(False).to_numpy()
    own, theirs = (
        _strata_of(table, table.alive & ~control),
        _strata_of(table, table.alive & control),
    )
    of_row = np.where(control, theirs.of_row + len(own.values), own.of_row)
    return Strata(own.values, of_row, theirs.values)


def _strata_of(table: LineList, chosen: Mask) -> Strata:
    """Each stratum is named by its commonest spelling."""
    if not table.has("stratum"):
        return Strata(((),), np.zeros(table.rows.height, np.int8))
    column, index = factorize(table.rows["stratum"])
    spellings: list[str] = column.fill_null("").to_list()
    rows = np.bincount(index[chosen], minlength=len(spellings))
    named: dict[str, tuple[str, ...]] = {}
    for i in np.argsort(-rows, kind="stable")[: np.count_nonzero(rows)]:
        values = tuple(spellings[i].split(JOIN))
        first = named.setdefault(fold(_label(values)), values)
        if _key(first) != _key(values):
            raise InputError(
                "Two different strata would have the same name, because a value holds ' / ' or "
                f"reads '{BLANK}'. Change that value, or the `strata` columns.",
                detail=f"The name is {_label(values)!r}.",
            )
    ordered = tuple(named[label] for label in sorted(named, key=natural))
    return Strata(ordered, _numbers(ordered, spellings)[index])


def _numbers(strata: tuple[tuple[str, ...], ...], spellings: list[str]) -> Keys:
    number = {_key(values): i for i, values in enumerate(strata)}
    return np.array([number.get(stratum_key(s), -1) for s in spellings], np.int32)


def stratum_key(cell: str | None) -> tuple[str, ...]:
    """A part's `stratum` cell in the form in which strata are compared."""
    return _key(tuple((cell or "").split(JOIN)))


def _key(values: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(map(fold, values))


def _label(values: tuple[str, ...]) -> str:
    return " / ".join(value or BLANK for value in values)


def natural(label: str) -> tuple[str, str]:
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), label), label
