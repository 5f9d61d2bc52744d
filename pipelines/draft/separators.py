"""Which mark, if any, joins several values in the cells of a column."""

import re
from collections import Counter
from collections.abc import Sequence

from pipelines.ingest.cells.terms import split_terms
from schemas.text import fold

_SURE = ";|\n"
"""Marks that are seldom part of a term."""
_UNSURE = "/+ "


def list_mark(cells: Sequence[str]) -> str | None:
    """The mark at which most cells fall into values that other cells have too."""
    # A line break is tidied away in a term, so it is looked for in the whole cell.
    lines = [cell.strip() for cell in cells if "\n" in cell.strip() and "<" not in cell]
    terms = list({fold(term) for cell in cells for term in split_terms(cell, None)})
    texts = {mark: terms + lines * (mark == "\n") for mark in f"{_SURE},{_UNSURE}"}
    support = {mark: _support(own, mark) for mark, own in texts.items()}
    if support[best := max(support, key=support.__getitem__)]:
        return best
    unbracketed = (m for m in _SURE for t in texts[m] if m in re.sub(r"\(.*?\)|\[.*?\]", "", t))
    return next(unbracketed, None)


def _support(texts: list[str], mark: str) -> int:
    pieces = [set(map(fold, text.split(mark))) - {""} for text in texts]
    alone = {piece for own in pieces if len(own) == 1 for piece in own}
    lists = [own for own in pieces if len(own) > 1]
    if mark in _UNSURE:
        found = sum(map(alone.issuperset, lists))
        return found if 2 * found > len(lists) else 0
    seen = Counter(piece for own in pieces for piece in own)
    # "Pain, chest" and "Pain, back" are no lists, unless a piece also stands alone.
    return sum(
        all(seen[piece] > 1 for piece in own) and (mark in _SURE or not alone.isdisjoint(own))
        for own in lists
    )
