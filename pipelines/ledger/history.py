"""What the ledger holds of one plan."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime

import sqlalchemy as sa

from pipelines.ledger.errors import DamageError
from pipelines.ledger.pairs import PairState
from pipelines.ledger.tables import alert_changes, pair_changes, run_inputs, runs


@dataclass(frozen=True)
class Run:
    """A recorded run."""

    run_id: str
    as_of: date
    subjects: int
    events: int
    drop_accepted: bool
    changes: int
    recorded_at: datetime
    finished: bool

    @property
    def live(self) -> bool:
        """It ran on its as-of date, give or take a time zone, and so was no replay."""
        # SQLite returns UTC without saying so.
        when = self.recorded_at.astimezone(UTC) if self.recorded_at.tzinfo else self.recorded_at
        return abs((when.date() - self.as_of).days) <= 1


@dataclass(frozen=True)
class History:
    """A plan's runs and records, oldest first, and its pairs as they last were."""

    runs: Sequence[Run] = ()
    pairs: Mapping[str, PairState] = field(default_factory=dict)
    lines: Sequence[str] = ()
    files: Sequence[str] = ()
    """The input files of the latest run."""


def read_history(connection: sa.Connection, plan: str) -> History:
    columns = runs.c[
        "run_id", "as_of", "subjects", "events", "drop_accepted", "changes", "recorded_at"
    ]
    finished = runs.c.finished_at.is_not(None).label("finished")
    of_runs = sa.select(*columns, finished).where(runs.c.plan == plan).order_by(runs.c.id)
    newest = (
        sa.select(sa.func.max(pair_changes.c.id))
        .where(pair_changes.c.plan == plan)
        .group_by(pair_changes.c.pair)
    )
    of_pairs = sa.select(pair_changes).where(pair_changes.c.id.in_(newest))
    of_alerts = sa.select(alert_changes.c.record).where(alert_changes.c.plan == plan)
    try:
        recorded = [Run(**row) for row in connection.execute(of_runs).mappings()]
        latest = [run.run_id for run in recorded[-1:]]
        of_files = sa.select(run_inputs.c.file).where(run_inputs.c.run_id.in_(latest))
        history = History(
            runs=recorded,
            files=connection.scalars(of_files).all(),
            pairs={
                row.pair: PairState(
                    json.loads(row.definition),
                    json.loads(row.design),
                    row.under_way,
                    row.retired,
                    row.run_id,
                )
                for row in connection.execute(of_pairs.order_by(pair_changes.c.id))
            },
            lines=connection.scalars(of_alerts.order_by(alert_changes.c.id)).all(),
        )
    except (ValueError, TypeError):
        raise DamageError("a run or a pair cannot be read") from None
    # A record that went missing would be raised a second time.
    counted = sum(run.changes for run in history.runs)
    if counted != len(history.lines):
        raise DamageError(
            f"the runs of {plan} made {counted:,} alert records, but it holds "
            f"{len(history.lines):,}"
        )
    return history
