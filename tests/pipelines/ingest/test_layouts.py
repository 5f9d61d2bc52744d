from datetime import UTC, date, datetime

import polars as pl
import pyarrow as pa
import pytest
from pyarrow import parquet

import pairwatch
from pipelines.errors import InputError
from pipelines.ingest.sources import resolve_plan
from tests.pipelines.ingest.reading import parts_of, plan_of, rows

FILE = {"path": "s.csv", "id": "id"}


def one_file(home, text, subjects, events=None):
    (home / "s.csv").write_text(text)
    events = {"path": "./s.csv", "id": "id", "term": "term"} | (events or {})
    return plan_of(home, subjects=FILE | subjects, events=events)


def cases(plan, **keys):
    return dict(pairwatch.analyse(plan, **keys).status.select("effect", "cases").rows())


def warnings(plan):
    return " ".join(notice.text for part in parts_of(plan) for notice in part.notices)


def test_the_events_of_a_superseded_row_do_not_count(tmp_path):
    plan = one_file(tmp_path, "id,v,term\n1,1,Fever\n1,2,Rash\n", {"version": "v"})
    assert cases(plan) == {"x": 0, "y": 1}


def test_the_events_of_a_row_reported_later_do_not_count_yet(tmp_path):
    text = "id,r,term\n1,02/01/2025,Rash\n1,02/06/2025,Fever\n"
    plan = one_file(tmp_path, text, {"reported": "r", "date_order": "dmy"})
    assert cases(plan, as_of=date(2025, 3, 1)) == {"x": 0, "y": 1}


def test_event_rows_of_their_own_outlive_a_revised_dose(tmp_path):
    text = "id,v,record,term\n1,2,dose,\n1,1,event,Fever\n"
    subjects = {"version": "v", "where": {"record": "dose"}}
    plan = one_file(tmp_path, text, subjects, {"where": {"record": "event"}})
    assert cases(plan) == {"x": 1, "y": 0}
    assert "give [events] `version`" in warnings(plan)


@pytest.mark.parametrize(
    ("row", "events", "fevers", "warned"),
    [
        ("1,B,Fever", {}, 1, True),
        ("1,B,Fever", {"where": {"p": "A"}}, 0, False),
        ("1,,Fever", {}, 1, False),
        ("2,B,Fever", {}, 0, False),
    ],
)
def test_an_event_on_a_row_that_subjects_leaves_out(tmp_path, row, events, fevers, warned):
    plan = one_file(tmp_path, f"id,p,term\n1,A,Rash\n{row}\n", {"where": {"p": "A"}}, events)
    assert cases(plan)["x"] == fevers
    assert ("`where` of [events]" in warnings(plan)) == warned


@pytest.mark.parametrize(
    ("sites", "keys", "warned"),
    [
        (["A", "Total"], {}, True),
        (["All sites", "A"], {}, True),
        (["Total", "Total"], {}, False),
        (["A", "Allendale"], {}, False),
        (["A", "Total"], {"where": {"site": "A"}}, False),
    ],
)
@pytest.mark.parametrize("kind", ["csv", "ndjson", "parquet"])
def test_subtotals_among_daily_totals(tmp_path, kind, sites, keys, warned):
    totals = pl.DataFrame({"on": "2025-01-01", "site": sites, "n": 9})
    getattr(totals, f"write_{kind}")(tmp_path / "s")
    (tmp_path / "e.csv").write_text("id,on,term\n1,2025-01-01,Fever\n")
    plan = plan_of(
        tmp_path,
        subjects={"path": "s", "date": "on", "count": "n"} | keys,
        events={"path": "e.csv", "id": "id", "date": "on", "term": "term"},
    )
    assert ("subtotal" in warnings(plan)) == warned


def test_a_parquet_time_in_a_fixed_zone_has_its_local_day(tmp_path):
    times = pa.array([datetime(2025, 1, 1, 20, tzinfo=UTC)], pa.timestamp("us", "+05:30"))
    table = pa.table({"fever": ["Y"], "on": times, "unused": times})
    parquet.write_table(table, tmp_path / "s.parquet")
    plan = plan_of(tmp_path, {"column": "fever"}, subjects={"path": "s.parquet", "date": "on"})
    assert rows(parts_of(plan)[0], "date", "flag:x") == [(date(2025, 1, 2), True)]


def test_a_receipt_is_no_dose_date_only_within_one_file():
    def plan(path):
        events = {"path": path, "id": "id", "term": "term", "onset": "o", "reported": "date"}
        window = {"terms": "Fever", "window_days": [0, 7]}
        return plan_of(None, window, subjects=FILE | {"date": "date"}, events=events)

    assert resolve_plan(plan("e.csv")).events.reported == "date"
    with pytest.raises(InputError, match="day of the dose"):
        resolve_plan(plan("s.csv"))


def test_ids_cannot_be_strata():
    with pytest.raises(InputError, match="names the `id` column"):
        resolve_plan(plan_of(None, {"column": "fever"}, subjects=FILE | {"strata": ["arm", "ID"]}))
