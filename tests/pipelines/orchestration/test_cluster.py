"""A real cluster of two worker processes on loopback."""

import csv
import gzip
import os
import signal
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipelines.orchestration import dask_cluster, dask_jobs
from pipelines.steps import prepare
from tests.pipelines.orchestration.runs import (
    PATIENCE,
    assert_same_outputs,
    latest_run,
    pairwatch,
    task_runs,
    until,
)

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.slow


def local_cluster(workers):
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address=None,
    )


@pytest.fixture(scope="module")
def cluster():
    # 15 s after a worker dies, Dask gives it up for good if it is down, even from a second kill.
    with (
        pytest.importorskip("dask").config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        local_cluster(2) as started,
        distributed.Client(started, set_as_default=False) as dask,
    ):
        pids = [os.getpid(), *dask.run(os.getpid).values()]
        sockets = [each for pid in pids for each in psutil.Process(pid).net_connections()]
        assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
        yield dask


@pytest.fixture
def address(cluster, client):
    """A killed worker should come back by itself; if it does not, the workers are renewed."""
    try:
        cluster.wait_for_workers(2, timeout=60)
    except TimeoutError:
        cluster.cluster.scale(0)
        until(lambda: not cluster.nthreads() and not cluster.cluster.workers)
        cluster.cluster.scale(2)
        cluster.wait_for_workers(2, timeout=PATIENCE)
    return cluster.scheduler.address


@pytest.fixture
def plan(plan):
    """The demo with a file for each day, some of a slow kind, a bad row and both rules."""
    header, *rows = (plan.parent / "doses.csv").read_text().splitlines()
    rows.append("SIM-09999,never")
    (plan.parent / "doses").mkdir()
    for day, first in enumerate(range(0, len(rows), 170)):
        text = "\n".join([header, *rows[first : first + 170], ""]).encode()
        name, content = (f"{day}.csv.gz", gzip.compress(text)) if day % 3 else (f"{day}.csv", text)
        (plan.parent / "doses" / name).write_bytes(content)
    pairs = [("fever", "rash"), ("myalgia", "dizziness"), ("dizziness", "fever")]
    more = "".join(f'[[pairs]]\nx = "{x}"\ny = "{y}"\ncycles = "unlimited"\n' for x, y in pairs)
    more += '[[pairs]]\nx = "fever"\nrule = "lasting"\n'
    more += '[[pairs]]\nx = "myalgia"\ny = "fever"\nrule = "lasting"\n'
    plan.write_text(plan.read_text().replace('"doses.csv"', '"doses/*"') + more)
    return plan


@pytest.fixture
def on_workers(cluster):
    """Replace a name of `dask_jobs` on the workers for one test."""

    def put(name, value):
        from pipelines.orchestration import dask_jobs

        vars(dask_jobs).setdefault(f"real_{name}", getattr(dask_jobs, name))
        setattr(dask_jobs, name, value)

    def restore():
        from pipelines.orchestration import dask_jobs

        for name in [name for name in vars(dask_jobs) if name.startswith("real_")]:
            setattr(dask_jobs, name.removeprefix("real_"), vars(dask_jobs).pop(name))

    yield lambda name, value: cluster.run(put, name, value)
    cluster.run(restore)


@pytest.fixture
def workers_only(monkeypatch):
    """The flow's process would otherwise make up, unseen, for workers that did nothing."""
    monkeypatch.delattr(dask_cluster, "load_source")
    monkeypatch.delattr(dask_cluster, "monitor_pairs")


def cached(plan):
    return sorted(path.name for path in prepare(plan).cache.folder.iterdir())


def assert_as_local(plan):
    assert pairwatch("run", plan, "--out", "local", "--no-prefect") == 0
    assert_same_outputs(Path("spread"), Path("local"))


def test_outputs_and_cache_equal_a_local_runs(address, plan, workers_only, client):
    assert pairwatch("run", plan, "--dask", address, "--dry-run") == 0
    assert cached(plan) == []

    assert pairwatch("run", plan, "--out", "spread", "--dask", address) == 0
    run, entries = latest_run(client), cached(plan)
    assert_as_local(plan)
    assert entries == cached(plan) and len(entries) == 10

    def done(name):
        return sum(
            t.name.startswith(name) and t.state.is_completed() for t in task_runs(client, run)
        )

    until(lambda: done("stage") > 1 and done("monitor") > 1)


def test_a_database_is_read_by_the_flow_and_its_address_reaches_no_job(address, plan, monkeypatch):
    with (plan.parent / "events.csv").open() as file, closing(sqlite3.connect("secret.db")) as base:
        header, *rows = csv.reader(file)
        base.execute(f"create table events ({', '.join(header)})")
        base.executemany("insert into events values (?, ?, ?, ?, ?, ?)", rows)
        base.commit()
    monkeypatch.setenv("EVENTS_URL", f"sqlite:///{Path('secret.db').absolute()}")
    query = 'database_env = "EVENTS_URL"\nquery = "select * from events"'
    plan.write_text(plan.read_text().replace('path = "events.csv"', query))
    jobs, save = [], dask_jobs.save
    monkeypatch.setattr(
        dask_jobs, "save", lambda path, job: (save(path, job), jobs.append(path.read_bytes()))
    )
    assert pairwatch("run", plan, "--out", "spread", "--dask", address) == 0
    assert jobs and not any(b"secret.db" in job for job in jobs)
    assert_as_local(plan)


@pytest.mark.parametrize("during", ["load_source", "monitor_pairs"])
def test_a_worker_killed_mid_run_changes_nothing(
    during, address, plan, workers_only, on_workers, tmp_path
):
    fuse = tmp_path / "fuse"
    fuse.touch()

    def dying(*args):
        from pipelines.orchestration import dask_jobs

        try:
            fuse.unlink()
        except FileNotFoundError:
            return getattr(dask_jobs, f"real_{during}")(*args)
        os.kill(os.getpid(), signal.SIGKILL)

    on_workers(during, dying)
    assert pairwatch("run", plan, "--out", "spread", "--dask", address) == 0
    assert not fuse.exists()
    assert_as_local(plan)


def test_what_workers_cannot_do_is_done_here_and_said(address, plan, on_workers, capfd):
    on_workers("stamp", lambda files: [(0, 0)])
    on_workers("monitor_pairs", lambda *_: 1 / 0)
    assert pairwatch("run", plan, "--out", "spread", "--dask", address) == 0
    shown = capfd.readouterr().err
    assert "stage jobs undone" in shown and "monitor jobs undone" in shown
    assert_as_local(plan)


def test_bad_data_ends_as_it_does_locally(address, plan, capfd):
    (plan.parent / "doses" / "3.csv").write_text("who,when\n1,2025-03-03\n")
    errors = []
    for how in (["--dask", address], ["--no-prefect"]):
        assert pairwatch("run", plan, *how) == 2
        errors.append(capfd.readouterr().err.rpartition("pairwatch: ")[2])
    assert errors[0] == errors[1] and "3.csv" in errors[0]
    assert not [name for name in cached(plan) if name.startswith(".")]


def test_workers_of_another_version_are_refused(address, plan, on_workers, capfd):
    on_workers("__version__", "0.0.1")
    assert pairwatch("run", plan, "--dask", address) == 1
    assert "runs pairwatch 0.0.1" in capfd.readouterr().err


def test_workers_that_lack_the_folder_are_refused(address, plan, monkeypatch, capfd):
    real = dask_cluster._check_workers
    monkeypatch.setattr(
        dask_cluster, "_check_workers", lambda c, run, at: real(c, run, at / "absent")
    )
    assert pairwatch("run", plan, "--dask", address) == 1
    assert "Set PAIRWATCH_CACHE to a folder that every worker has" in capfd.readouterr().err


def test_a_worker_that_joins_with_another_version_does_no_job(tmp_path):
    dask_jobs.save(tmp_path / "job", dict)
    with pytest.raises(dask_cluster.PairwatchError, match="other versions"):
        dask_jobs.perform(tmp_path / "job", repr(dask_jobs.versions() | {"polars": "1.0"}))
    assert not dask_jobs.result_of(tmp_path / "job").exists()


def test_a_cluster_that_cannot_work_is_a_clear_error(client, plan, closed_port, monkeypatch, capfd):
    monkeypatch.setattr(dask_cluster, "CONNECT_SECONDS", 2)
    monkeypatch.setattr(dask_cluster, "WORKER_SECONDS", 0.5)
    nowhere = f"tcp://127.0.0.1:{closed_port}"

    def error(address, status):
        assert pairwatch("run", plan, "--dask", address) == status
        shown = capfd.readouterr().err
        assert "Traceback" not in shown
        return shown.splitlines()[-1]

    assert "cannot be reached" in error(nowhere, 1)
    assert "not an address" in error("carrier-pigeon://127.0.0.1", 2)
    monkeypatch.setattr(dask_cluster, "CONNECT_SECONDS", 60)
    with local_cluster(0) as empty:
        assert "has no workers" in error(empty.scheduler_address, 1)
    monkeypatch.setenv("PAIRWATCH_CACHE", "off")
    assert "PAIRWATCH_CACHE is off" in error(nowhere, 2)
    monkeypatch.setitem(sys.modules, "prefect_dask", None)
    assert "pairwatch[dask]" in error(nowhere, 2)


def test_a_run_outlives_the_loss_of_every_worker(address, cluster, plan, monkeypatch, capfd):
    monkeypatch.setattr(dask_cluster, "WORKER_SECONDS", 0.5)
    real = dask_cluster.Cluster._wait

    def deserted(self, futures, doing):
        cluster.cluster.scale(0)
        until(lambda: not cluster.nthreads())
        real(self, futures, doing)

    monkeypatch.setattr(dask_cluster.Cluster, "_wait", deserted)
    try:
        assert pairwatch("run", plan, "--out", "spread", "--dask", address) == 0
    finally:
        cluster.cluster.scale(2)
    assert "undone" in capfd.readouterr().err
    assert_as_local(plan)


@given(st.lists(st.integers(1, 10**12), min_size=1), st.integers(1, 20))
def test_shares_hold_every_item_once_and_in_order(weights, most):
    items = list(range(len(weights)))
    groups = dask_cluster.shares(items, weights, most)
    assert [item for group in groups for item in group] == items
    assert len(groups) <= most
