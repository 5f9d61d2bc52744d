"""Choosing the effects under the lasting rule that get charts, and gathering what is said."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from pipelines.monitor.findings import Findings
from pipelines.monitor.lasting_pair import LastingEffect
from pipelines.report.canvas import Chart, Easel
from pipelines.report.lasting_charts import cases_chart, evidence_chart
from pipelines.report.templating import Listed

MOST_CELLS = 40
_SAMPLE = 3
_PLACE = ["pair", "stratum", "effect"]

Row = dict[str, Any]


@dataclass(frozen=True)
class LastingPanel:
    """All that the page shows of one effect in one stratum, over all its cycles."""

    anchor: str
    pair: str
    stratum: str
    effect: LastingEffect
    cycles: list[Row]
    """Its rows of status.csv."""
    estimates: list[Row]
    """Of its own rate or ratio."""
    charts: tuple[Chart, Chart] | None
    cells: Listed[Row] | None
    """Its baseline's counts by cell; where there are too many, those with the most cases."""

    @property
    def so_far(self) -> Row | None:
        """The estimate on the latest cycle."""
        latest = (self.cycles[-1]["cycle"], "running")
        return next((row for row in self.estimates if (row["cycle"], row["at"]) == latest), None)


def lasting_panels(
    findings: Findings, alerts: pl.DataFrame, easel: Easel, most: int
) -> list[LastingPanel]:
    """`alerts` is ranked. The quiet effects follow; if not all fit, the nearest to an alert."""
    own = pl.col("pair").is_in(list(findings.lasting))
    status, alerts = findings.status.filter(own), alerts.filter(own, ~pl.col("retired"))
    latest = status.filter(pl.col("cycle") == pl.col("cycle").max().over(_PLACE))
    if latest.height > most:
        quiet = latest.filter(pl.col("state") != "alert")
        latest = quiet.sort("evidence", descending=True, maintain_order=True).head(_SAMPLE)
    places = pl.concat([alerts[_PLACE], latest[_PLACE]]).unique(maintain_order=True).head(most)
    made = []
    for index, place in enumerate(places.iter_rows(named=True), 1):
        pair, stratum, name = place.values()
        (effect,) = (each for each in findings.lasting[pair].effects if each.name == name)
        days, charts = findings.days(pair, name, stratum), None
        if days.height:
            raised, along = alerts.filter(**place).sort("cycle").to_dicts(), _along(findings, name)
            charts = (
                cases_chart(easel, name, days, raised, along),
                evidence_chart(easel, name, days, raised, effect.design.threshold, along),
            )
        made.append(
            LastingPanel(
                anchor=f"watch-{index}",
                pair=pair,
                stratum=stratum,
                effect=effect,
                cycles=status.filter(**place).to_dicts(),
                estimates=findings.estimates.filter(**place)
                .sort("cycle", maintain_order=True)
                .to_dicts(),
                charts=charts,
                cells=_cells(findings.cells(name, stratum)),
            )
        )
    return made


def counts_since(findings: Findings, alerts: pl.DataFrame) -> dict[str, Row]:
    """For each of these alerts that has them, the cases of its cycle's later days."""
    counts = {}
    for alert in alerts.filter(pl.col("rise_on").is_not_null(), retired=False).to_dicts():
        days = findings.days(alert["pair"], alert["effect"], alert["stratum"])
        later = days.filter(pl.col("date") > alert["crossed_on"], cycle=alert["cycle"])
        if later["expected"].sum():
            counts[alert["alert_id"]] = later["cases", "expected"].sum().row(0, named=True)
    return counts


def _along(findings: Findings, name: str) -> str:
    plan = findings.plan
    against, rates = plan.effects[name].against, plan.background
    if against == "control" or (against == "background" and rates and not rates.per_subject):
        return "Date of onset"
    return "Date of the report" if plan.basis == "reports" else "Date of exposure"


def _cells(cells: pl.DataFrame | None) -> Listed[Row] | None:
    if cells is None or cells.is_empty():
        return None
    ranked = pl.col("cases").rank("ordinal", descending=True)
    return Listed(cells.filter(ranked <= MOST_CELLS).to_dicts(), cells.height)
