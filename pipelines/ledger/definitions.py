"""Refuse a plan that changes a pair which is under way, and say what changed."""

import json
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

from pipelines.errors import InputError
from pipelines.ledger.errors import SHOWN, first_few
from pipelines.ledger.pairs import PairState, as_stored
from pipelines.ledger.snapshot import Snapshot

_SHARE = "alpha per cycle"
_NOT_SET: tuple[object, ...] = (None, "", [], {})
_OF_THE_PLAN = ("basis", "strata", "subjects.", "events.", "control.", "background.")
_NEW_PLAN = (
    "give the plan a new `name` and a new --out. It then starts afresh and raises its alerts "
    "under new ids, while the old ones and their reviews stay under the old name."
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
            f"again under new ids: {first_few(swaps, '; ')}. Put x and y back; the order does not "
            "change which effects alert."
        )


def _effects(design: Mapping[str, Any]) -> tuple[str, ...]:
    return tuple(design[side]["effect"] for side in ("x", "y") if design.get(side))


def check_definitions(known: Mapping[str, PairState], snapshot: Snapshot) -> None:
    """A test that is changed after it has seen data no longer keeps its alpha."""
    free = set(snapshot.open_keys)
    moved = {
        name: texts
        for name, definition in snapshot.definitions.items()
        if name in known
        and known[name].under_way
        and (texts := differences(known[name].definition, definition, free))
    }
    if not moved:
        return
    listed = [
        f"  {name}{' (retired earlier)' if known[name].retired else ''}: {first_few(texts, '; ')}"
        for name, texts in list(moved.items())[:SHOWN]
    ]
    if len(moved) > SHOWN:
        listed.append(f"  and {len(moved) - SHOWN:,} more pairs")
    shared = any(text.startswith(_OF_THE_PLAN) for texts in moved.values() for text in texts)
    new_pair = "" if shared else "add them as a new pair under a new effect name, or "
    raise InputError(
        "The plan changes a pair that is under way, which would void its false-alert promise "
        "(alpha):\n" + "\n".join(listed) + "\nPut the old values back. To test the new ones, "
        f"{new_pair}{_NEW_PLAN}" + _resharing(known, snapshot, moved)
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


def differences(old: Mapping[str, Any], new: Mapping[str, Any], free: Collection[str]) -> list[str]:
    """In words, how a definition departs from the stored one. `free` are its open keys."""

    def known(key: str, value: Any) -> Any:
        if key in free and isinstance(value, dict):
            return {inner: value[inner] for inner in value if inner in old[key]}
        return value

    return [
        text
        for key, value in as_stored(new).items()
        if key in old or key not in free
        for text in _described(key, old.get(key), known(key, value))
    ]


def _described(key: str, old: Any, new: Any) -> Iterator[str]:
    """Of a table or a long list, only the parts that differ."""
    if old == new or (old in _NOT_SET and new in _NOT_SET):
        return
    if isinstance(old, dict) and isinstance(new, dict):
        for inner in old | new:
            yield from _described(f"{key}.{inner}", old.get(inner), new.get(inner))
    elif isinstance(old, list) and isinstance(new, list) and (parts := _list_changes(old, new)):
        yield f"{key} {' and '.join(parts)}"
    else:
        yield f"{key} was {_shown(old)}, is now {_shown(new)}"


def _list_changes(old: Sequence[Any], new: Sequence[Any]) -> list[str]:
    if max(len(old), len(new)) <= SHOWN:
        return []
    before, now = set(map(_shown, old)), set(map(_shown, new))
    return [
        f"{verb} {first_few(sorted(items))}"
        for verb, items in (("gained", now - before), ("lost", before - now))
        if items
    ]


def _shown(value: object) -> str:
    if value in _NOT_SET:
        return "not set"
    if isinstance(value, list):
        return f"[{first_few([_shown(item) for item in value])}]"
    if isinstance(value, dict):
        return f"{{{first_few([f'{key} = {_shown(item)}' for key, item in value.items()])}}}"
    return json.dumps(value, ensure_ascii=False)
