import pickle
from datetime import date

import pytest

from pipelines.errors import InputError
from pipelines.ingest.parts import JOIN
from pipelines.ingest.sources import find_sources, resolve_plan
from tests.pipelines.ingest.reading import parts_of, plan_of, rows

SUBJECTS = {"path": "s.csv", "id": "id"}
TOTALS = {"path": "s.csv", "count": "n", "date": "on"}
EVENTS = {"path": "e.csv", "id": "id", "term": "term"}
WINDOW = {"terms": "Fever", "window_days": [0, 7]}
COLUMN = {"column": "fever"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "names no data"),
        ({"events": EVENTS}, "no denominator"),
        ({"subjects": SUBJECTS}, r"no \[events\]"),
        ({"subjects": {"id": "id"}, "events": EVENTS}, "needs `path`"),
        ({"subjects": {"path": "s.csv"}, "events": EVENTS}, r"\[subjects\] needs `id`"),
        ({"subjects": SUBJECTS, "events": EVENTS | {"id": None}}, r"\[events\] needs `id`"),
        ({"subjects": SUBJECTS, "events": EVENTS | {"term": []}}, "needs `term`"),
        ({"subjects": SUBJECTS, "events": EVENTS | {"date": "on"}}, "describe the dose"),
        ({"subjects": SUBJECTS, "events": EVENTS, "folder": "."}, "goes with `preset`"),
        ({"subjects": SUBJECTS, "events": EVENTS, "x": WINDOW}, "needs `onset`"),
        ({"subjects": SUBJECTS, "events": EVENTS | {"onset": "o"}, "x": WINDOW}, "needs `date`"),
        ({"subjects": SUBJECTS, "x": COLUMN | {"window_days": [0, 1]}}, "has no onset"),
        ({"subjects": {"path": "s.csv", "version": "v"}, "x": COLUMN}, "needs `id`"),
        ({"subjects": SUBJECTS | {"strata": ["a", "A"]}, "x": COLUMN}, "twice"),
        ({"subjects": TOTALS | {"id": "id"}, "events": EVENTS}, "has no `id`"),
        ({"subjects": TOTALS, "x": COLUMN}, "cannot use `column`"),
        ({"subjects": TOTALS, "events": EVENTS}, r"\[events\] needs `date`"),
        ({"subjects": TOTALS | {"strata": "a"}, "events": EVENTS | {"date": "d"}}, "`strata`"),
        (
            {"basis": "reports", "events": EVENTS | {"reported": "r", "onset": "o"}, "x": WINDOW},
            "day of the dose",
        ),
        ({"preset": "adam"}, "needs `folder`"),
        ({"preset": "faers", "folder": ".", "x": WINDOW}, "window_days"),
        ({"preset": "vaers", "folder": ".", "subjects": {"version": "ORDER"}}, "`version`"),
    ],
)
def test_a_plan_that_cannot_work_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        resolve_plan(plan_of(**keys))


def test_reports_are_their_own_subjects(tmp_path):
    (tmp_path / "e.csv").write_text("id,term,drug,got\n1,Fever,A,2021-01-31\n")
    events = EVENTS | {"reported": "got", "strata": "drug"}
    plan = resolve_plan(plan_of(tmp_path, basis="reports", events=events))
    assert resolve_plan(plan) == plan and plan.home == tmp_path
    (part,) = parts_of(plan, "subjects")
    assert rows(part, "id", "date", "stratum") == [("1", date(2021, 1, 31), "A")]


def test_the_strata_of_events_follow_those_of_the_totals(tmp_path):
    (tmp_path / "s.csv").write_text("on,n,drug,dose\n2021-01-31,5,A,2\n")
    (tmp_path / "e.csv").write_text("id,term,on,dose,product\n1,Fever,2021-01-31,2,A\n")
    events = EVENTS | {"date": "on", "strata": ["DOSE", "product"]}
    plan = plan_of(tmp_path, subjects=TOTALS | {"strata": ["drug", "dose"]}, events=events)
    assert [rows(part, "stratum") for part in parts_of(plan)] == [[(f"A{JOIN}2",)]] * 2


def sources(home, path, x=COLUMN, **keys):
    return find_sources(resolve_plan(plan_of(home, x, subjects={"path": path} | keys)))


def test_daily_drops_are_read_once_each_in_natural_order(tmp_path):
    home = tmp_path / "plans [new]"
    home.mkdir()
    (home / "d2.csv").write_text("id,fever\n2,Y\n")
    (home / "d10.CSV").write_text("FEVER;ID\nN;10\n")
    (home / "~$d2.csv").write_text("lock")
    plan = plan_of(home, COLUMN, subjects={"path": ["*.csv", "../*/d2.csv"], "id": "id"})
    found = [(part.file, *rows(part, "id", "flag:x")) for part in parts_of(plan)]
    assert found == [("d2.csv", ("2", True)), ("d10.CSV", ("10", False))]


@pytest.mark.parametrize(
    ("path", "keys", "message"),
    [
        (["doses.csv", "x*.csv"], {}, "matches no file"),
        ("dose.csv", {}, "Did you mean doses.csv"),
        (".", {}, "names the folder"),
        ("s3://bucket/doses.csv", {}, "is a URL"),
        ("doses.csv", {"sheet": "A"}, "for workbooks"),
        ("doses.csv", {"member": "a.csv"}, "in a zip"),
        ("doses.csv", {"encoding": "latin-one"}, "not a known encoding"),
    ],
)
def test_a_path_or_key_that_finds_nothing_is_refused(tmp_path, path, keys, message):
    (tmp_path / "doses.csv").write_text("fever\nY\n")
    with pytest.raises(InputError, match=message):
        sources(tmp_path, path, **keys)


def test_a_source_travels_and_its_settings_follow_only_what_reads_it(tmp_path):
    (tmp_path / "a.jsonl").write_text('{"fever": true}\n')
    (source,) = sources(tmp_path, "a.jsonl")
    assert pickle.loads(pickle.dumps(source)) == source and source.slow
    assert (
        sources(tmp_path, "a.*", COLUMN | {"acceptable": 0.2})[0].fingerprint == source.fingerprint
    )
    assert sources(tmp_path, "a.*", COLUMN | {"blank": "no"})[0].fingerprint != source.fingerprint
    assert sources(tmp_path, "a.*", date_order="mdy")[0].fingerprint != source.fingerprint
