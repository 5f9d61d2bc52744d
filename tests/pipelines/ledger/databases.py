"""An empty place for a ledger on each database, and ways to look into it."""

import itertools
import os
import uuid
from contextlib import contextmanager
from pathlib import Path

import pytest
import sqlalchemy as sa


@contextmanager
def connected(place):
    url = f"sqlite:///{place}" if isinstance(place, Path) else place
    url = url.replace("postgresql://", "postgresql+psycopg://")
    engine = sa.create_engine(url, poolclass=sa.NullPool, isolation_level="AUTOCOMMIT")
    with engine.connect() as connection:
        yield connection


def sql(place, statement):
    with connected(place) as connection:
        result = connection.exec_driver_sql(statement)
        return [tuple(row) for row in result] if result.returns_rows else None


def restore(place, script):
    """Run a stored dump."""
    if isinstance(place, Path):
        place.parent.mkdir(exist_ok=True)
    with connected(place) as connection:
        for statement in script.read_text("utf-8").split(";\n")[:-1]:
            connection.exec_driver_sql(statement)
    return place


def dump(place):
    """Every row of every table."""
    if isinstance(place, Path) and not place.exists():
        return {}
    with connected(place) as connection:
        return {
            name: sorted(map(repr, connection.exec_driver_sql(f"SELECT * FROM {name}")))
            for name in sa.inspect(connection).get_table_names()
        }


def server():
    url = os.environ.get("PAIRWATCH_TEST_POSTGRES")
    if not url:
        reason = "PAIRWATCH_TEST_POSTGRES names no server; run the tests under .ci/postgres"
        if os.environ.get("CI") == "true":
            pytest.fail(reason)
        pytest.skip(reason)
    return url


@pytest.fixture
def postgres():
    """A fresh database."""
    url, name = server(), f"pairwatch_test_{uuid.uuid4().hex}"
    sql(url, f"CREATE DATABASE {name}")
    yield sa.make_url(url).set(database=name).render_as_string(hide_password=False)
    sql(url, f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)])
def new_place(request, tmp_path):
    """On PostgreSQL, a test's further ledgers get schemas, which are quicker to make."""
    url = request.getfixturevalue("postgres") if request.param == "postgresql" else None
    numbers = itertools.count()

    def new():
        name = f"ledger_{next(numbers)}"
        if url is None:
            return tmp_path / name / "ledger.sqlite"
        if name == "ledger_0":
            return url
        sql(url, f"CREATE SCHEMA {name}")
        return in_schema(url, name)

    return new


@pytest.fixture
def place(new_place):
    return new_place()


def in_schema(url, name):
    return url + ("&" if "?" in url else "?") + f"options=-csearch_path={name}"
