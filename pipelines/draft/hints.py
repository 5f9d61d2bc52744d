"""Lines that point to a key, each drafted only where a table shows the need for it."""

import re
from collections.abc import Iterator

import polars as pl

from pipelines.draft.column_guesses import Guess, commonest
from pipelines.draft.separators import list_mark
from pipelines.draft.toml_lines import key_line, quoted, where_line
from pipelines.ingest.cells.dates import parse_dates
from pipelines.ingest.cells.text import parse_ids
from schemas.text import fold

SHUFFLED = 'ties = "shuffled"  # so that the ids do not order a day\'s subjects'
_FLAGS = (
    ("saffl", '"Y"', "those who were dosed"),
    ("trtemfl", '"Y"', "treatment-emergent events"),
    ("[a-z]{2}occur", '{ not = ["N", "No"] }', "N says that it did not happen"),
)


def age_hint(column: str) -> str:
    return f"# {where_line(column, '{ min = 18, max = 64 }', 'an age group; both ends count')}"


def flag_lines(guess: Guess) -> Iterator[str]:
    """CDISC's columns that say whether a row counts."""
    for name in guess.values:
        for pattern, wanted, meaning in _FLAGS:
            if re.fullmatch(pattern, fold(name)):
                yield where_line(name, wanted, meaning)


def where_hints(guess: Guess) -> Iterator[str]:
    """For the table whose rows are the subjects."""
    yield from map(age_hint, guess.ages[:1])
    for name in guess.product_lists[:1]:
        product = commonest(guess.table[name], list_mark(guess.values[name]))[0]
        wanted = f"{{ contains = {quoted(product)} }}"
        yield f"# {where_line(name, wanted, 'finds one product where a cell lists several')}"


def day_number_hint(guess: Guess) -> Iterator[str]:
    """An onset as a number. Only CDISC's names say for sure from which day it counts."""
    if name := guess.study_day:
        line = f"{key_line('study_day', name)}  # the day it began; the dose is on day 1"
        yield f"# {line}. In place of `onset`" if guess.onset else line
    elif name := guess.onset_day:
        meaning = "if the dose is on day 0; `study_day` if on day 1"
        yield f"# {key_line('onset_day', name)}  # {meaning}"


def doses_hint(guess: Guess, id_column: str, date_column: str) -> Iterator[str]:
    table = guess.table
    if guess.needs_date_order([date_column]):
        days = table[date_column]
    else:
        days = parse_dates(table, [date_column], None).columns[date_column].exact().values
    doses = pl.DataFrame({"id": parse_ids(table[id_column]).values, "day": days})
    if doses.drop_nulls().unique()["id"].is_duplicated().any():
        yield '# doses = "each"  # some ids have several dates, and only the first is watched'
