import json
import random
import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import date

import polars as pl
import pytest

from pipelines.errors import PairwatchError
from pipelines.ledger import Ledger
from schemas.outputs import ALERT_COLUMNS, ALERTS
from tests.pipelines.ledger.databases import dump, sql
from tests.pipelines.ledger.nights import DEFINITION, PAIRS, alert, lasting_alert, night, run, told

WITHOUT_ITCH = {"fever+rash": DEFINITION}


def test_an_alert_is_raised_revised_withdrawn_and_raised_again(place):
    nights = [
        (night(1), []),
        (night(2, alert("a")), [("a", 1, "raised")]),
        (night(3, alert("a")), []),
        (night(4, alert("a", subjects=75)), [("a", 2, "revised")]),
        (night(5), [("a", 3, "withdrawn")]),
        (night(6), []),
        (night(7, alert("a", subjects=75)), [("a", 4, "raised")]),
    ]
    for snapshot, expected in nights:
        recorded = run(place, snapshot)
        assert told(recorded.changes) == expected
        assert recorded.first_run == (snapshot is nights[0][0])
        assert recorded.alerts.schema == ALERT_COLUMNS
        assert ALERTS.validate(recorded.alerts).height == snapshot.alerts.height
    assert [(r["as_of"], r["subjects"]) for r in recorded.history] == [
        ("2025-03-02", 80),
        ("2025-03-04", 75),
        ("2025-03-05", 75),
        ("2025-03-07", 75),
    ]


@pytest.mark.parametrize(
    ("values", "revised"),
    [
        ({"subjects": 81}, True),
        ({"cases": 14}, True),
        ({"partner_cases": 5}, True),
        ({"both_cases": 0}, True),
        ({"stops_pair": False}, True),
        ({"provisional": False}, True),
        ({"crossed_on": date(2025, 2, 19)}, True),
        ({"crossed_on": None}, True),
        ({"p_value": 1.2500000001e-7, "upper": 0.2500001}, False),
        ({"stratum": "ZOË / 2"}, False),
    ],
)
def test_what_makes_a_revision(tmp_path, values, revised):
    run(tmp_path / "l", night(1, alert("a")))
    recorded = run(tmp_path / "l", night(2, alert("a", **values)))
    assert told(recorded.changes) == ([("a", 2, "revised")] if revised else [])
    assert recorded.alerts.row(0, named=True).items() >= values.items()
    assert not run(tmp_path / "l", night(3, alert("a", **values))).changes


@pytest.mark.parametrize(
    ("values", "revised"),
    [
        ({"crossed_on": date(2025, 2, 19)}, True),
        ({"cases": 14}, True),
        ({"provisional": False}, True),
        ({"ended_on": date(2025, 2, 28)}, True),
        ({"subjects": 81, "expected": 4.05, "evidence": 60.1, "rise_expected": 1.6}, False),
        ({"partner_cases": 5, "both_cases": 2, "stops_pair": False}, False),
        ({"rise_on": date(2025, 2, 11), "rise_cases": 8, "estimate": 0.2}, False),
    ],
)
def test_only_what_a_reader_would_act_on_revises_a_lasting_alert(tmp_path, values, revised):
    run(tmp_path / "l", night(1, lasting_alert("a")))
    recorded = run(tmp_path / "l", night(2, lasting_alert("a", **values)))
    assert told(recorded.changes) == ([("a", 2, "revised")] if revised else [])
    assert recorded.alerts.row(0, named=True).items() >= values.items()


def test_an_end_revises_when_it_comes_or_goes_but_not_when_it_moves(tmp_path):
    ends = (None, date(2025, 2, 26), date(2025, 2, 27), None)
    nights = [night(day, lasting_alert("a", ended_on=end)) for day, end in enumerate(ends, 1)]
    assert [len(run(tmp_path / "l", tonight).changes) for tonight in nights] == [1, 1, 0, 1]


def test_a_removed_pair_is_retired_and_not_withdrawn(place):
    before = run(place, night(1, alert("a"), alert("b", pair="itch+rash")))
    for day in (2, 3):
        recorded = run(place, night(day, alert("a"), definitions=WITHOUT_ITCH))
        assert not recorded.changes
        assert recorded.alerts["retired"].to_list() == [False, True]
        assert recorded.alerts.drop("retired").equals(before.alerts.drop("retired"))
        assert [(n.kind, "itch+rash" in n.text) for n in recorded.notices] == [("unwatched", True)]
    back = run(place, night(4, alert("a")))
    assert (told(back.changes), back.notices) == ([("b", 2, "withdrawn")], ())


def test_a_quiet_pair_is_said_to_be_retired_until_a_run_finishes(place):
    run(place, night(1))
    assert Ledger(place).record(night(2, definitions=WITHOUT_ITCH)).notices
    assert run(place, night(2, definitions=WITHOUT_ITCH)).notices
    assert not run(place, night(3, definitions=WITHOUT_ITCH)).notices


def test_changes_are_reported_until_a_run_finishes(place):
    Ledger(place).record(night(1, alert("a")))
    Ledger(place).record(night(2, alert("a")))
    recorded = run(place, night(3, alert("a"), alert("b")))
    assert told(recorded.changes) == [("a", 1, "raised"), ("b", 1, "raised")]
    assert recorded.first_run
    assert not run(place, night(4, alert("a"), alert("b"))).changes


def test_recording_and_finishing_again_are_harmless(place):
    run(place, night(1, alert("a")))
    snapshot = night(2, alert("b"), queue=True, subjects=10)
    first = run(place, snapshot, accept_drop=True)
    state = dump(place)
    again = run(place, snapshot, accept_drop=True)
    assert dump(place) == state
    assert told(again.changes) == [("b", 1, "raised"), ("a", 2, "withdrawn")]
    assert (again.lines, again.notices) == (first.lines, first.notices)
    with pytest.raises(PairwatchError, match="already in the ledger"):
        run(place, replace(snapshot, alerts=snapshot.alerts.clear()), accept_drop=True)
    with pytest.raises(PairwatchError, match="not in the ledger"):
        Ledger(place).finish("never-recorded")


def test_plans_share_a_database_without_meeting(place):
    run(place, night(9, alert("a"), queue=True))
    other = night(
        1, alert("a"), plan="autumn", subjects=1, definitions={"fever+rash": {"alpha": 1}}
    )
    recorded = run(place, other)
    assert (told(recorded.history), recorded.first_run) == ([("a", 1, "raised")], True)
    assert not run(place, night(9, alert("a"), queue=True)).changes
    assert [len(Ledger(place).queued(plan)) for plan in ("spring", "autumn")] == [1, 0]


def test_a_dry_run_shows_the_changes_and_writes_nothing(place, tmp_path):
    first = night(1, alert("a"), queue=True)
    assert told(Ledger(place).record(first, dry_run=True).changes) == [("a", 1, "raised")]
    assert (dump(place), list(tmp_path.iterdir())) == ({}, [])
    run(place, first)
    state = dump(place)
    second = night(2, alert("b"), queue=True)
    dry = Ledger(place).record(second, dry_run=True)
    assert dump(place) == state
    assert dry.lines == run(place, second).lines


@pytest.mark.parametrize("alerts", [[alert("a"), alert("a")], [alert("a", pair="un+known")]])
def test_a_contradictory_snapshot_is_not_recorded(tmp_path, alerts):
    with pytest.raises(ValueError, match="every alert"):
        run(tmp_path / "l", night(1, *alerts))
    assert dump(tmp_path / "l") == {}


def test_the_audit_trail_and_the_views(place):
    first = night(1, alert("a"), alert("b", pair="itch+rash"), alert("c"))
    run(place, first)
    run(place, replace(first, run_id="unchanged"))
    recorded = run(place, night(2, alert("a", cases=14), definitions=WITHOUT_ITCH))
    runs = "SELECT subjects, changes FROM runs WHERE finished_at >= recorded_at ORDER BY id"
    assert sql(place, runs) == [(1000, 3), (1000, 0), (1000, 2)]
    inputs = "SELECT file, sha256, size FROM run_inputs WHERE run_id = 'unchanged'"
    assert sql(place, inputs) == [("doses.csv", f"{1:064x}", 5_000_000_000)]
    pairs = sql(place, "SELECT pair, retired, design FROM pair_changes ORDER BY id")
    assert [row[:2] for row in pairs] == [("fever+rash", 0), ("itch+rash", 0), ("itch+rash", 1)]
    assert json.loads(pairs[0][2]) == {"n": 121, "k": [19, 18]}
    standing = "SELECT alert_id, revision, cases, retired FROM standing_alerts ORDER BY alert_id"
    assert sql(place, standing) == [("a", 2, 14, False), ("b", 1, 13, True)]
    columns = ", ".join(f'"{name}"' for name in recorded.history[0])
    rows = sql(place, f"SELECT {columns} FROM alert_history ORDER BY id")
    for row, record in zip(rows, recorded.history, strict=True):
        values = [str(value) if isinstance(value, date) else value for value in row]
        assert values == [pytest.approx(v) if isinstance(v, float) else v for v in record.values()]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_reader_of_the_changes_always_knows_what_stands(place, seed):
    """Random nights, some never finished, against a plain reader that applies each change."""
    rng = random.Random(seed)
    homes = {f"{pair}/{n}": pair for pair in PAIRS for n in range(3)}
    stands, revisions, expected = {}, {}, {}
    for day in range(1, 26):
        pairs = {name: DEFINITION for name in PAIRS if rng.random() < 0.8}
        found = {a: rng.choice([13, 14]) for a in homes if homes[a] in pairs and rng.random() < 0.6}
        expected = {a: cases for a, cases in expected.items() if homes[a] not in pairs} | found
        alerts = [alert(a, pair=homes[a], cases=cases) for a, cases in found.items()]
        snapshot = night(day, *alerts, definitions=pairs)
        if rng.random() < 0.3:
            Ledger(place).record(snapshot)
            continue
        recorded = run(place, snapshot)
        for record in recorded.changes:
            name = record["alert_id"]
            revisions[name] = revisions.get(name, 0) + 1
            assert record["revision"] == revisions[name]
            assert (record["change"] == "raised") == (name not in stands)
            was = stands.pop(name, None)
            if record["change"] != "withdrawn":
                assert record["cases"] != was
                stands[name] = record["cases"]
        assert stands == expected == dict(recorded.alerts.select("alert_id", "cases").rows())
        assert recorded.alerts.filter(
            pl.col("retired") == pl.col("pair").is_in(list(pairs))
        ).is_empty()


def test_the_work_of_listing_standing_alerts_grows_with_their_number(tmp_path):
    """Counted in SQLite's own steps, which do not depend on the machine."""

    def steps(size):
        pairs = {f"x+y{n}": {} for n in range(size)}
        alerts = [alert(pair, pair=pair) for pair in pairs]
        run(tmp_path / str(size), night(1, *alerts, definitions=pairs))
        counted = []
        with closing(sqlite3.connect(tmp_path / str(size))) as tool:
            tool.set_progress_handler(lambda: counted.append(1), 100)
            assert len(tool.execute("SELECT * FROM standing_alerts").fetchall()) == size
        return len(counted)

    assert steps(400) < 5 * steps(100)
