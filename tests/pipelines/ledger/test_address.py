import logging
import socket
import sqlite3
import sys
import traceback
from functools import partial
from pathlib import Path

import pytest
import sqlalchemy as sa

from pipelines.errors import InputError, PairwatchError, TransientError
from pipelines.ledger import Ledger
from tests.pipelines.ledger.databases import sql
from tests.pipelines.ledger.nights import alert, night, run

PASSWORD = "made-up-password"


def failure(place, caplog):
    """The error, once it is seen that neither its traceback nor the log has the password."""
    with caplog.at_level(logging.DEBUG), pytest.raises(PairwatchError) as caught:
        run(place, night(1))
    assert PASSWORD not in "".join(traceback.format_exception(caught.value)) + caplog.text
    return caught.value


@pytest.mark.parametrize("name", ["ledger.sqlite", "new folder/50% é?#.db"])
def test_a_path_in_any_form_is_one_ledger(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    assert run(tmp_path / name, night(1, alert("a"))).changes
    url = sa.URL.create("sqlite", database=name).render_as_string()
    for place in (name, str(tmp_path / name), url):
        assert not run(place, night(1, alert("a"))).changes


@pytest.mark.slow
def test_each_name_for_postgresql_is_one_ledger(postgres):
    assert run(postgres, night(1, alert("a"))).changes
    for scheme in ("postgres", "postgresql+psycopg", "postgresql+psycopg2"):
        assert not run(scheme + postgres.removeprefix("postgresql"), night(1, alert("a"))).changes


@pytest.mark.parametrize(
    "place",
    [
        "",
        "sqlite://",
        ":memory:",
        "sqlite://ledger.sqlite",
        "sqlite:///ledger.sqlite?mode=memory",
        f"mysql://me:{PASSWORD}@127.0.0.1/db",
        f"postgresql:/me:{PASSWORD}@127.0.0.1/db",
        f"postgresql://me:{PASSWORD}/db",
        f"postgresql://me:a@{PASSWORD}@127.0.0.1/db",
        f"host=127.0.0.1 password={PASSWORD}",
    ],
)
def test_a_mistyped_url_is_neither_echoed_nor_taken_for_a_file(
    place, tmp_path, monkeypatch, caplog
):
    monkeypatch.chdir(tmp_path)
    assert isinstance(failure(place, caplog), InputError)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("form", ["me:{}@127.0.0.1:{}/db", "me@127.0.0.1:{1}/db?password={0}"])
def test_a_server_that_is_down_may_come_back(form, caplog):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        url = "postgresql://" + form.format(PASSWORD, unheard.getsockname()[1])
        assert isinstance(failure(url, caplog), TransientError)
    assert PASSWORD not in repr(Ledger(url))


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        ({"username": "nobody_here", "password": PASSWORD}, "nobody_here"),
        ({"database": "no_such_database"}, "does not exist"),
        ({"query": {"options": "-csearch_path=no_such_schema"}}, "no schema"),
        ({"query": {"no_such_option": "1"}}, "no_such_option"),
    ],
)
@pytest.mark.slow
def test_a_wrong_login_is_not_retried(postgres, caplog, wrong, words):
    url = sa.make_url(postgres).set(**wrong).render_as_string(hide_password=False)
    error = failure(url, caplog)
    assert isinstance(error, InputError)
    assert words in str(error)


def test_a_missing_driver_says_what_to_install(monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    assert "pairwatch[postgres]" in str(failure(f"postgres://me:{PASSWORD}@127.0.0.1/db", caplog))


def test_a_path_that_cannot_be_a_file(tmp_path, caplog):
    (tmp_path / "file").touch()
    (tmp_path / "folder").mkdir()
    for place in (tmp_path / "folder", tmp_path / "file" / "ledger.sqlite"):
        assert isinstance(failure(place, caplog), InputError)


def test_the_name_that_is_shown_still_tells_schemas_apart():
    query = f"options=-csearch_path=safety&sslpassword={PASSWORD}"
    shown = Ledger(f"postgres://me:{PASSWORD}@127.0.0.1/db?{query}").place
    assert sa.make_url(shown) == sa.make_url(
        "postgresql://me@127.0.0.1/db?options=-csearch_path=safety"
    )


def test_a_ledger_on_a_share_opens(tmp_path, monkeypatch):
    """Windows names a share file://server/...; here the first folder stands in for the server."""
    local = Path.as_uri
    monkeypatch.setattr(Path, "as_uri", lambda path: local(path).replace("file:///", "file://"))
    assert run(tmp_path / "50% é.db", night(1, alert("a"))).changes
    assert not run(tmp_path / "50% é.db", night(2, alert("a"))).changes


def test_sqlite_is_told_to_flush_the_drive(tmp_path, monkeypatch):
    connect, flushing = sqlite3.connect, []

    class Watched(sqlite3.Connection):
        def commit(self):
            flushing.append(self.execute("PRAGMA fullfsync").fetchone()[0])
            super().commit()

    monkeypatch.setattr(sqlite3, "connect", partial(connect, factory=Watched))
    run(tmp_path / "l", night(1, alert("a")))
    assert set(flushing) == {1}


def test_an_unknown_error_of_the_database_is_not_called_damage(place, caplog):
    run(place, night(1))
    if isinstance(place, Path):
        rule = "CREATE TRIGGER t BEFORE INSERT ON runs BEGIN SELECT RAISE(ABORT, 'frozen'); END"
    else:
        rule = "ALTER TABLE runs ADD CONSTRAINT frozen CHECK (id < 2)"
    sql(place, rule)
    error = failure(place, caplog)
    assert (type(error), error.exit_status) == (PairwatchError, 1)
    assert "frozen" in str(error)
    assert "damaged" not in str(error)
    assert "backup" not in str(error)
