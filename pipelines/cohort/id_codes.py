"""Turning ids into whole numbers that are equal and ordered exactly as the ids are."""

from dataclasses import dataclass
from itertools import takewhile

import numpy as np
import polars as pl

from pipelines.cohort.cohort import Ints
from pipelines.cohort.line_list import as_array
from pipelines.cohort.sorting import Keys, Mask, distinct, order_by, run_heads, sort_by, spread

NO_ID = -1
"""The code of an empty id, and of an event's id that no subject could have."""

_MOST_DIGITS = 17
_MOST_BYTES = 200
_FEW_IDS = 20_000
_ID = pl.col("id")


@dataclass(frozen=True)
class Directory:
    """Where each of some codes stands. It spares the sorting of codes that lie close together."""

    least: int
    places: Keys

    @classmethod
    def of(cls, codes: Ints) -> "Directory | None":
        """None if the codes repeat, or are spread too thinly."""
        least = int(codes.min()) if len(codes) else 0
        width = int(codes.max(initial=least)) - least + 1
        if not len(codes) <= width <= 4 * len(codes):
            return None
        places = np.full(width, -1, np.int32)
        places[codes - least if least else codes] = np.arange(len(codes), dtype=np.int32)
        return cls(least, places) if np.count_nonzero(places >= 0) == len(codes) else None

    def find(self, wanted: Ints) -> tuple[Ints, Mask]:
        at = wanted - self.least
        places = self.places.take(at, mode="clip").astype(np.int64)
        return places, (places >= 0) & (at >= 0) & (at < len(self.places))


def code_ids(subjects: pl.Series, counted: Mask, events: pl.Series) -> tuple[Ints, Ints]:
    """Codes for both tables' ids, in numeric order if the `counted` subjects' are all digits.

    007 and 7 are different ids; as numbers they tie, and the longer comes first.
    """
    codes = _from_serial_numbers(subjects, counted, events)
    return codes or _from_ranks(subjects, counted, events)


def _all_digits(ids: pl.Series, counted: Mask) -> bool:
    digits = r"^[0-9]+$"
    first = ids[int(counted.argmax())] if counted.any() else ""
    return bool(first.isdigit() and ids.filter(counted).str.contains(digits).all())


def _from_serial_numbers(
    subjects: pl.Series, counted: Mask, events: pl.Series
) -> tuple[Ints, Ints] | None:
    """Most ids are a fixed prefix and a number, which can be coded without sorting any text."""
    table = subjects.rename("id").to_frame().lazy()
    length = _ID.str.len_bytes()
    first, last, shortest, longest = (
        table.select(a=_ID.min(), b=_ID.max(), c=length.min(), d=length.max()).collect().row(0)
    )
    if first is None:
        return None
    shared = takewhile(lambda letters: letters[0] == letters[1], zip(first, last, strict=False))
    prefix = "".join(letter for letter, _ in shared).rstrip("0123456789")
    skipped = len(prefix.encode())
    width = longest - skipped
    if not 0 < width <= _MOST_DIGITS:
        return None

    tail = _ID.str.strip_prefix(prefix) if prefix else _ID
    digits = (length - skipped).cast(pl.Int64)
    # Plain numbers with no leading zero need no room for their length.
    plain = shortest < longest and not prefix and first >= "1"
    # The cast would accept a sign or a space, both of which sort before "0".
    code: pl.Expr = pl.when(tail >= ("1" if plain else "0")).then(tail.cast(pl.Int64, strict=False))
    if shortest < longest and prefix:
        code = code * pl.lit(10, pl.Int64).pow((width - digits).clip(0, width)) * 32 + digits
    elif shortest < longest and not plain:
        code = code * 32 + (width - digits)

    subject_codes = table.select(code).collect(engine="streaming").to_series()
    if subject_codes.null_count() > subjects.null_count():
        return None
    fits = _ID.str.starts_with(prefix) & length.is_between(shortest, longest)
    coded = events.rename("id").to_frame().lazy().select(pl.when(fits).then(code))
    return _filled(subject_codes), _filled(coded.collect(engine="streaming").to_series())


def _from_ranks(subjects: pl.Series, counted: Mask, events: pl.Series) -> tuple[Ints, Ints]:
    ids = pl.concat([subjects, events])
    if _all_digits(subjects, counted):
        number = ids.str.strip_chars_start("0")
        ids = number.str.len_bytes().cast(pl.String).str.zfill(6) + number + " " + ids + "~"
    codes = _from_bytes(ids.fill_null("").rechunk())
    if ids.has_nulls():
        codes = np.where(ids.is_null().to_numpy(), NO_ID, codes)
    return codes[: len(subjects)], codes[len(subjects) :]


def _from_bytes(ids: pl.Series, position: int = 0) -> Ints:
    """Codes that order any ids which agree before `position`.

    Ranking ten million texts takes polars half a minute. So the leading bytes are sorted as one
    number, and only the ids that this cannot tell apart are looked at again.
    """
    if len(ids) <= _FEW_IDS or position > _MOST_BYTES:
        return _filled(ids.rank("dense"))
    key, position, whole = _leading_bytes(ids, position)
    if whole:
        return key
    order, key = sort_by(key)
    heads = run_heads(key)
    tied = np.flatnonzero(~heads)
    differing = tied[(ids[order[tied]] != ids[order[tied - 1]]).to_numpy()]
    if len(differing):
        shared = distinct(key[differing])
        firsts = np.searchsorted(key, shared)
        _, unsettled = spread(firsts, np.searchsorted(key, shared, "right") - firsts)
        rest = _from_bytes(ids[order[unsettled]], position)
        within = order_by(key[unsettled], rest)
        order[unsettled] = order[unsettled][within]
        heads[unsettled] |= run_heads(rest[within])
    key[order] = np.cumsum(heads)
    return key


def _leading_bytes(ids: pl.Series, position: int) -> tuple[Ints, int, bool]:
    """As many bytes as sort in one pass, the position after them, and whether that is the end."""
    _, offsets, text = ids.to_arrow(compat_level=pl.CompatLevel.oldest()).buffers()
    edges = np.frombuffer(offsets, np.int64, len(ids) + 1)
    letters, lengths = np.frombuffer(text, np.uint8), np.diff(edges)
    shortest, longest = lengths.min(), lengths.max()
    key, room = np.zeros(len(ids), np.int64), 1 << (63 - len(ids).bit_length())
    for at in range(position, min(longest, _MOST_BYTES + 1)):
        column: Keys
        if shortest == longest:
            column = letters[at : edges[-1] : longest].copy()
        else:
            column = letters[at:].take(edges[:-1], mode="clip")
        if at >= shortest:
            column = np.where(lengths > at, column.astype(np.int16), -1)
        least = int(column.min())
        radix = int(column.max()) - least + 1
        if radix > room:
            return key, at, False
        if radix > 1:
            key *= radix
            key += column - least
            room //= radix
    return key, _MOST_BYTES + 1, bool(longest <= _MOST_BYTES + 1)


def _filled(codes: pl.Series) -> Ints:
    return as_array(codes.cast(pl.Int64).fill_null(NO_ID))
