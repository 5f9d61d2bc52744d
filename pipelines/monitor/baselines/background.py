"""against = "background"."""

from datetime import date

import polars as pl

from pipelines.cohort.cohort import Cohort
from pipelines.monitor.baselines.day_table import DayTable
from schemas.plan import Plan


def days(plan: Plan, name: str, cohort: Cohort, as_of: date) -> DayTable:
    raise NotImplementedError


def cells(plan: Plan, name: str, cohort: Cohort, as_of: date, stratum: int) -> pl.DataFrame:
    raise NotImplementedError
