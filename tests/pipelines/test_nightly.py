"""Looking every night at data that comes late."""

import json
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from scipy import stats

import pairwatch
from pipelines.demo import DAYS, FIRST_DAY, write_campaign
from pipelines.publish import folder
from tests.campaigns import plan, read_csv, read_log

pytestmark = pytest.mark.slow


def test_the_demo_replayed_night_by_night_ends_where_one_run_does(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "render_report", lambda outcome: "")
    plan_path = write_campaign(tmp_path)
    events = pl.read_csv(tmp_path / "events.csv", try_parse_dates=True)
    doses = pl.read_csv(tmp_path / "doses.csv", try_parse_dates=True)
    assert set(events["revision", "status"].rows()) == {
        (1, "valid"),
        (2, "valid"),
        (2, "retracted"),
    }
    nightly, by_date, once = (tmp_path / name for name in ("nightly", "by-date", "once"))
    nights = [FIRST_DAY + timedelta(night) for night in range(DAYS + 20)]

    pairwatch.run(plan_path, out=once, as_of=nights[-1])
    for night in nights:
        pairwatch.run(plan_path, out=by_date, as_of=night)
    for night in nights:
        events.filter(pl.col("received_on") <= night).write_csv(tmp_path / "events.csv")
        doses.filter(pl.col("given_on") <= night).write_csv(tmp_path / "doses.csv")
        pairwatch.run(plan_path, out=nightly, as_of=night)

    def standing(out):
        return [alert | {"revision": ""} for alert in read_csv(out / "alerts.csv")]

    assert standing(nightly) == standing(by_date) == standing(once)
    assert [alert["effect"] for alert in standing(once)] == ["fever"]
    for name in ("status.csv", "estimates.csv"):
        assert (nightly / name).read_bytes() == (once / name).read_bytes()
    log = read_log(nightly)
    assert [r | {"run_id": ""} for r in log] == [r | {"run_id": ""} for r in read_log(by_date)]
    assert [record["change"] for record in log] == ["raised"] + ["revised"] * (len(log) - 1)
    assert [record["provisional"] for record in log] == [True] * (len(log) - 1) + [False]
    assert len({record["subjects"] for record in log}) > 1
    assert json.loads((nightly / "run.json").read_text())["changes"]["raised"] == 0


@pytest.mark.parametrize("rule", ["exact", "early"])
def test_nightly_looks_with_reporting_lag_keep_false_alerts_within_alpha(rule):
    """4,000 simulated campaigns at the acceptable rates, one in each stratum."""
    chance, campaigns, each, start = np.random.default_rng(7), 4_000, 80, date(2025, 1, 1)
    person = np.arange(campaigns * each)
    dosed = np.datetime64(start) + person % each // 8
    subjects = pl.DataFrame({"id": person, "date": dosed, "campaign": person // each})
    events = pl.concat(
        pl.DataFrame(
            {"id": person, "term": term, "seen": dosed + chance.integers(0, 7, len(person))}
        ).filter(chance.random(len(person)) < 0.1)
        for term in ("Fever", "Rash")
    )
    rates = {"acceptable": 0.1, "unacceptable": 0.3}
    keys = plan(
        subjects={"strata": ["campaign"]},
        events={"reported": "seen"},
        fever=rates,
        rash=rates,
        pair={"limits": None, "rule": rule},
        lag_days=6,
    )
    ever, cleared = set(), set()
    for night in range(18):
        found = pairwatch.analyse(keys, subjects, events, as_of=start + timedelta(night))
        ever |= set(found.alerts["stratum", "effect"].rows())
        cleared |= set(found.status.filter(state="no_alert")["stratum", "effect"].rows())

    assert ever == set(found.alerts["stratum", "effect"].rows())
    assert not ever & cleared
    assert len(ever | cleared) == 2 * campaigns
    false_alerts = len({stratum for stratum, _ in ever})
    assert 0.02 * campaigns < false_alerts <= stats.binom.ppf(0.99, campaigns, 0.05)
