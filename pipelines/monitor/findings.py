"""What the monitor concludes from a plan, the data and an as-of date."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import polars as pl

from pipelines.cohort.cohort import Cohort
from pipelines.monitor.coverage import coverage_notices, false_alert_bound, plan_notices
from pipelines.monitor.paper_test import Tables
from pipelines.monitor.streams import PairStreams
from pipelines.warnings import Notice
from schemas.plan import Plan
from sequential_core import PairDesign


@dataclass(frozen=True)
class Findings:
    """A pure function of its three inputs: nothing here depends on an earlier run."""

    plan: Plan
    as_of: date
    designs: Mapping[str, PairDesign]
    streams: Mapping[str, PairStreams]
    alerts: pl.DataFrame
    """The columns of alerts.csv but `revision` and `retired`, which are the ledger's to give."""
    status: pl.DataFrame
    estimates: pl.DataFrame
    false_alert_bound: float | None
    """At most this chance of any false alert in the cycles allowed (if unlimited: begun)."""
    notices: tuple[Notice, ...]


def conclude(
    plan: Plan,
    designs: Mapping[str, PairDesign],
    cohort: Cohort,
    streams: Mapping[str, PairStreams],
    tables: Tables,
    as_of: date,
) -> Findings:
    """Add to the tables of all the pairs what holds for the plan as a whole."""
    return Findings(
        plan=plan,
        as_of=as_of,
        designs=designs,
        streams=streams,
        alerts=tables.alerts,
        status=tables.status,
        estimates=tables.estimates,
        false_alert_bound=false_alert_bound(plan, designs, streams),
        notices=(*coverage_notices(plan, designs, cohort, streams), *plan_notices(plan, designs)),
    )
