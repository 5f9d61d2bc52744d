"""PostgreSQL, through COPY: several times as fast as fetching rows as Python objects."""

import contextlib
import os
import selectors
from collections.abc import Callable, Iterator
from typing import Any

import polars as pl
import psycopg
from psycopg import pq
from psycopg.adapt import Transformer
from psycopg.postgres import types
from sqlalchemy import NullPool, create_engine

from pipelines.errors import TransientError
from pipelines.ingest.formats.databases.address import Address
from pipelines.ingest.formats.databases.rows import BATCH_BYTES, Answer, joined

_OPTIONS = {
    "application_name": "pairwatch",
    # A server that vanishes without a word is then missed within two minutes.
    "keepalives_idle": "60",
    "keepalives_interval": "10",
    "keepalives_count": "6",
}
_BEGIN = """
    BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY;
    SET LOCAL DateStyle = ISO; SET LOCAL extra_float_digits = 1
"""
# TRUNCATE and DROP ignore snapshots: a table that was reloaded since ours began looks empty.
_RELOADED = """
    SELECT count(*) FROM pg_locks LEFT JOIN pg_class ON pg_class.oid = relation
    WHERE pid = pg_backend_pid() AND locktype = 'relation'
    AND (relfilenode IS NULL OR relfilenode NOT IN (0, pg_relation_filenode(relation)))
"""


@contextlib.contextmanager
def snapshot(address: Address) -> Iterator[Callable[[str], Answer]]:
    dialect = create_engine(address.url, poolclass=NullPool).dialect
    options = _OPTIONS | ({} if "PGCONNECT_TIMEOUT" in os.environ else {"connect_timeout": "10"})
    given: dict[str, Any] = options | dict(dialect.create_connect_args(address.url)[1])
    given.update(client_encoding="utf8", autocommit=True)
    connection = psycopg.connect(**given)
    with contextlib.closing(connection):
        connection.execute(_BEGIN)
        yield lambda query: _answer(connection, query)
        if connection.execute(_RELOADED).fetchone() != (0,):
            raise TransientError(
                f"A table of {address.shown} was reloaded while it was read. Run again once the "
                "load has ended."
            )


def _answer(connection: psycopg.Connection[Any], query: str) -> Answer:
    # Asked for in binary, the server takes only one statement.
    empty = connection.execute(f"SELECT * FROM ({query}\n) AS query LIMIT 0", binary=True)
    columns = empty.description or []
    arrays = connection.execute("SELECT oid FROM pg_type WHERE typcategory = 'A'").fetchall()
    array = Transformer(connection).get_loader(types["text"].array_oid, pq.Format.TEXT)

    def as_lists(cells: pl.Series) -> pl.Series:
        lists = {text: joined(array.load(text.encode())) for text in cells.drop_nulls().unique()}
        return cells.replace(lists)

    plain: dict[int, Callable[[pl.Series], pl.Series]] = {
        types["bool"].oid: lambda cells: cells.replace({"t": "true", "f": "false"}),
        types["numeric"].oid: lambda cells: cells.str.replace(r"\.0*$|(\..*[1-9])0+$", "${1}"),
        **{oid: as_lists for (oid,) in arrays},
    }
    return Answer(
        [column.name for column in columns],
        _batches(connection, query),
        {at: plain[c.type_code] for at, c in enumerate(columns) if c.type_code in plain},
    )


def _batches(connection: psycopg.Connection[Any], query: str) -> Iterator[list[bytes]]:
    """Rows are taken from libpq itself, as psycopg's own loop costs more than all the rest."""
    server, take = connection.pgconn, connection.pgconn.get_copy_data
    lines: list[bytes] = []
    size = 0
    with connection.cursor().copy(f"COPY ({query}\n) TO STDOUT"), selectors.DefaultSelector() as on:
        on.register(server.socket, selectors.EVENT_READ)
        while (taken := take(1))[0] >= 0:
            if not taken[0]:
                on.select(1)
                server.consume_input()
                continue
            lines.append(taken[1].tobytes())
            size += taken[0]
            if size > BATCH_BYTES:
                yield lines
                lines, size = [], 0
        # The rows also stop when the query fails or the server dies. Only this tells the end.
        results = list(iter(server.get_result, None))
    if not results or results[0].status != pq.ExecStatus.COMMAND_OK:
        code = results[0].error_field(pq.DiagnosticField.SQLSTATE) if results else None
        error = psycopg.OperationalError(server.error_message.decode(errors="replace"))
        error.sqlstate = code.decode() if code else None
        raise error
    yield lines
