"""The cohort of a plan and its frames, with no test run on it."""

from datetime import date

from pipelines.cohort.assemble import link_tables
from pipelines.ingest.loading import Loaded
from pipelines.ingest.sources import read_frame, resolve_plan
from pipelines.planfile import parse_plan


def linked(keys, *frames, as_of=date(2025, 6, 1)):
    given = dict(zip(("subjects", "events"), frames, strict=False))
    plan = resolve_plan(parse_plan(keys), given)
    parts = [read_frame(plan, role, frame) for role, frame in given.items()]
    return link_tables(plan, [Loaded(parts, ())], as_of)[:3]
