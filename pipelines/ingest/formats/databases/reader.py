"""Reading several queries from one read-only snapshot of a database."""

import contextlib
import logging
import sqlite3
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import polars as pl
from sqlalchemy import NullPool, create_engine
from sqlalchemy.exc import SQLAlchemyError

from pipelines.errors import InputError, TransientError
from pipelines.ingest.formats.databases.address import Address
from pipelines.ingest.formats.databases.errors import explained
from pipelines.ingest.formats.databases.rows import Answer, RowHash, gather, lines_of
from pipelines.ingest.formats.databases.sql import is_ordered
from pipelines.ingest.formats.raw_table import RawTable, Request, numbered, pick
from pipelines.ingest.parts import InputFile
from pipelines.warnings import Notice
from schemas.text import fold

RETRY_SECONDS = (1.0, 4.0)
BUSY_SECONDS = 30.0
_BATCH_ROWS = 20_000
_KNOWN = {"sqlite": "SQLite", "postgresql": "PostgreSQL"}
_log = logging.getLogger("pairwatch")


@dataclass(frozen=True)
class Query:
    """A statement, and what one table wants of it. `name` stands where a file's name would."""

    name: str
    sql: str
    request: Request
    in_order: bool = False
    """Whether the order of the rows decides the result."""


@dataclass(frozen=True)
class Fetched:
    """A query's table, with the hash and the size as text of all that the query gave."""

    table: RawTable
    input: InputFile


def read_queries(address: Address, queries: Sequence[Query]) -> list[Fetched]:
    """If the connection is lost, all of them start again, so that they still agree."""
    for pause in RETRY_SECONDS:
        try:
            return _read_once(address, queries)
        except TransientError as error:
            _log.warning("%s Trying again in %g s.", error, pause)
            time.sleep(pause)
    return _read_once(address, queries)


def _read_once(address: Address, queries: Sequence[Query]) -> list[Fetched]:
    fetched: dict[Query, Fetched] = {}
    driver, reading = address.url.get_dialect().import_dbapi(), None
    try:
        with _snapshot(address) as ask:
            for sql in dict.fromkeys(query.sql for query in queries):
                alike = [query for query in queries if query.sql == sql]
                reading = alike[0].name
                fetched |= _fetch(address, ask(sql), alike)
    except (SQLAlchemyError, driver.Error) as error:
        raise explained(error, address, reading) from None
    return [fetched[query] for query in queries]


def _fetch(address: Address, answer: Answer, queries: Sequence[Query]) -> dict[Query, Fetched]:
    """Tables that share a statement share one run of it, and so its rows' numbers."""
    header = tuple(answer.header)
    try:
        picked = {query: pick(f"The {query.name}", header, query.request) for query in queries}
    except InputError as error:
        cause = str(error).partition(". ")[0]
        remedy = "Select each column that the plan names, once; AS gives a column its name."
        raise InputError(f"{cause}. {remedy}", error.detail) from None
    ids = {fold(column) for query in queries for column in query.request.ids}
    digest = RowHash(header, ordered=any(query.in_order for query in queries))
    columns = gather(
        answer,
        sorted({at for places in picked.values() for at in places.values()}),
        [at for at, name in enumerate(header) if fold(name) in ids],
        digest,
    )
    understood = {"format": _KNOWN.get(address.backend, address.backend), "from": address.shown}
    fetched = {}
    for query, places in picked.items():
        cells = pl.DataFrame({name: columns[at] for name, at in places.items()})
        table = RawTable(
            query.name,
            header,
            cells,
            numbered(cells.height),
            understood,
            notices=tuple(_notices(address, query)),
            typed_numbers=True,
        )
        fetched[query] = Fetched(table, InputFile(query.name, digest.hexdigest(), digest.size))
    return fetched


def _notices(address: Address, query: Query) -> Iterator[Notice]:
    if query.in_order and not is_ordered(query.sql):
        yield Notice(
            "query-unordered",
            "data",
            f"The {query.name} has no ORDER BY, and without both `id` and `date` subjects are "
            "tested in the order of their rows, which a database may change from night to night. "
            "End it with ORDER BY a unique key that follows the order of exposure.",
        )
    if address.backend not in _KNOWN:
        yield Notice(
            "snapshot-not-ensured",
            "data",
            f"Pairwatch reads {address.backend} in one transaction that it rolls back, but cannot "
            "ensure that the tables are from one moment. Read them while nothing writes to them.",
        )


def _snapshot(address: Address) -> contextlib.AbstractContextManager[Callable[[str], Answer]]:
    if address.backend != "postgresql":
        return _transaction(address)
    from pipelines.ingest.formats.databases import postgres

    return postgres.snapshot(address)


@contextlib.contextmanager
def _transaction(address: Address) -> Iterator[Callable[[str], Answer]]:
    """Through SQLAlchemy, which rolls back as it closes."""
    sqlite = address.backend == "sqlite"
    options = {"creator": lambda: _open_sqlite(address)} if sqlite else {}
    with create_engine(address.url, poolclass=NullPool, **options).connect() as connection:
        if sqlite:
            # The last statement starts the snapshot, and fails if the file is no database.
            for sql in ("PRAGMA query_only = ON", "BEGIN", "SELECT count(*) FROM sqlite_master"):
                connection.exec_driver_sql(sql).close()
        connection.execution_options(stream_results=True, no_parameters=True)

        def ask(sql: str) -> Answer:
            result = connection.exec_driver_sql(sql)
            return Answer(list(result.keys()), map(lines_of, result.partitions(_BATCH_ROWS)))

        yield ask


def _open_sqlite(address: Address) -> sqlite3.Connection:
    return sqlite3.connect(address.url.database or "", timeout=BUSY_SECONDS, isolation_level=None)
