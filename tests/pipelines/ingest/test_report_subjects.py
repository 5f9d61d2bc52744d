"""With no denominator, the subjects come from the same rows as the events."""

import polars as pl
import pytest

import pairwatch
from pipelines.errors import InputError
from pipelines.ingest.sources import resolve_plan
from tests.pipelines.ingest.presets.cohorts import assembled
from tests.pipelines.ingest.reading import plan_of

AMENDED = """id,report,version,term,product
1,a,1,Fever,X
1,a,2,Rash,X
1,b,1,Fever,Y
2,c,1,Fever,Y
3,,1,,Y
"""
EVENTS = {"path": "e.csv", "id": "id", "term": "term", "version": "version", "report_id": "report"}


@pytest.mark.parametrize(
    ("keys", "right"), [({"where": {"product": "Y"}}, (3, 2, 0)), ({}, (3, 2, 1))]
)
def test_amending_one_report_leaves_the_persons_other_report_a_subject(tmp_path, keys, right):
    (tmp_path / "e.csv").write_text(AMENDED)
    cohort, quality = assembled(plan_of(tmp_path, basis="reports", events=EVENTS | keys))
    assert (cohort.size, quality.effects["x"].cases, quality.effects["y"].cases) == right
    assert quality.rejected.is_empty()


def test_a_where_meant_for_the_reports_is_pointed_to_their_table():
    plan = plan_of(basis="reports", events=EVENTS, subjects={"where": {"product": "Y"}})
    with pytest.raises(InputError, match=r"reports in \[events\], give such keys as `where`"):
        resolve_plan(plan)


def test_a_frame_of_events_gives_the_subjects_too_and_the_file_is_not_read(tmp_path):
    (tmp_path / "e.csv").write_text(
        "id,term,day\n" + "".join(f"{i},Pain,2025-01-31\n" for i in "123")
    )
    events = {"path": "e.csv", "id": "id", "term": "term", "date": "day"}
    plan = plan_of(tmp_path, basis="reports", events=events, subjects={"ties": "shuffled"})
    frame = pl.DataFrame({"id": ["1"], "term": ["Fever"], "day": ["2025-01-31"]})
    assert pairwatch.analyse(plan, events=frame).status["subjects"].to_list() == [1, 1]
