"""Simulated campaigns with no excess, replayed night by night as their feeds would arrive.

Each stratum is a campaign of its own. Doses take a week to come in, reports lag and are
amended, daily totals are corrected, and one site of three has most of the events.
"""

import re
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from scipy import stats

import pairwatch
from pipelines.publish import folder
from tests.campaigns import read_log

pytestmark = pytest.mark.slow

START = date(2025, 1, 1)
CAMPAIGNS, DAYS, A_DAY, ALPHA = 600, 4, 90, 0.05
NIGHTS = [START + timedelta(night) for night in range(14)]
SITE_RATES = np.array([0.2, 0.05, 0.05])
MOST_FALSE_ALERTS = stats.binom.ppf(0.99, CAMPAIGNS, ALPHA)
PAPER, LASTING = "fever+rash", "rash+fever"
EFFECT = "acceptable = 0.1\nunacceptable = 0.2\nwindow_days = [0, 1]"


class Feed:
    def __init__(self, totals):
        self.totals, chance = totals, np.random.default_rng(11)
        person = np.arange(CAMPAIGNS * DAYS * A_DAY)
        site = chance.integers(0, 3, len(person))
        dosed = np.datetime64(START) + person // A_DAY % DAYS
        self.doses = pl.DataFrame(
            {
                "id": pl.Series(["A-", "B-", "C-"])[site] + pl.Series(person).cast(pl.String),
                "campaign": person // (DAYS * A_DAY),
                "date": dosed,
                "seen": dosed + chance.integers(0, 7, len(person)),
            }
        )
        reports = []
        for term in ("Fever", "Rash"):
            onset = dosed + chance.integers(0, 2, len(person))
            seen = onset + chance.integers(0, 2, len(person))
            rows = self.doses.with_columns(
                onset=onset,
                seen=seen,
                report=pl.col("id") + term,
                version=1,
                term=pl.lit(term),
                amended=chance.random(len(person)) < 0.2,
            ).filter(chance.random(len(person)) < SITE_RATES[site])
            amended = rows.filter("amended")
            reports += [
                rows.filter(~pl.col("amended")),
                amended.with_columns(term=pl.lit("Malaise")),
                amended.with_columns(version=2, seen=pl.col("seen") + timedelta(2)),
            ]
        self.events = pl.concat(reports)

    def write(self, home, night):
        doses = self.doses.filter(pl.col("seen") <= night)
        if self.totals:
            # Every night, each day's total is corrected by a dose.
            correction = (pl.col("seen") == pl.col("date")) * (night.toordinal() % 3 - 1)
            doses = doses.group_by("campaign", "date", "seen").agg(count=pl.len().cast(int))
            doses = doses.with_columns(pl.col("count") + correction)
        doses.write_parquet(home / "doses.parquet")
        self.events.filter(pl.col("seen") <= night).write_parquet(home / "events.parquet")

    def plan(self, home, top="", subjects="", events=""):
        dose = 'date = "date"\nstrata = ["campaign"]'
        (home / "plan.toml").write_text(f"""
            name = "replay"
            {top}
            [subjects]
            path = "doses.parquet"
            {'count = "count"' if self.totals else 'id = "id"'}
            {dose}
            reported = "seen"
            {subjects}
            [events]
            path = "events.parquet"
            id = "id"
            {dose if self.totals else ""}
            term = "term"
            onset = "onset"
            reported = "seen"
            version = "version"
            {events}
            [effects.fever]
            terms = ["Fever"]
            {EFFECT}
            [effects.rash]
            terms = ["Rash"]
            {EFFECT}
            [[pairs]]
            x = "fever"
            y = "rash"
            alpha = {ALPHA}
            [[pairs]]
            x = "rash"
            y = "fever"
            alpha = {ALPHA}
            rule = "lasting"
        """)
        return home / "plan.toml"


def advice(warnings):
    """The plan's lines that these warnings ask for."""
    text = "\n".join(warnings)

    def lines(pattern):
        return "\n".join(re.findall(pattern, text))

    return {
        "top": lines(r"Set (lag_days = \d+) at the top"),
        "subjects": lines(r'Set (lag_days = \d+|ties = "shuffled") in \[subjects\]'),
        "events": 'report_id = "report"' * ("`report_id`" in text),
    }


@pytest.mark.parametrize("totals", [False, True], ids=["line list", "daily totals"])
def test_false_alerts_stay_within_alpha_once_the_warnings_are_heeded(totals, tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "render_report", lambda outcome: "")
    feed = Feed(totals)
    plan, unheeded = feed.plan(tmp_path), set()
    for night in (*NIGHTS[:5], NIGHTS[-1]):
        feed.write(tmp_path, night)
        found = pairwatch.analyse(plan, as_of=night)
        unheeded |= set(found.alerts.filter(pair=PAPER)["stratum"])
    assert len(unheeded) > 2 * MOST_FALSE_ALERTS

    plan, cleared = feed.plan(tmp_path, **advice(found.warnings)), set()
    for night in NIGHTS:
        feed.write(tmp_path, night)
        summary = pairwatch.run(plan, out=tmp_path / "out", as_of=night)
        assert not any(advice(summary.warnings).values())
        assert not any("wait for their dose" in warning for warning in summary.warnings)
        status = pl.read_csv(tmp_path / "out" / "status.csv", infer_schema=False)
        cleared |= set(status.filter(state="no_alert")["pair", "stratum", "effect"].rows())

    ever = {(r["pair"], r["stratum"], r["effect"]) for r in read_log(tmp_path / "out")}
    paper, lasting = ({s for pair, s, _ in ever if pair == name} for name in (PAPER, LASTING))
    assert 0.02 * CAMPAIGNS < len(paper) <= MOST_FALSE_ALERTS
    assert len(lasting) <= ALPHA * CAMPAIGNS
    assert len(cleared) > CAMPAIGNS
    # Corrections move the horizon by a few subjects, and about 0.3% of tests cross at each.
    assert len(ever & cleared) <= (0.01 * len(cleared) if totals else 0)
