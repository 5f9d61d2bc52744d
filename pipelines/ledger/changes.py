"""The life cycle of an alert: which records turn the history into today's findings."""

from collections.abc import Collection, Sequence

import polars as pl

from pipelines.ledger.errors import DamageError
from pipelines.ledger.snapshot import Snapshot
from schemas.alert_record import CHANGES, LASTING_VERSION, PAPER_VERSION, RECORD_COLUMNS
from schemas.outputs import FOUND_COLUMNS

_MOVING = ("crossed_on", "cases", "provisional", "ended")
"""What makes a revision under any rule: the changes that a reader would act on.

The day on which an excess ended is not among them, since late reports can move it every night.
"""
_ALSO_IN_PAPER = ("subjects", "partner_cases", "both_cases", "stops_pair")
"""The paper's test stops at one subject. Its other figures follow, up to a library's rounding."""

_STANDING = (*FOUND_COLUMNS, "revision", "retired")


def read_records(lines: Sequence[str]) -> pl.DataFrame:
    """The stored lines in RECORD_COLUMNS, oldest first."""
    if not lines:
        return pl.DataFrame(schema=RECORD_COLUMNS)
    try:
        records = pl.read_ndjson("\n".join(lines).encode(), schema=RECORD_COLUMNS)
    except pl.exceptions.PolarsError:
        raise DamageError("an alert record cannot be read") from None
    in_turn = pl.col("revision") == pl.int_range(1, pl.len() + 1).over("alert_id")
    sound = (in_turn & pl.col("change").is_in(CHANGES)).fill_null(False).all()
    if records.height != len(lines) or not records.select(sound).item():
        raise DamageError("an alert's revisions do not follow each other")
    # The first release had no other baseline, and no field to name it.
    return records.with_columns(pl.col("against").fill_null("rate"))


def latest_of(records: pl.DataFrame) -> pl.DataFrame:
    """The last record of each alert, withdrawn or not."""
    return records.unique("alert_id", keep="last", maintain_order=True)


def last_raised(records: pl.DataFrame) -> pl.DataFrame:
    """`alert_id` and `raised_on`: the as-of date of the run that last raised each alert."""
    return latest_of(records.filter(change="raised")).select("alert_id", raised_on="as_of")


def compare(latest: pl.DataFrame, snapshot: Snapshot) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The alerts that stand, all but their review, and the new records (RECORD_COLUMNS)."""
    ended = pl.col("ended_on").is_not_null()
    found = _checked(snapshot.alerts, snapshot.definitions).with_columns(ended=ended)
    compared = pl.col("change", "revision", "rise_on", *_MOVING, *_ALSO_IN_PAPER)
    before = latest.with_columns(ended=ended).select("alert_id", compared.name.prefix("was_"))
    lasting = pl.col("evidence").is_not_null()
    stood = pl.col("was_change").fill_null("withdrawn") != "withdrawn"
    # A cycle that comes or goes renumbers the later ones, and so gives an id to another problem.
    replaced = stood & another_rise("was_")
    holding = (
        found.join(before, on="alert_id", how="left", maintain_order="left")
        .with_columns(
            replaced=replaced,
            change=pl.when(~stood | replaced)
            .then(pl.lit("raised"))
            .when(_moved(_MOVING) | (~lasting & _moved(_ALSO_IN_PAPER)))
            .then(pl.lit("revised")),
            schema_version=pl.when(lasting)
            .then(LASTING_VERSION)
            .otherwise(PAPER_VERSION)
            .cast(pl.Int64),
        )
        .with_columns(
            revision=pl.col("was_revision").fill_null(0)
            + pl.col("replaced")
            + pl.col("change").is_not_null()
        )
    )
    gone = latest.filter(pl.col("change") != "withdrawn").join(
        found, on="alert_id", how="anti", maintain_order="left"
    )
    watched = pl.col("pair").is_in(list(snapshot.definitions))
    displaced = latest.join(holding.filter("replaced"), "alert_id", "semi", maintain_order="left")
    standing = _stack(
        _STANDING,
        holding.with_columns(retired=False),
        gone.filter(~watched).with_columns(retired=True),
    )
    stamp = (
        pl.lit(snapshot.as_of, pl.Date).alias("as_of"),
        pl.lit(snapshot.run_id).alias("run_id"),
    )
    changes = _withdrawn(displaced), holding.drop_nulls("change"), _withdrawn(gone.filter(watched))
    return standing, _stack(RECORD_COLUMNS, *(frame.with_columns(stamp) for frame in changes))


def another_rise(prefix: str) -> pl.Expr:
    """Whether the rise shares no day with that of the columns which have this prefix."""
    later = pl.col("rise_on") > pl.col(f"{prefix}crossed_on")
    earlier = pl.col("crossed_on") < pl.col(f"{prefix}rise_on")
    return (later | earlier).fill_null(False)


def _withdrawn(records: pl.DataFrame) -> pl.DataFrame:
    return records.with_columns(change=pl.lit("withdrawn"), revision=pl.col("revision") + 1)


def _moved(names: Sequence[str]) -> pl.Expr:
    return pl.any_horizontal(pl.col(name).ne_missing(pl.col(f"was_{name}")) for name in names)


def as_lines(records: pl.DataFrame) -> list[str]:
    """Each record as one line of JSON."""
    # Not splitlines(), which also breaks at characters that JSON leaves unescaped.
    return records.write_ndjson().split("\n")[:-1]


def _stack(columns: Collection[str], *frames: pl.DataFrame) -> pl.DataFrame:
    return pl.concat([frame.select(*columns) for frame in frames])


def _checked(alerts: pl.DataFrame, pairs: Collection[str]) -> pl.DataFrame:
    """A history cannot be taken back, so a caller's mistake must stop here."""
    found = alerts.select(FOUND_COLUMNS.names()).cast(FOUND_COLUMNS)
    if found["alert_id"].null_count() or found["alert_id"].n_unique() != found.height:
        raise ValueError("every alert of a snapshot needs an alert_id of its own")
    if set(found["pair"].unique()) - set(pairs):
        raise ValueError("every alert of a snapshot needs its pair among the definitions")
    return found
