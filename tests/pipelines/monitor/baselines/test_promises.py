"""Simulated campaigns, looked at night by night while their reports arrive late.

Each stratum is a campaign of its own. Reports from the exposed side come at once and the others
take days, which is the delay most likely to raise a false alert.
"""

import numpy as np
import polars as pl
import pytest

from tests.pipelines.monitor.baselines.plans import EVENTS, START, SUBJECTS, analyse

CAMPAIGNS, PEOPLE, DOSING, LAG, ALPHA = 150, 400, 12, 6, 0.05
WINDOW, LATER, HAZARD = (1, 5), (6, 12), 0.008
NIGHTS = range(4, DOSING + LATER[1] + LAG + 2, 2)
RATES = "".join(
    f"{name},<65,{HAZARD / 2}\n{name},65+,{HAZARD * 1.5}\n" for name in ("harmless", "doubled")
)
pytestmark = pytest.mark.slow


def campaigns(kind, seed):
    """The old have three times the hazard and are dosed first. A wave passes, if it may."""
    random, size = np.random.default_rng(seed), CAMPAIGNS * PEOPLE
    old = random.random(size) < 0.5
    dose = random.integers(0, DOSING - 3, size) + 3 * ~old
    placebo = random.random(size) < (0.3 + 0.3 * ~old) * (kind == "placebo")
    after = np.arange(1, LATER[1] + 1)
    exposed = ~placebo[:, None] & (after <= WINDOW[1])
    hazard = HAZARD * np.where(old, 1.5, 0.5)[:, None] * np.ones(len(after))
    if kind in ("placebo", "later days"):
        hazard *= 1 + 2 * np.exp(-(((dose[:, None] + after - 10) / 3) ** 2))
    first = np.datetime64(START)
    events = []
    for term, ratio in (("Harmless", 1), ("Doubled", 2)):
        who, nth = np.nonzero(random.random(hazard.shape) < hazard * np.where(exposed, ratio, 1))
        onset = first + dose[who] + after[nth]
        reported = onset + np.where(exposed[who, nth], random.integers(0, 2, len(who)), LAG)
        events.append(pl.DataFrame({"id": who, "term": term, "onset": onset, "known": reported}))
    subjects = {
        "id": np.arange(size),
        "date": first + dose,
        "campaign": np.arange(size) % CAMPAIGNS,
        "age": np.where(old, 70, 30),
        "arm": np.where(placebo, "placebo", "drug"),
    }
    return pl.DataFrame(subjects), pl.concat(events)


def plan_for(kind, folder, lag):
    effect = {"window_days": list(WINDOW), "against": "control", "unacceptable_ratio": 3}
    tables = {"control": {"match": ["age"]}}
    if kind == "placebo":
        tables["control"]["where"] = {"arm": "placebo"}
    elif kind == "background":
        (folder / "rates.csv").write_text("name,age,rate\n" + RATES)
        effect["against"] = "background"
        rates = {"path": str(folder / "rates.csv"), "effect": "name", "rate": "rate"}
        tables = {"background": rates | {"per": "person-day", "match": {"age": "age"}}}
    else:
        effect["control_days"] = list(LATER)
    if kind == "self":
        effect["against"], tables = "self", {}
    return tables | {
        "name": "nights",
        "lag_days": lag,
        "subjects": SUBJECTS | {"strata": ["campaign"]},
        "events": EVENTS | {"reported": "known"},
        "effects": {name: effect | {"terms": [name]} for name in ("harmless", "doubled")},
        "pairs": [{"x": x, "rule": "lasting", "alpha": ALPHA} for x in ("harmless", "doubled")],
    }


def replay(plan, tables):
    """The shares of campaigns that ever alert, by effect, and whose interval ever misses."""
    alerted, missed = {"harmless": set(), "doubled": set()}, {"harmless": set(), "doubled": set()}
    for night in NIGHTS:
        found = analyse(plan, *tables, today=night)
        for effect, campaign in found.alerts.select("effect", "stratum").rows():
            alerted[effect].add(campaign)
        running = found.estimates.filter(at="running")
        truth = pl.when(effect="doubled").then(2).otherwise(1)
        wrong = running.filter((pl.col("lower") > truth) | (pl.col("upper") < truth))
        for effect, campaign in wrong.select("effect", "stratum").rows():
            missed[effect].add(campaign)
    assert running["stratum"].n_unique() == CAMPAIGNS
    return ({e: len(own) / CAMPAIGNS for e, own in each.items()} for each in (alerted, missed))


@pytest.mark.parametrize("kind", ["background", "placebo", "later days", "self"])
def test_alpha_and_coverage_hold_over_all_nights(kind, tmp_path):
    alerted, missed = replay(plan_for(kind, tmp_path, LAG), campaigns(kind, seed=13))
    assert alerted["harmless"] <= ALPHA
    assert max(missed.values()) <= 0.05
    assert alerted["doubled"] > 4 * ALPHA


def test_the_same_campaigns_break_both_promises_without_the_lag(tmp_path):
    alerted, missed = replay(plan_for("placebo", tmp_path, 0), campaigns("placebo", seed=13))
    assert min(alerted["harmless"], missed["harmless"]) > 2 * ALPHA
