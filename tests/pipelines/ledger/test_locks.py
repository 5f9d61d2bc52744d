import logging
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

from pipelines.errors import PairwatchError
from pipelines.ledger import Ledger
from tests.pipelines.ledger import forks
from tests.pipelines.ledger.databases import dump, sql
from tests.pipelines.ledger.nights import alert, night, run, told

pytestmark = pytest.mark.slow

OURS = "FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'pairwatch'"


def racer(place, out, plan, barrier):
    snapshot = night(1, alert("a"), alert("b"), plan=plan, queue=True)
    barrier.wait()
    return len(run(place, snapshot, out / plan).changes)


def test_racing_runs_make_one_history_for_each_plan(place, tmp_path):
    barrier = forks.Barrier(6)
    plans = ["spring", "autumn"] * 3
    racers = [forks.start(racer, place, tmp_path, plan, barrier) for plan in plans]
    assert sorted(map(forks.status_of, racers)) == [0, 0, 0, 0, 2, 2]
    for plan in plans[:2]:
        queued = [change.record for change in Ledger(place).queued(plan)]
        assert (tmp_path / plan / "alerts.jsonl").read_text("utf-8").splitlines() == queued
        assert len(queued) == 2


def holder(place, holding):
    with Ledger(place).exclusive("spring"):
        holding.set()
        signal.pause()


@contextmanager
def said_to_wait():
    said, log = threading.Event(), logging.getLogger("pairwatch")

    def hear(record):
        if "waiting" in record.getMessage():
            said.set()

    log.addFilter(hear)
    yield said
    log.removeFilter(hear)


def test_a_run_waits_until_the_holder_of_its_plan_dies(place):
    holding = forks.Event()
    process = forks.start(holder, place, holding)
    with ThreadPoolExecutor() as pool, said_to_wait() as said:
        try:
            assert holding.wait(60)
            assert dump(place) == {}
            assert not (isinstance(place, Path) and place.exists())
            waiting = pool.submit(run, place, night(1, alert("a")))
            assert said.wait(60)
            assert run(place, night(1, plan="autumn")).first_run
            assert Ledger(place).record(night(1), dry_run=True).first_run
            assert not waiting.done()
        finally:
            process.kill()
        assert told(waiting.result(60).changes) == [("a", 1, "raised")]


def test_the_calls_may_come_from_other_threads_and_an_error_frees_the_lock(place):
    ledger, snapshot = Ledger(place), night(1, alert("a"))
    with pytest.raises(ZeroDivisionError), ledger.exclusive("spring"):
        for call, argument in ((ledger.record, snapshot), (ledger.finish, snapshot.run_id)):
            with ThreadPoolExecutor() as pool:
                pool.submit(call, argument).result()
        raise ZeroDivisionError
    with said_to_wait() as said:
        assert not run(place, night(2, alert("a"))).changes
    assert not said.is_set()


def test_no_connection_outlives_a_run(postgres):
    ledger = Ledger(postgres)
    with ledger.exclusive("spring"):
        ledger.record(night(1))
        assert sql(postgres, f"SELECT pid {OURS}")
    ledger.record(night(1), dry_run=True)
    # The server takes a moment to see that a client has gone.
    assert any(not sql(postgres, f"SELECT pid {OURS}") for _ in range(200))


def test_a_lock_lost_with_its_connection_is_taken_again(postgres):
    ledger = Ledger(postgres)
    with ledger.exclusive("spring"):
        snapshot = night(1, alert("a"))
        for call, argument in ((ledger.record, snapshot), (ledger.finish, snapshot.run_id)):
            sql(postgres, f"SELECT pg_terminate_backend(pid, 60000) {OURS}")
            call(argument)
            held = (
                f"SELECT 1 FROM pg_locks WHERE locktype = 'advisory' AND pid IN (SELECT pid {OURS})"
            )
            assert sql(postgres, held)
    assert not run(postgres, night(2, alert("a"))).changes


def test_a_run_overtaken_while_its_lock_was_lost_withdraws_nothing(postgres):
    slow = Ledger(postgres)
    with slow.exclusive("spring"):
        sql(postgres, f"SELECT pg_terminate_backend(pid, 60000) {OURS}")
        run(postgres, night(1, alert("from newer data")))
        before = dump(postgres)
        for _ in range(2):
            with pytest.raises(PairwatchError, match="another run"):
                slow.record(night(1))
    assert dump(postgres) == before
