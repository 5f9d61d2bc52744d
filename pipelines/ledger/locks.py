"""One run of a plan at a time, by locks that end with the process that holds them."""

import logging
import time
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout
from sqlalchemy import Connection, func, select
from sqlalchemy.exc import DBAPIError

from pipelines.ledger.database import Database, lock_key
from pipelines.ledger.errors import explained

_log = logging.getLogger("pairwatch")
_POLL_SECONDS = 0.1

# The session idles while the data is read; and if this machine dies, the server must notice.
_SESSION = """
SELECT set_config(name, value, false)
FROM (VALUES ('idle_session_timeout', '0'), ('tcp_keepalives_idle', '60'),
             ('tcp_keepalives_interval', '10'), ('tcp_keepalives_count', '6')) AS s (name, value)
WHERE name IN (SELECT name FROM pg_settings)
"""


class _BesideFile:
    def __init__(self, file: Path, key: int) -> None:
        self._path = file.with_name(f".{file.name}.{key % 2**48:012x}.lock")
        self._lock = FileLock(self._path, thread_local=False)

    def take(self) -> bool:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        try:
            self._lock.acquire(blocking=False)
        except Timeout:
            return False
        return True

    def held(self) -> bool:
        return self._lock.is_locked

    def release(self) -> None:
        self._lock.release()


class _Advisory:
    def __init__(self, database: Database, key: int) -> None:
        self._database = database
        self._key = key
        self._session: Connection | None = None

    def take(self) -> bool:
        if self._session is None:
            self._session = self._database.engine.connect()
            self._session.execution_options(isolation_level="AUTOCOMMIT")
            self._session.exec_driver_sql(_SESSION)
        return bool(self._session.scalar(select(func.pg_try_advisory_lock(self._key))))

    def held(self) -> bool:
        if self._session is None:
            return False
        try:
            self._session.exec_driver_sql("SELECT 1")
        except DBAPIError:
            return False
        return True

    def release(self) -> None:
        session, self._session = self._session, None
        if session is not None:
            if not session.invalidated:
                with suppress(DBAPIError):
                    session.execute(select(func.pg_advisory_unlock(self._key)))
            session.invalidate()
            session.close()


class PlanLock:
    """A file lock beside SQLite, or an advisory lock of a PostgreSQL session."""

    def __init__(self, database: Database, plan: str) -> None:
        self.plan = plan
        self._address = database.address
        key = lock_key(f"plan:{plan}")
        file = database.address.file
        self._lock = _BesideFile(file, key) if file else _Advisory(database, key)

    def acquire(self) -> None:
        """Wait for as long as another run has the lock."""
        try:
            with explained(self._address):
                if not self._lock.take():
                    _log.warning("Another run of %s is under way; waiting for it.", self.plan)
                    while not self._lock.take():
                        time.sleep(_POLL_SECONDS)
        except BaseException:
            self.release()
            raise

    def acquire_within(self, seconds: float) -> bool:
        """Whether the lock was had in that time. Release it either way."""
        end = time.monotonic() + seconds
        with explained(self._address):
            while not (taken := self._lock.take()) and time.monotonic() < end:
                time.sleep(_POLL_SECONDS)
        return taken

    def held(self) -> bool:
        """False once the server has dropped the session, as it does on a restart."""
        return self._lock.held()

    def release(self) -> None:
        self._lock.release()
