"""The keys that each preset fills in."""

from collections.abc import Collection
from typing import Any, TypeVar

from pipelines.errors import InputError
from pipelines.ingest.formats.paths import shown
from pipelines.ingest.parts import Role
from pipelines.ingest.presets import cdisc, vaers
from schemas.plan import Plan
from schemas.sources import Events, Source, Subjects
from schemas.text import fold

_SUBJECTS: dict[str, dict[str, Any]] = {
    "adam": {"id": "USUBJID", "date": "TRTSDT", "where": {"SAFFL": ("Y",)}, "strata": ("TRT01A",)},
    "sdtm": {"id": "USUBJID", "date": cdisc.FIRST_DOSE, "strata": ("ACTARM",)},
    "vaers": {"id": vaers.ID, "date": "RECVDATE", "reported": "RECVDATE"},
    "faers": {
        "id": "caseid",
        "date": "init_fda_dt",
        "reported": "fda_dt",
        "version": "caseversion",
    },
}
_EVENTS: dict[str, dict[str, Any]] = {
    "adam": {"id": "USUBJID", "term": ("AEDECOD",), "onset": "ASTDT", "where": {"TRTEMFL": ("Y",)}},
    "sdtm": {"id": "USUBJID", "term": ("AEDECOD",), "onset": "AESTDTC"},
    "vaers": {"id": vaers.ID, "term": vaers.SYMPTOMS},
    "faers": {"id": "caseid", "term": ("pt",)},
}
_DATA_SETS = {"adam": ("adsl", "adae"), "sdtm": ("dm", "ae")}
# How reports are linked and versioned is the preset's own work, and no key can change it.
_FIXED = {
    "sdtm": (("count",), ()),
    "vaers": (("id", "version", "count"), ("id", "version", "reported")),
    "faers": (
        ("id", "version", "count"),
        ("id", "version", "reported", "onset"),
    ),
}
_Table = TypeVar("_Table", bound=Source)


def fill_in(plan: Plan, given: Collection[Role]) -> Plan:
    """The plan with its preset's keys. `where` merges column by column."""
    preset = plan.preset
    assert preset
    if given and preset != "adam":
        raise InputError(
            f"The {preset} preset joins several files, so a frame cannot stand in for "
            "[subjects] or [events]. Give `folder`, or write the plan without a preset."
        )
    windows = [name for name, effect in plan.watched.items() if effect.window_days]
    if windows and preset == "faers":
        raise InputError(
            f"[effects.{windows[0]}] has `window_days`, but FAERS dates neither a reaction nor "
            "one dose. Remove it."
        )
    own: tuple[dict[str, Any], ...] = dict(_SUBJECTS[preset]), dict(_EVENTS[preset])
    if preset == "vaers":
        own[0]["date_order"] = plan.date_order or "mdy"
        own[1].update({"onset": "ONSET_DATE"} if windows else {})
    tables: dict[str, Source] = {"subjects": _merged(plan.subjects or Subjects(), own[0])}
    if plan.events or "events" in given or any(e.terms for e in plan.watched.values()):
        tables["events"] = _merged(plan.events or Events(), own[1])
    for at, (role, table) in enumerate(tables.items()):
        fixed = _FIXED.get(preset, ((), ()))[at]
        for key in (*fixed, *(("sheet", "member") if preset in ("vaers", "faers") else ())):
            if fold(str(getattr(table, key) or "")) != fold(own[at].get(key, "")):
                raise InputError(f"The {preset} preset cannot use `{key}` in [{role}]. Remove it.")
        if preset in _DATA_SETS and not table.path and role not in given:
            tables[role] = _with_path(plan, table, _DATA_SETS[preset][at], role)
    return plan.model_copy(update=tables)


def _merged(table: _Table, keys: dict[str, Any]) -> _Table:
    update = {key: value for key, value in keys.items() if key not in table.model_fields_set}
    named = set(map(fold, table.where))
    where = {c: values for c, values in keys.get("where", {}).items() if fold(c) not in named}
    return table.model_copy(update=update | {"where": where | table.where})


def _with_path(plan: Plan, table: Source, name: str, role: str) -> Source:
    piece = cdisc.data_set(plan, name)
    if piece is None:
        raise InputError(
            f"The {plan.preset} preset finds no {name}.xpt (or .sas7bdat, .json, .parquet, .csv) "
            f"in {plan.folder}. Check `folder`, or give `path` in [{role}]."
        )
    entry = piece.member.entry
    path = (shown(piece.member.path, plan.home),)
    return table.model_copy(update={"path": path, "member": (entry,) if entry else ()})
