"""Writing the published tables, each after its schema has passed it."""

from pathlib import Path

import pandera.errors
import pandera.polars as pa
import polars as pl
from pandera.config import ValidationDepth, config_context

from pipelines.errors import PairwatchError

# A spreadsheet takes a cell that starts like this for a formula; a plain number is none.
_FORMULA = r"^(\s*[=+\-@＝＋－＠]|[\t\r])"
_NUMBER = r"^[+\-][0-9]+(\.[0-9]+)?$"


def checked(table: pl.DataFrame, schema: pa.DataFrameSchema) -> pl.DataFrame:
    """The table, if it is fit to publish."""
    try:
        # The environment can switch pandera off, or down to types alone.
        with config_context(True, ValidationDepth.SCHEMA_AND_DATA):
            schema.validate(table, lazy=True)
    except pandera.errors.SchemaErrors as errors:
        failed = errors.failure_cases.select("column", "check").unique(maintain_order=True).rows()
        raise PairwatchError(
            f"The {schema.name} table failed its own schema, so nothing was published: "
            f"{'; '.join(f'{column}: {check}' for column, check in failed)}. "
            "This is a fault in Pairwatch; please report it."
        ) from None
    return table


def write_csv(table: pl.DataFrame, path: Path) -> None:
    """Write UTF-8 CSV in which an apostrophe keeps formula-like text from being run."""

    def live(text: pl.Expr) -> pl.Expr:
        return text.str.contains(_FORMULA) & ~text.str.contains(_NUMBER)

    def any_live(column: str) -> pl.Expr:
        # Text that starts with a letter is safe, and comparing is much quicker than matching.
        text = pl.col(column)
        odd = text.filter(((text < "A") & (text != "")) | (text > "~")).unique()
        return live(odd).any()

    texts = [name for name, kind in table.schema.items() if kind == pl.String]
    risky = table.select(map(any_live, texts)).row(0, named=True)
    table.with_columns(
        pl.when(live(pl.col(name))).then("'" + pl.col(name)).otherwise(name).alias(name)
        for name in texts
        if risky[name]
    ).write_csv(path)
