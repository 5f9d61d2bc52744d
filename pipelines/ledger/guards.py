"""Refuse a run that does not follow on from the ledger: another's files, or a wrong date."""

import json
from collections.abc import Sequence
from datetime import date
from pathlib import Path

from pipelines.errors import InputError, TransientError
from pipelines.ledger.history import Run
from pipelines.ledger.snapshot import Snapshot

_MOST_DAYS_AHEAD = 366


def read_alert_log(path: Path | None) -> bytes:
    """What an earlier run published; empty if there is no such file."""
    try:
        return path.read_bytes() if path else b""
    except (FileNotFoundError, NotADirectoryError):
        return b""
    except (PermissionError, IsADirectoryError) as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Put that right, or give another --out."
        ) from None
    except OSError as error:
        raise TransientError(f"{path} cannot be read: {error.strerror}. Run again.") from None


def check_alert_log(
    path: Path | None, published: bytes, lines: Sequence[str], plan: str, ledger: str
) -> None:
    """Refuse to overwrite records that the ledger does not have."""
    if not published or ("\n".join(lines) + "\n").encode().startswith(published):
        return
    # Compared as JSON, since a copy or an editor may have changed line ends or spacing.
    known = {_canonical(line) for line in lines} - {None}
    rows = published.decode("utf-8-sig", "replace").split("\n")
    strange = [n for n, row in enumerate(rows, 1) if row.strip() and _canonical(row) not in known]
    if not strange:
        return
    first = json.loads(_canonical(rows[strange[0] - 1]) or "{}")
    if first.get("plan", plan) != plan:
        raise InputError(
            f"{path} holds the alerts of the plan {first['plan']}, not of {plan}. "
            "Give each plan its own --out, or put back the plan's earlier name."
        )
    raise InputError(
        f"{path} holds records that the ledger {ledger} does not know ({len(strange):,}, from "
        f"line {strange[0]:,}), so going on would lose or repeat alerts. Give --ledger the ledger "
        "that wrote the file, or restore that ledger. If it is gone for good, or this is a "
        "separate look, move the file away or give another --out: standing alerts that this "
        "ledger does not know are then raised again, so for a separate look take any [webhook] "
        "out of the plan."
    )


def _canonical(line: str) -> str | None:
    try:
        record = json.loads(line)
    except ValueError:
        return None
    return json.dumps(record, sort_keys=True) if isinstance(record, dict) else None


def check_as_of(last: Run, snapshot: Snapshot) -> None:
    """Going back in time would withdraw what was learnt since; a leap ahead blocks every night."""
    if snapshot.as_of < last.as_of:
        raise InputError(
            f"The as-of date {snapshot.as_of} is before {last.as_of}, the ledger's latest for "
            f"{snapshot.plan}. Add --dry-run to look back without recording or sending. If you "
            "need the files, use a fresh ledger and another --out, and take any [webhook] out of "
            "the plan first: it would be sent the alerts a second time."
        )
    if last.live and (snapshot.as_of - date.today()).days > _MOST_DAYS_AHEAD:
        raise InputError(
            f"The as-of date {snapshot.as_of} is more than a year ahead. Once recorded, it would "
            f"block every run of {snapshot.plan} until then. Correct --as-of, or add --dry-run "
            "to look ahead without recording."
        )
