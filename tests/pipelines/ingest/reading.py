"""Short ways to read a small file or frame through the public functions."""

import polars as pl

from pipelines.ingest.sources import find_sources, read_frame, read_source, resolve_plan
from pipelines.planfile import parse_plan

RATES = {"acceptable": 0.1, "unacceptable": 0.3}


def plan_of(home=None, x=None, y=None, **keys):
    effects = {"x": RATES | (x or {"terms": "Fever"}), "y": RATES | (y or x or {"terms": "Rash"})}
    plan = parse_plan({"name": "test", "effects": effects, "pairs": [{"x": "x", "y": "y"}], **keys})
    return plan.at_home(home) if home else plan


def parts_of(plan, role=None):
    parts = [part for source in find_sources(resolve_plan(plan)) for part in read_source(source)]
    return [part for part in parts if role in (None, part.role)]


def read_events(file, content=None, x=None, **keys):
    """The part of an event list whose columns are id and term, unless `keys` says otherwise."""
    if content is not None:
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
    events = {"path": file.name, "id": "id", "term": "term"} | keys
    plan = plan_of(file.parent, x, subjects={"id": "id"}, events=events)
    (source,) = find_sources(resolve_plan(plan, ["subjects"]), ["subjects"])
    (part,) = read_source(source)
    return part


def frame_events(columns, x=None, **keys):
    frame = pl.DataFrame(columns)
    frame = frame.with_columns(
        **{name: pl.lit("1") for name in ("id", "term") if name not in frame}
    )
    plan = plan_of(None, x, subjects={"id": "id"}, events={"id": "id", "term": "term"} | keys)
    return read_frame(resolve_plan(plan, ["subjects", "events"]), "events", frame)


def frame_subjects(columns, x=None, **keys):
    frame = pl.DataFrame(columns)
    frame = frame if "fever" in frame else frame.with_columns(fever=True)
    plan = plan_of(None, {"column": "fever"} | (x or {}), subjects=keys)
    return read_frame(resolve_plan(plan, ["subjects"]), "subjects", frame)


def rows(part, *columns):
    return part.rows.select(columns or ("id", "terms")).rows()


def reasons(part):
    return part.rejected.select("row", "reason").rows()
