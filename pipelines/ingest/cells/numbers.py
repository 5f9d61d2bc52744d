"""Daily totals and version numbers."""

import re
from datetime import UTC, datetime

import polars as pl

from pipelines.ingest.cells.text import NOTHING, Parsed, distinct, narrow
from schemas.text import fold

_GROUPED = re.compile(
    r"(-?[1-9][0-9]{0,2}([ ,.'’])(?:[0-9]{2,3}\2)*[0-9]{3})(?:(?!\2)[.,]0+)?", re.ASCII
)
_DECIMAL = re.compile(r"([+-]?[0-9]+)(?:([.,])([0-9]*))?", re.ASCII)
_SCIENTIFIC = re.compile(r"[0-9](\.[0-9]+)?e\+?[0-9]{1,2}", re.ASCII)


def parse_counts(column: pl.Series, typed: bool) -> Parsed:
    """Whole numbers. A count has no fraction, so 1,234 and 1.234 are thousands unless the column
    shows that mark to be its decimal one."""
    cells = distinct(column)
    texts = [fold(narrow(text)) for text in cells.texts]
    decimal = {"."} if typed or column.dtype.is_numeric() else set()
    for text in texts:
        if (number := _DECIMAL.fullmatch(text)) and number[2] and not _GROUPED.fullmatch(text):
            decimal.add(number[2])
    # 12.000 throughout is twelve in one country and twelve thousand in another.
    unsure = "." not in decimal and all(re.fullmatch(r"\d+\.000|\D*", text) for text in texts)
    values: list[int | None] = []
    faults: list[str | None] = []
    for text in texts:
        value, fault = None, None
        grouped, number = _GROUPED.fullmatch(text), _DECIMAL.fullmatch(text)
        if len(text) > 18:
            fault = "count is not a whole number"
        elif grouped and unsure:
            fault = "count may be in thousands or have three decimals"
        elif grouped and grouped[2] not in decimal:
            value = int(grouped[1].replace(grouped[2], ""))
        elif number and not (number[3] or "").strip("0"):
            value = int(number[1])
        elif _SCIENTIFIC.fullmatch(text) and float(text).is_integer():
            value = int(min(float(text), 1e18))
        elif text and text not in NOTHING:
            fault = "count is not a whole number"
        values.append(value)
        faults.append(fault)
    return cells.parsed(values, pl.Int64, faults)


def parse_versions(column: pl.Series) -> Parsed:
    """A number, perhaps after a v, or the ISO date and time of the change."""
    if column.dtype.is_numeric():
        return Parsed(column.cast(pl.Float64))
    cells = distinct(column)
    texts = [fold(narrow(text)) for text in cells.texts]
    values = [_version(text) for text in texts]
    faults = [
        "version is not a number" if value is None and text and text not in NOTHING else None
        for text, value in zip(texts, values, strict=True)
    ]
    return cells.parsed(values, pl.Float64, faults)


def _version(text: str) -> float | None:
    if number := re.fullmatch(
        r"(?:v\.? ?)?(-?[0-9]{1,15}(?:[.,][0-9]+)?(?:e[+-]?[0-9]{1,2})?)", text
    ):
        return float(number[1].replace(",", "."))
    try:
        moment = datetime.fromisoformat(text.upper())
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
