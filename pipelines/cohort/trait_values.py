"""The values of a `describe` column. They are published, so none may stand for a person."""

import re

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pipelines.cohort.cohort import Ints
from pipelines.cohort.line_list import LineList, factorize
from pipelines.cohort.sorting import Mask
from pipelines.cohort.strata import BLANK
from pipelines.cohort.traits import Trait
from pipelines.errors import InputError
from pipelines.ingest.parts import trait_column
from schemas.descriptions import RARE
from schemas.text import fold

_PERSONAL = re.compile(
    r"(patient|person|subject|participant|record|case|usubj|subj|nhs|passport)(id|no|number|name)"
    r"|(first|last|full|sur|family|given)?name|mrn|ssn|dob|dateofbirth|birthdate|brthdtc"
    r"|e?mail(address)?|(tele)?phone(number)?|address"
)
_MOST_DOSES = 100
"""A value of more subjects than this is not one person's."""
_NEARLY_ALL = 0.9
_ONLY_AN_ID = ((100, 0.99), (1000, _NEARLY_ALL))
"""People with values of their own, and their share. Short of these it may be many sites or lots."""
_FEW_VALUES, _FEW_SUBJECTS = 10, 5


def read_trait(column: str, table: LineList, rows: Ints) -> Trait:
    """Refuses what can only be an id. Where it may be one, its rare values are pooled."""
    if _PERSONAL.fullmatch(re.sub(r"[\W_]", "", fold(column))):
        raise _refusal(column, "it is named like one")
    labels, codes = _folded(table.rows[trait_column(column)], rows)
    sizes = np.bincount(codes, minlength=len(labels)) * (labels != BLANK)
    own = _of_one_person(sizes, codes, table, rows)
    alone, filled = sizes[own].sum(), sizes.sum()
    only_an_id = any(own.sum() >= n and alone >= share * filled for n, share in _ONLY_AN_ID)
    if only_an_id and 2 * filled > len(rows):
        raise _refusal(column, "nearly everyone has a value of their own")
    if alone > _NEARLY_ALL * filled:
        # The few that share a value may be namesakes, or one person entered twice.
        own |= (sizes > 0) & (sizes < _FEW_SUBJECTS)
    elif own.sum() <= max(_FEW_VALUES, len(labels) / 2):
        return Trait(tuple(labels), codes)
    renumbered = np.where(own, 0, np.cumsum(~own)).astype(codes.dtype)
    return Trait((RARE, *labels[~own]), renumbered[codes])


def _folded(
    column: pl.Series, rows: Ints
) -> tuple[NDArray[np.object_], NDArray[np.unsignedinteger]]:
    """As with strata, letter case tells no values apart, and the commonest spelling names them."""
    cells, index = factorize(column)
    index = index[rows]
    spellings = cells.fill_null("").replace("", BLANK).to_list()
    sizes = np.bincount(index, minlength=len(cells))
    number: dict[str, int] = {}
    labels: list[str] = []
    code = np.zeros(len(cells), np.min_scalar_type(len(cells)))
    for i in np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)].tolist():
        code[i] = number.setdefault(fold(spellings[i]), len(number))
        if code[i] == len(labels):
            labels.append(spellings[i])
    return np.array(labels, object), code[index]


def _of_one_person(
    sizes: Ints, codes: NDArray[np.unsignedinteger], table: LineList, rows: Ints
) -> Mask:
    own: Mask = sizes == 1
    few = (sizes > 1) & (sizes <= _MOST_DOSES)
    if table.has("id") and few.any():
        at = np.flatnonzero(few[codes])
        held = pl.DataFrame({"value": codes[at], "who": table.rows["id"].gather(rows[at])}).unique()
        own[held.filter(pl.col("value").is_unique())["value"].to_numpy()] = True
    return own


def _refusal(column: str, why: str) -> InputError:
    return InputError(
        f"`describe` in [subjects] names {column}, which looks like an id: {why}. "
        "The report would publish its values. Remove it, or group the values in the data."
    )
