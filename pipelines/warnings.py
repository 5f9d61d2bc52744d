"""Warnings that a run carries to the terminal, run.json and the report."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Notice:
    """A plain sentence or two. It is published, so it never holds a subject id.

    `unwatched` says that something which looks watched is not, or may not be; those come first.
    """

    kind: Literal["unwatched", "data", "design", "delivery"]
    text: str


def by_urgency(*groups: Iterable[Notice]) -> tuple[Notice, ...]:
    """All the notices, each once, with what is not watched first."""
    notices = dict.fromkeys(notice for group in groups for notice in group)
    order = ("unwatched", "delivery", "data", "design")
    return tuple(sorted(notices, key=lambda notice: order.index(notice.kind)))
