"""Watched terms that are only part of a cell, because the cell lists several."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from functools import cache

from schemas.text import fold

SURE_MARKS = (";", "|", "\n")
"""These stand in no term, so a cell with one is a list."""
# These stand within terms all the time, as in "Rash pruritic": one cell with them shows nothing.
_WORD_GAPS = (" and ", " - ", " ", "-", "_", ".")
_NO_MARKS = frozenset("-_.()[]{}<>=≤≥%°'\"’")
_WRAPPING = " []{}'\""


def hidden_terms(
    cells: Sequence[str], split: Sequence[Sequence[str]], watched: frozenset[str]
) -> list[tuple[str, str]]:
    """Each cell that would show another watched term if it were split, with the mark to split at.

    `split` has the terms of each cell as they are read now, and `watched` is folded.
    """
    if not watched:
        return []
    spellings = {term: fold(term) for term in {term for terms in split for term in terms}}
    others = [term for term, folded in spellings.items() if folded not in watched]
    known = watched.union(spellings.values())
    gaps = [gap for gap in _WORD_GAPS if _joins_terms(gap, others, known)]
    inside = {term: found for term in others if (found := list(_inside(term, gaps, watched)))}
    hidden = []
    for text, terms in zip(cells, split, strict=True):
        found = [pair for term in terms for pair in inside.get(term, ())]
        # Tidying has turned these two into spaces.
        for mark in (mark for mark in "\t\n" if mark in text):
            if any(spellings[term] not in watched for term in terms):
                found[:0] = [(mark, piece) for piece in _pieces(text, mark) if piece in watched]
        counted = {spellings[term] for term in terms} if found else set()
        if marks := [mark for mark, piece in found if piece not in counted]:
            hidden.append((text, min(marks, key=lambda mark: mark not in SURE_MARKS)))
    return hidden


def _pieces(text: str, mark: str) -> list[str]:
    return [piece for part in text.split(mark) if (piece := fold(part).strip(_WRAPPING))]


@cache
def _is_mark(character: str) -> bool:
    return unicodedata.category(character)[0] in "PS" and character not in _NO_MARKS


def _inside(term: str, gaps: Sequence[str], watched: Collection[str]) -> Iterator[tuple[str, str]]:
    """(mark, watched term) for each way to split a term that shows one."""
    for mark in filter(_is_mark, dict.fromkeys(re.findall(r"[^\w ]", term))):
        pieces = _pieces(term, mark)
        if len(pieces) > 1 or mark in SURE_MARKS:
            yield from ((mark, piece) for piece in pieces if piece in watched)
    for gap in (gap for gap in gaps if gap in term):
        pieces = _pieces(term, gap)[:50]
        runs = (gap.join(pieces[i : j + 1]) for j in range(len(pieces)) for i in range(j + 1))
        yield from ((gap, run) for run in runs if run in watched)


def _joins_terms(gap: str, terms: Sequence[str], known: Collection[str]) -> bool:
    """Whether a good share of the terms with this gap are made of terms that also stand alone."""

    def is_list(term: str) -> bool:
        if gap == " " and term[0].isupper() and term.partition(gap)[2].islower():
            return False  # "Tension headache" is one name, though both its words are names too.
        pieces = _pieces(term, gap)
        codes = gap == " " and all(piece.isdigit() for piece in pieces)
        return sum(codes or p in known or (gap == " " and "_" in p) for p in pieces) > 1

    joined = [term for term in terms if gap in term]
    return bool(joined) and 3 * sum(map(is_list, joined)) >= len(joined)
