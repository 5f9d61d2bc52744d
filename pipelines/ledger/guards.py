"""The runs that the ledger refuses, each with the way forward."""

import json
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from fractions import Fraction
from pathlib import Path
from typing import Any, NoReturn

import polars as pl

from pipelines.errors import InputError, TransientError
from pipelines.ledger.history import Run
from pipelines.ledger.pairs import PairState, as_stored
from pipelines.ledger.snapshot import Snapshot

_SHOWN = 5
_MOST_DAYS_AHEAD = 366
_SHARE = "alpha per cycle"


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


def check_swaps(known: Mapping[str, PairState], snapshot: Snapshot) -> None:
    """The same two effects the other way round would raise their alerts again under new ids."""
    begun = {_effects(state.design): name for name, state in known.items() if state.under_way}
    swaps = [
        f"{name} was {begun[effects[::-1]]}"
        for name, design in snapshot.designs.items()
        if (effects := _effects(design)) and effects not in begun and effects[::-1] in begun
    ]
    if swaps:
        raise InputError(
            "The plan swaps x and y of a pair that is under way, which would raise its alerts "
            f"again under new ids: {_listed(swaps, '; ')}. Put x and y back; the order does not "
            "change which effects alert."
        )


def _effects(design: Mapping[str, Any]) -> tuple[str, ...]:
    return tuple(design[side]["effect"] for side in ("x", "y") if design.get(side))


def check_definitions(known: Mapping[str, PairState], snapshot: Snapshot) -> None:
    """A test that is changed after it has seen data no longer keeps its alpha."""
    moved = {
        name: differences
        for name, definition in snapshot.definitions.items()
        if name in known
        and known[name].under_way
        and (differences := _differences(known[name].definition, as_stored(definition)))
    }
    if not moved:
        return
    listed = [
        f"  {name}{' (retired earlier)' if known[name].retired else ''}: {'; '.join(differences)}"
        for name, differences in list(moved.items())[:_SHOWN]
    ]
    if len(moved) > _SHOWN:
        listed.append(f"  and {len(moved) - _SHOWN:,} more pairs")
    raise InputError(
        "The plan changes a pair that is under way, which would void its false-alert promise "
        "(alpha):\n" + "\n".join(listed) + "\nPut the old values back. To test the new ones, add "
        "them as a new pair under a new effect name, or start a plan with a new name and --out."
        + _resharing(known, snapshot, moved)
    )


def _resharing(known: Mapping[str, PairState], snapshot: Snapshot, moved: Iterable[str]) -> str:
    """Why a pair that nobody touched may differ, and how to keep it as it was."""
    before, now = sum(not state.retired for state in known.values()), len(snapshot.definitions)
    if before == now or all(
        known[name].definition.get(_SHARE) == snapshot.definitions[name].get(_SHARE)
        for name in moved
    ):
        return ""
    return (
        f"\nThe number of pairs went from {before:,} to {now:,}, and under "
        f'alpha_scope = "plan" that changes every pair\'s "{_SHARE}". To keep it, set each '
        f"remaining pair's `alpha` to {Fraction(now, before)} times what it was in the last run, "
        "to 15 digits if it does not come out even."
    )


def _differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    return [
        f"{key} was {_shown(old[key])}, is now {_shown(value)}"
        for key, value in new.items()
        if key in old and old[key] != value
    ]


def _shown(value: object) -> str:
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)


def drop_since(last: Run, files: Sequence[str], snapshot: Snapshot, records: pl.DataFrame) -> str:
    """In words, the signs that input was lost since the last run; empty if there are none."""
    signs = [
        f"{what} fell from {before:,} to {now:,} ({1 - now / before:.1%})"
        for what, before, now, percent in (
            ("subjects", last.subjects, snapshot.subjects, 5),
            ("usable events", last.events, snapshot.events, 50),
        )
        if 100 * (before - now) > percent * before
    ]
    withdrawn = records.filter(change="withdrawn")
    missing = sorted(set(files) - set(snapshot.files)) if withdrawn.height else []
    # An export may have a new name each night, but among daily drops the old ones should stay.
    if missing and (len(snapshot.inputs) < len(files) or 3 * len(missing) < len(files)):
        signs.append(f"input files have gone missing ({_listed(missing, ', ')})")
    if emptied := _emptied(withdrawn, snapshot):
        signs.append(_listed(emptied, "; "))
    return f"Since the run as of {last.as_of}, {' and '.join(signs)}." if signs else ""


def _emptied(withdrawn: pl.DataFrame, snapshot: Snapshot) -> list[str]:
    """Where a pair is left with under half of the subjects that an alert of it had reached."""
    reached: dict[tuple[str, str], int] = {}
    for pair, stratum, cycle, subjects in withdrawn["pair", "stratum", "cycle", "subjects"].rows():
        position = (cycle - 1) * snapshot.cycle_lengths.get(pair, 0) + subjects
        reached[pair, stratum] = max(position, reached.get((pair, stratum), 0))
    return [
        f"the subjects of {pair}{f' in {stratum}' if stratum else ''} fell to {now:,}, "
        f"where an alert had reached {before:,}"
        for (pair, stratum), before in reached.items()
        if 2 * (now := snapshot.subjects_in(pair, stratum)) < before
    ]


def _listed(items: Sequence[str], separator: str) -> str:
    more = [f"and {len(items) - _SHOWN:,} more"] if len(items) > _SHOWN else []
    return separator.join([*items[:_SHOWN], *more])


def refuse_drop(drop: str) -> NoReturn:
    """A cut or missing file must not withdraw alerts."""
    raise InputError(
        f"{drop} An input file may be cut short, missing or blank in a column, so nothing was "
        "recorded and no alert was withdrawn. Put the files right; or, if the fall is real, run "
        "once with --accept-drop (accept_drop=True in Python)."
    )
