"""Made-up findings for the ledger's tests."""

import uuid
from datetime import date, timedelta

import polars as pl

from pipelines import __version__
from pipelines.ingest.parts import InputFile
from pipelines.ledger import Ledger, Snapshot
from pipelines.publish.alert_log import write_alert_log
from pipelines.publish.atomic import replacing
from schemas.outputs import FOUND_COLUMNS
from schemas.plan import Plan

DEFINITION = {"alpha": 0.05, "x.terms": ("fever", "pyrexia"), "x.window_days": None}
PAIRS = {"fever+rash": DEFINITION, "itch+rash": DEFINITION}


def alert(alert_id, **values):
    return {
        "alert_id": alert_id,
        "plan": "spring",
        "pair": "fever+rash",
        "stratum": "Zoë / 2",
        "cycle": 1,
        "effect": "fever",
        "stops_pair": True,
        "subjects": 80,
        "cases": 13,
        "expected": 4.0,
        "p_value": 1.25e-7,
        "partner_cases": 4,
        "both_cases": 1,
        "crossed_on": date(2025, 2, 20),
        "provisional": True,
        "basis": "exposed",
        "estimate": 12 / 79,
        "lower": 0.09,
        "upper": 0.25,
        "level": 0.95,
        "against": "rate",
    } | values


def lasting_alert(alert_id, **values):
    rise = {"rise_on": date(2025, 2, 10), "rise_cases": 9, "rise_expected": 1.5}
    return alert(alert_id, **{"evidence": 61.5} | rise | values)


def night(day, *alerts, **settings):
    plan = settings.get("plan", "spring")
    defaults = {
        "plan": plan,
        "run_id": uuid.uuid4().hex,
        "as_of": date(2025, 3, 1) + timedelta(day - 1),
        "version": __version__,
        "inputs": [InputFile("doses.csv", f"{day:064x}", 5_000_000_000)],
        "definitions": PAIRS,
        "designs": {name: {"n": 121, "k": [19, 18]} for name in PAIRS},
        "subjects": 1000,
        "events": 100,
        "alerts": pl.DataFrame([row | {"plan": plan} for row in alerts], schema=FOUND_COLUMNS),
        "queue": False,
        "cycle_lengths": dict.fromkeys(PAIRS, 121),
        "subjects_in": lambda *place: 1000,
    }
    return Snapshot(**defaults | settings)


def run(place, snapshot, out=None, **options):
    """A whole run, as far as the ledger and the alert log go."""
    ledger = Ledger(place)
    with ledger.exclusive(snapshot.plan):
        recorded = ledger.record(snapshot, alert_log=out and out / "alerts.jsonl", **options)
        if out:
            with replacing(out) as staged:
                write_alert_log(staged.path("alerts.jsonl"), recorded)
        ledger.finish(snapshot.run_id)
    return recorded


def told(records):
    return [(record["alert_id"], record["revision"], record["change"]) for record in records]


def plan_with(**webhook):
    settings = {"url_env": "HOOK_URL", "secret_env": "HOOK_SECRET"} | webhook
    effect = {"column": "c", "acceptable": 0.05, "unacceptable": 0.1}
    return Plan.model_validate(
        {
            "name": "spring",
            "effects": {"fever": effect, "rash": effect},
            "pairs": [{"x": "fever", "y": "rash"}],
            "webhook": {key: value for key, value in settings.items() if value is not None},
        }
    )
