"""What it costs merely to read, order, join and list each term's case positions.

    python benchmarks/baselines.py polars|pandas|days FOLDER csv|parquet

`days` is the lasting rule's floor: polars reads, joins and counts by term and day, in no order.
None validates anything, and each imports only its own library.
"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import polars as pl


def _scan(subjects: Path, events: Path) -> "tuple[pl.LazyFrame, pl.LazyFrame]":
    import polars as pl

    if subjects.suffix == ".csv":
        return pl.scan_csv(subjects, schema_overrides={"date": pl.Date}), pl.scan_csv(events)
    return pl.scan_parquet(subjects), pl.scan_parquet(events)


def by_day(subjects: Path, events: Path) -> int:
    import polars as pl

    line, reports = _scan(subjects, events)
    cases = reports.join(line, on="id").group_by("term", "date").len()
    return int(pl.collect_all([cases, line.group_by("date").len()])[0]["len"].sum())


def with_polars(subjects: Path, events: Path) -> int:
    import polars as pl

    line, reports = _scan(subjects, events)
    line = line.sort("date", "id").with_row_index("position")
    cases = reports.join(line, on="id").group_by("term").agg(pl.col("position").unique().sort())
    return int(cases.collect()["position"].list.len().sum())


def with_pandas(subjects: Path, events: Path) -> int:
    import numpy as np
    import pandas as pd

    if subjects.suffix == ".csv":
        line = pd.read_csv(subjects, engine="pyarrow", parse_dates=["date"])
        reports = pd.read_csv(events, engine="pyarrow")
    else:
        line, reports = pd.read_parquet(subjects), pd.read_parquet(events)
    line = line.sort_values(["date", "id"]).assign(position=np.arange(len(line)))
    by_term = reports.merge(line, on="id").groupby("term")["position"]
    return sum(len(np.sort(positions.unique())) for _, positions in by_term)


if __name__ == "__main__":
    library, folder, form = sys.argv[1:]
    count = {"polars": with_polars, "pandas": with_pandas, "days": by_day}[library]
    print(count(Path(folder, f"subjects.{form}"), Path(folder, f"events.{form}")))
