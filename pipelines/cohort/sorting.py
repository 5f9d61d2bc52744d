"""Sorting and grouping whole numbers, which is what ids, dates and strata are turned into."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pipelines.cohort.cohort import Ints

Keys = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

_SLICE = 1 << 15


class _Digit(NamedTuple):
    """`bits` bits of a key less its least value, from bit `shift` up."""

    key: Keys
    least: int
    shift: int
    bits: int


def order_by(*keys: Keys) -> Ints:
    """The stable permutation that sorts by the keys, the first being the most significant."""
    return _sort(keys)[0]


def sort_by(*keys: Keys) -> tuple[Ints, Ints]:
    """That permutation, and the first key in its order."""
    order, words, digits = _sort(keys)
    if not digits or digits[-1].key is not keys[0] or digits[-1].shift:
        return order, keys[0][order].astype(np.int64, copy=False)
    # Unpacking is much quicker than fetching ten million values from all over memory.
    first = words >> (len(order).bit_length() + sum(digit.bits for digit in digits[:-1]))
    first += digits[-1].least
    return order, first


def _sort(keys: tuple[Keys, ...]) -> tuple[Ints, Ints, list[_Digit]]:
    """The permutation, with the sorted words and the digits of the last pass.

    Keys and row number are packed into one word, because sorting plain words is several times as
    fast as finding a permutation. Keys too wide for one word take several passes.
    """
    size = len(keys[0])
    index_bits = size.bit_length()
    passes = _passes(keys, room=63 - index_bits) if size else []
    if not passes:
        return np.arange(size), np.empty(0, np.int64), []
    order: Ints | None = None
    for digits in passes:
        words = np.empty(size, np.int64)
        # In slices, the arithmetic stays within the processor's cache.
        for start in range(0, size, _SLICE):
            rows = slice(start, start + _SLICE) if order is None else order[start : start + _SLICE]
            word, below = np.arange(start, min(start + _SLICE, size)), index_bits
            for key, least, shift, bits in digits:
                digit = np.subtract(key[rows], least, dtype=np.int64) >> shift
                word |= (digit & (1 << bits) - 1) << below
                below += bits
            words[start : start + _SLICE] = word
        words = _sorted(words)
        index = words & (1 << index_bits) - 1
        order = index if order is None else order[index]
    assert order is not None
    return order, words, passes[-1]


def _sorted(words: Keys) -> Ints:
    """polars sorts on every core, and numpy's AVX-512 sort is slow on AMD's processors."""
    words = words.astype(np.int64, copy=False)
    return np.sort(words) if len(words) < 100_000 else pl.Series(words).sort().to_numpy()


def _passes(keys: tuple[Keys, ...], room: int) -> list[list[_Digit]]:
    """The keys' bits in groups of at most `room`, least significant first."""
    passes: list[list[_Digit]] = []
    free = 0
    for key in reversed(keys):
        least = int(key.min())
        width, shift = (int(key.max()) - least).bit_length(), 0
        while shift < width:
            if not free:
                passes.append([])
                free = room
            bits = min(width - shift, free)
            passes[-1].append(_Digit(key, least, shift, bits))
            shift += bits
            free -= bits
    return passes


def gather(values: NDArray[Any], at: Keys) -> NDArray[Any]:
    """`values[at]` for millions. In slices, narrow indexes are never widened as a whole."""
    found = np.empty(len(at), values.dtype)
    for start in range(0, len(at), _SLICE):
        found[start : start + _SLICE] = values.take(at[start : start + _SLICE])
    return found


def run_heads(*keys: Keys) -> Mask:
    """For sorted keys, which rows differ from the row before."""
    heads = np.zeros(len(keys[0]), bool)
    heads[:1] = True
    for key in keys:
        heads[1:] |= key[1:] != key[:-1]
    return heads


def rank_in_run(heads: Mask) -> Ints:
    """How many rows stand before each row in its run."""
    at = np.arange(len(heads))
    return at - np.maximum.accumulate(at * heads)


def distinct(keys: Keys) -> Ints:
    """The distinct values in order; np.unique hashes, which is far slower on millions."""
    ordered = _sorted(keys)
    return ordered[run_heads(ordered)]


def spread(firsts: Keys, counts: Keys) -> tuple[Ints, Ints]:
    """Row i stands for firsts[i], firsts[i] + 1, ... counts[i] times: give (row, value) of each."""
    if counts.max(initial=0) <= 1:
        rows = np.flatnonzero(counts)
        return rows, firsts[rows].astype(np.int64, copy=False)
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) + (firsts - (np.cumsum(counts) - counts))[rows]


def find(ordered: Keys, wanted: Keys) -> tuple[Ints, Mask]:
    """Where each wanted value first stands in `ordered`, and whether it is there at all."""
    at = np.searchsorted(ordered, wanted)
    if not len(ordered):
        return at, np.zeros(len(wanted), bool)
    return at, ordered.take(at, mode="clip") == wanted
