"""The core's one exception, and the argument checks that raise it."""

from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike, NDArray


class DesignError(ValueError):
    """A design, or a question put to one, that has no answer. The message gives the remedy."""


def check_probability(name: str, value: object, *, ends: bool = False) -> float:
    """Return `value` as a float between 0 and 1; `ends` allows 0 and 1 themselves."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if 0 < number < 1 or (ends and number in (0, 1)):
            return number
    span = "from 0 to 1" if ends else "strictly between 0 and 1"
    raise DesignError(f"{name} is {value!r}; give a proportion {span}, such as 0.05 for 5%.")


def check_level(value: object) -> float:
    """Return `value` as a confidence level whose tails can be solved for in floating point."""
    level = check_probability("level", value)
    if level > 0.999999:
        raise DesignError(f"level is {value!r}; the most supported is 0.999999.")
    return level


def check_number(name: str, value: object, least: float, most: float) -> float:
    """Return `value` as a float from `least` to `most`."""
    if isinstance(value, Real) and not isinstance(value, bool) and least <= float(value) <= most:
        return float(value)
    raise DesignError(f"{name} is {value!r}; give a number from {least:.7g} to {most:.7g}.")


def check_count(name: str, value: object, least: int) -> int:
    """Return `value` as an int of at least `least`."""
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least:
        return int(value)
    raise DesignError(f"{name} is {value!r}; give a whole number of at least {least}.")


def check_whole_numbers(name: str, values: ArrayLike) -> NDArray[np.int64]:
    """Return `values` as int64, refusing what a cast would silently truncate."""
    array = np.asarray(values)
    if array.size and array.dtype.kind not in "iu":
        raise DesignError(f"{name} has type {array.dtype}; give whole numbers.")
    return array.astype(np.int64, copy=False)
