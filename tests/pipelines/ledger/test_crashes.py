import itertools
import json
import resource
import signal
import sqlite3
from contextlib import closing

import pytest

from pipelines.errors import TransientError
from pipelines.ledger import Ledger, database
from pipelines.publish import webhook
from pipelines.publish.alert_log import write_alert_log
from pipelines.publish.atomic import replacing
from tests.pipelines.ledger import forks
from tests.pipelines.ledger.databases import dump, sql
from tests.pipelines.ledger.nights import alert, night, plan_with, run, told

pytestmark = pytest.mark.slow

NIGHTS = {1: [alert("a"), alert("b")], 2: [alert("a", cases=14), alert("c")]}
CHANGES = {
    1: [("a", 1, "raised"), ("b", 1, "raised")],
    2: [("a", 2, "revised"), ("c", 1, "raised"), ("b", 2, "withdrawn")],
}


def whole_night(place, out, day):
    ledger, snapshot = Ledger(place), night(day, *NIGHTS[day], queue=True)
    with ledger.exclusive("spring"):
        recorded = ledger.record(snapshot, alert_log=out / "alerts.jsonl")
        assert webhook.deliver(ledger, plan_with()) == []
        with replacing(out) as staged:
            recorded.alerts.write_csv(staged.path("alerts.csv"))
            write_alert_log(staged.path("alerts.jsonl"), recorded)
        ledger.finish(snapshot.run_id)
    return recorded


def killed_night(place, out, day, point):
    forks.die_at(point)
    webhook.NOTE_EVERY = 3600
    whole_night(place, out, day)


def logged(out):
    log = out / "alerts.jsonl"
    return [json.loads(line) for line in log.read_bytes().splitlines()] if log.exists() else []


@pytest.mark.parametrize("day", [1, 2], ids=["first night", "later night"])
def test_a_kill_at_any_step_is_made_good_by_the_next_run(new_place, tmp_path, receiver, day):
    before = CHANGES[1] if day == 2 else []
    tables = set()
    for point in itertools.count(1):
        place, out = new_place(), tmp_path / str(point)
        receiver.accepted.clear()
        if day == 2:
            whole_night(place, out, 1)
        status = forks.status_of(forks.start(killed_night, place, out, day, point))
        assert status in (0, forks.KILLED)
        assert told(logged(out)) in (before, before + CHANGES[day])
        dry = Ledger(place).record(night(day, *NIGHTS[day]), dry_run=True)
        finished = "SELECT count(finished_at) FROM runs"
        reported = bool(dump(place)) and sql(place, finished) == [(day,)]

        recorded = whole_night(place, out, day)
        assert told(recorded.changes) == told(dry.changes) == ([] if reported else CHANGES[day])
        assert told(logged(out)) == before + CHANGES[day]
        assert receiver.once_each() == logged(out)
        assert sorted(path.name for path in out.iterdir()) == ["alerts.csv", "alerts.jsonl"]
        tables.add((out / "alerts.csv").read_bytes())
        if status == 0:
            break
    assert point > 15
    assert len(tables) == 1


def test_a_journal_left_by_a_kill_is_rolled_back_even_by_a_dry_run(tmp_path):
    place = tmp_path / "l"
    run(place, night(1, alert("a")))
    size = place.stat().st_size
    assert forks.status_of(forks.start(killed_in_a_large_write, place)) == forks.KILLED
    assert place.stat().st_size > size
    assert not Ledger(place).record(night(2, alert("a")), dry_run=True).changes


def killed_in_a_large_write(place):
    forks.die_at(3)
    run(place, night(2, *(alert(str(n)) for n in range(6000))))


def cramped_night(place, out, room):
    """The system refuses to let any file grow beyond `room`, as it does on a full disk."""
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
    try:
        run(place, night(2, *(alert(str(n)) for n in range(300))), out)
    except TransientError:
        return 75
    return 0


@pytest.mark.parametrize("room", [0, 20_000, 100_000])
def test_a_full_disk_is_made_good_by_the_next_run(place, tmp_path, room):
    out = tmp_path / "out"
    run(place, night(1, alert("0")), out)
    assert forks.status_of(forks.start(cramped_night, place, out, room)) == 75
    assert told(logged(out)) == [("0", 1, "raised")]
    recorded = run(place, night(2, *(alert(str(n)) for n in range(300))), out)
    assert told(logged(out)) == [(str(n), 1, "raised") for n in range(300)]
    assert recorded.changes == logged(out)[1:]


def test_a_failure_of_the_outbox_takes_the_records_with_it(place, monkeypatch):
    run(place, night(1))
    before = dump(place)

    def no_room(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("pipelines.ledger.outbox.enqueue", no_room)
    with pytest.raises(TransientError, match="No space"):
        run(place, night(2, alert("a"), queue=True))
    assert dump(place) == before


def test_a_reporting_tool_that_holds_the_file_is_a_passing_fault(tmp_path, monkeypatch):
    monkeypatch.setattr(database, "BUSY_SECONDS", 0.05)
    place, snapshot = tmp_path / "l", night(2, alert("a"))
    run(place, night(1))
    with closing(sqlite3.connect(place)) as tool:
        tool.execute("BEGIN")
        tool.execute("SELECT * FROM runs").fetchall()
        with pytest.raises(TransientError, match="locked"):
            run(place, snapshot)
    assert told(run(place, snapshot).changes) == [("a", 1, "raised")]
