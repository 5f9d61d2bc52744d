"""Connections and transactions that behave alike on SQLite and PostgreSQL."""

import hashlib
import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

from sqlalchemy import Connection, Engine, NullPool, create_engine, func, select

from pipelines.errors import InputError
from pipelines.ledger.address import Address
from pipelines.ledger.errors import explained

BUSY_SECONDS = 60.0
"""How long a write waits for another plan's write, or for a reporting tool's lock."""


def lock_key(name: str) -> int:
    """A PostgreSQL advisory lock's number. Releases must agree on it, or they would not wait."""
    digest = hashlib.sha256(f"pairwatch:{name}".encode()).digest()
    return int.from_bytes(digest[:8], "big", signed=True)


class Database:
    """Opens nothing until it is asked for a transaction. Any thread may ask."""

    def __init__(self, address: Address) -> None:
        self.address = address

    @cached_property
    def engine(self) -> Engine:
        file = self.address.file
        if file is None:
            return _postgres(self.address)
        return create_engine("sqlite://", creator=lambda: _sqlite(file), poolclass=NullPool)

    @property
    def absent(self) -> bool:
        """Whether this is a SQLite file that has yet to be made."""
        with explained(self.address):
            return self.address.file is not None and not self.address.file.exists()

    def make_file(self) -> None:
        """An empty file is an empty SQLite database."""
        if self.address.file and self.absent:
            with explained(self.address):
                self.address.file.parent.mkdir(parents=True, exist_ok=True)
                # Through SQLite, since closing our own handle would drop other threads' locks.
                with create_engine(
                    self.address.url.set(database=str(self.address.file)), poolclass=NullPool
                ).connect():
                    pass

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """One consistent view, which the database itself keeps from writing."""
        with explained(self.address), self.engine.connect() as connection:
            if self.address.file:
                connection.exec_driver_sql("PRAGMA query_only = ON")
                connection.exec_driver_sql("BEGIN")
            else:
                connection.exec_driver_sql(
                    "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY"
                )
            yield connection

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """All or nothing, tables included, and one writer at a time over all plans."""
        with explained(self.address), self.engine.begin() as connection:
            if self.address.file:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            else:
                connection.exec_driver_sql(f"SET LOCAL lock_timeout = {int(BUSY_SECONDS * 1000)}")
                connection.execute(select(func.pg_advisory_xact_lock(lock_key("write"))))
            yield connection

    def close(self) -> None:
        if "engine" in self.__dict__:
            self.engine.dispose()


def _uri(file: Path) -> str:
    """A share, or a drive mapped to one, is file://server/..., and SQLite takes no such host."""
    uri = file.as_uri()
    return uri if uri.startswith("file:///") else uri.replace("file://", "file:////", 1)


def _sqlite(file: Path) -> sqlite3.Connection:
    # Readers too open with `rw`: only that can roll back the journal that a killed run left.
    # The driver's own transactions are off, as they would leave out CREATE TABLE and SELECT.
    connection = sqlite3.connect(
        f"{_uri(file)}?mode=rw", uri=True, timeout=BUSY_SECONDS, isolation_level=None
    )
    try:
        connection.execute("PRAGMA foreign_keys = ON")
        # With less, a power cut could undo a commit whose alerts were already sent.
        connection.execute("PRAGMA synchronous = EXTRA")
        # On macOS a plain fsync leaves the data in the drive's cache. Others ignore this.
        connection.execute("PRAGMA fullfsync = ON")
    except sqlite3.Error:
        connection.close()
        raise
    return connection


def _postgres(address: Address) -> Engine:
    defaults = {"client_encoding": "utf8", "application_name": "pairwatch", "keepalives_idle": "60"}
    if "PGCONNECT_TIMEOUT" not in os.environ:
        defaults["connect_timeout"] = "10"
    try:
        return create_engine(
            address.url,
            connect_args={k: v for k, v in defaults.items() if k not in address.url.query},
            # Whatever the server's default, a writer must see what it waited for.
            isolation_level="READ COMMITTED",
            pool_pre_ping=True,
        )
    except ImportError:
        raise InputError(
            "A PostgreSQL ledger needs the psycopg driver. "
            "Install it with: pip install 'pairwatch[postgres]'"
        ) from None
