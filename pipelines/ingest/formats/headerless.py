"""A file whose columns the plan names, with `columns`, because it has no header row."""

import re
from collections import Counter
from collections.abc import Sequence

from pipelines.errors import InputError
from pipelines.warnings import Notice
from schemas.text import fold

FROM_PLAN = "from `columns`"
_Rows = Sequence[Sequence[str]]


def usual_width(rows: _Rows, names: Sequence[str]) -> int:
    """The cells in most rows, not counting those after the last name if they are always blank."""
    widths = Counter(len(row) for row in rows if "".join(row).strip())
    width = max(widths, key=lambda each: (widths[each], each == len(names)), default=len(names))
    spare = "".join(cell for row in rows if len(row) == width for cell in row[len(names) :])
    return width if spare.strip() else min(width, len(names))


def data_start(file: str, rows: _Rows, names: Sequence[str]) -> tuple[int, list[Notice]]:
    """The index at which the data starts among a file's first rows: 0, unless it has the header."""
    if (width := usual_width(rows, names)) != len(names):
        raise InputError(
            f"{file} has {width} column(s), but `columns` names {len(names)}. Name every column, "
            "in the file's order."
        )
    folded = [fold(name) for name in names]
    for at, row in enumerate(rows):
        cells = [fold(cell) for cell in row[:width]]
        if cells == folded:
            return at + 1, []
        if len(set(cells) & set(folded)) > max(1, width // 3):
            raise InputError(
                f"{file} has a header row, and it differs from `columns`. Remove `columns`, or "
                "give the same names in the same order."
            )
        if 2 * sum(map(bool, cells)) > width:
            break
    digits = [bool(re.search("[0-9]", text)) for row in rows if (text := "".join(row).strip())]
    if len(digits) < 3 or digits[0] or not all(digits[1:]):
        return 0, []
    text = (
        f"{file}: the first row looks like a header, but was read as data because the plan gives "
        "`columns`. If it is one, remove `columns` and use the file's own names."
    )
    return 0, [Notice("header-read-as-row", "data", text)]
