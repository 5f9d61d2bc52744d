"""Bring alerts.csv and reviews.csv up to date with the ledger's reviews, between runs."""

import contextlib
import json
from pathlib import Path

import polars as pl

from pipelines.errors import PairwatchError
from pipelines.ledger import Ledger
from pipelines.ledger.history import History
from pipelines.ledger.reviews import with_review
from pipelines.publish.atomic import replacing
from pipelines.publish.csv_files import checked, write_csv
from schemas.reviews import REVIEWS


def publish_reviews(out: Path, ledger: Ledger, plan: str) -> str:
    """Rewrite reviews.csv, and `review` in alerts.csv. Gives the reason if it could not, or ""."""
    try:
        with ledger.between_runs(plan) as idle:
            if not idle:
                return "A run of the plan is under way, and updates the tables as it ends."
            history = ledger.history(plan)
            alerts = _published_alerts(out, history)
            if alerts is None:
                return f"{out} holds no alerts.csv of this plan and ledger."
            with replacing(out) as staged:
                write_csv(alerts, staged.path("alerts.csv"))
                write_csv(checked(history.reviews, REVIEWS), staged.path("reviews.csv"))
    except PairwatchError as error:
        return str(error)
    return ""


def catch_up_reviews(out: Path, ledger: Ledger, plan: str, published: int) -> None:
    """Publish the reviews that came during a run, which had read only `published` of them.

    Call it once the run has left the plan's lock: any later review finds the lock free.
    """
    with contextlib.suppress(PairwatchError):
        if ledger.count_reviews(plan) > published:
            publish_reviews(out, ledger, plan)


def _published_alerts(out: Path, history: History) -> pl.DataFrame | None:
    """alerts.csv with a fresh `review`. Its other cells are kept as text, and so as they are."""
    try:
        run_id = json.loads((out / "run.json").read_bytes())["run_id"]
        alerts = pl.read_csv((out / "alerts.csv").read_bytes(), infer_schema=False)
        keys = alerts.select("alert_id", pl.col("revision").cast(pl.Int64))
    except (OSError, ValueError, KeyError, TypeError, pl.exceptions.PolarsError):
        return None
    if all(run.run_id != run_id for run in history.runs):
        return None
    return alerts.with_columns(with_review(keys, history.records, history.reviews)["review"])
