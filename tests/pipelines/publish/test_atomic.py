import errno
import os
import stat
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import polars as pl
import pytest

from pipelines.errors import InputError, TransientError
from pipelines.publish import atomic
from pipelines.publish.atomic import replacing
from tests.pipelines.ledger import forks


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def publish(folder, text, names="ab"):
    with replacing(folder) as staged:
        for name in names:
            staged.path(name).write_text(text)


def test_files_appear_in_the_order_asked_for_once_all_are_synced(tmp_path, monkeypatch):
    steps = []
    replace = os.replace
    monkeypatch.setattr(os, "fsync", lambda _: steps.append("sync"))
    monkeypatch.setattr(os, "replace", lambda a, b: steps.append(Path(b).name) or replace(a, b))
    out = tmp_path / "new" / "out"
    with replacing(out) as staged, ThreadPoolExecutor() as pool:
        paths = [staged.path(name) for name in "cab"]
        list(pool.map(lambda name: staged.path(name).write_text(name), "abc"))
        assert sorted(out.iterdir()) == sorted(paths)
    assert steps == ["sync", "sync", "sync", "c", "a", "b", "sync"]
    assert contents(out) == {"a": "a", "b": "b", "c": "c"}


def test_a_failure_leaves_the_old_files(tmp_path):
    publish(tmp_path, "old")
    with pytest.raises(ZeroDivisionError), replacing(tmp_path) as staged:
        staged.path("a").write_text("new")
        raise ZeroDivisionError
    with pytest.raises(FileNotFoundError), replacing(tmp_path) as staged:
        staged.path("a").write_text("new")
        staged.path("b")
    assert contents(tmp_path) == {"a": "old", "b": "old"}


@pytest.fixture
def excel(monkeypatch):
    """As on Windows, a file whose name is in this list can be neither renamed nor replaced."""
    held, replace = [], os.replace

    def refusing(source, target):
        if {Path(source).name, Path(target).name} & set(held):
            raise PermissionError(errno.EACCES, "Access is denied", str(source))
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    return held


def test_a_file_that_stays_open_is_named_and_nothing_is_replaced(tmp_path, excel, monkeypatch):
    monkeypatch.setattr("time.sleep", lambda _: None)
    publish(tmp_path, "old", "abc")
    excel.append("b")
    with pytest.raises(TransientError, match="No file was replaced") as error:
        publish(tmp_path, "new", "abc")
    assert str(error.value).startswith(f"{tmp_path / 'b'} is open in another program")
    assert contents(tmp_path) == dict.fromkeys("abc", "old")


def test_a_file_that_is_closed_in_time_is_replaced(tmp_path, excel, monkeypatch, caplog):
    publish(tmp_path, "old")
    excel.extend("b" * len(atomic.PAUSES))
    monkeypatch.setattr("time.sleep", lambda _: excel.pop())
    publish(tmp_path, "new")
    assert contents(tmp_path) == dict.fromkeys("ab", "new")
    assert f"Waiting for {tmp_path / 'b'} to be closed" in caplog.text


def killed(folder):
    forks.die_at(1)
    publish(folder, "lost")


@pytest.mark.slow
def test_only_what_a_killed_run_left_is_cleared(tmp_path):
    (tmp_path / ".notes.part").write_text("mine")
    assert forks.status_of(forks.start(killed, tmp_path)) == forks.KILLED
    assert len(contents(tmp_path)) == 3
    publish(tmp_path, "new", "a")
    assert contents(tmp_path) == {".notes.part": "mine", "a": "new"}


def test_permissions(tmp_path):
    before = os.umask(0o027)
    try:
        with replacing(tmp_path) as staged:
            private = staged.path("rejected.csv", private=True)
            assert stat.S_IMODE(private.stat().st_mode) == 0o600
            for path in (private, staged.path("alerts.csv")):
                pl.DataFrame({"a": [1]}).write_csv(path)
    finally:
        os.umask(before)
    modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in tmp_path.iterdir()}
    assert modes == {"rejected.csv": 0o600, "alerts.csv": 0o640}


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")
@pytest.mark.parametrize("rows", [1, 200_000])
@pytest.mark.parametrize(
    "write",
    [
        lambda frame, path: path.write_text(frame.write_csv()),
        lambda frame, path: frame.write_csv(path),
        lambda frame, path: frame.write_parquet(path),
        lambda frame, path: frame.lazy().sink_csv(path),
    ],
    ids=["python", "csv", "parquet", "sink"],
)
def test_a_full_disk_is_a_passing_fault(tmp_path, write, rows):
    publish(tmp_path, "old")
    with pytest.raises(TransientError, match="No space left"), replacing(tmp_path) as staged:
        staged.path("a").write_text("new")
        staged.path("b").symlink_to("/dev/full")
        write(pl.select(n=pl.int_range(rows)), staged.path("b"))
    assert contents(tmp_path) == {"a": "old", "b": "old"}


def test_a_place_that_cannot_take_the_files_is_bad_usage(tmp_path):
    publish(tmp_path, "old", "a")
    (tmp_path / "b").mkdir()
    for folder in (tmp_path, tmp_path / "a", tmp_path / "a" / "below"):
        with pytest.raises(InputError, match="--out"):
            publish(folder, "new")
    assert (tmp_path / "a").read_text() == "old"


def test_readers_see_whole_files_while_writers_race(tmp_path):
    texts = [letter * 200_000 for letter in "xyz"]
    publish(tmp_path, texts[0])
    done, seen = threading.Event(), set()

    def read():
        while not done.wait(0.0005):
            seen.add((tmp_path / "a").read_text())

    with ThreadPoolExecutor(4) as pool:
        reader = pool.submit(read)
        try:
            list(pool.map(lambda text: publish(tmp_path, text), texts * 10))
        finally:
            done.set()
        reader.result()
    assert seen <= set(texts)
    assert len(set(contents(tmp_path).values())) == 1
