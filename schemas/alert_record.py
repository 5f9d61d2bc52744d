"""The alert record: a line of alerts.jsonl, and the body of a webhook request."""

import json
from importlib.resources import files
from typing import Any

import polars as pl

from schemas.outputs import ALERT_COLUMNS

PAPER_VERSION, LASTING_VERSION = 1, 2
"""A record's `schema_version`. Under the lasting rule some fields have another meaning."""
CHANGES = ("raised", "revised", "withdrawn")

RECORD_COLUMNS = pl.Schema(
    {
        "schema_version": pl.Int64(),
        "change": pl.String(),
        **{name: kind for name, kind in ALERT_COLUMNS.items() if name not in ("retired", "review")},
        "as_of": pl.Date(),
        "run_id": pl.String(),
    }
)


def json_schema() -> dict[str, Any]:
    """The published JSON Schema of one record."""
    schema: dict[str, Any] = json.loads(files("schemas").joinpath("alert.schema.json").read_bytes())
    return schema
