"""Real processes that can be killed, forked from one that has done the slow imports.

The tests' own process will not do as the parent, as polars cannot fork once it has threads.
"""

import itertools
import multiprocessing
import os
import signal
import sys
import threading

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(
    [
        "pytest",
        "alembic.command",
        "httpx",
        "psycopg",
        "sqlalchemy.dialects.postgresql",
        "sqlalchemy.dialects.sqlite",
        "standardwebhooks",
        "pipelines.publish.webhook",
        "pipelines.cli.main",
        "pipelines.cli.run",
    ]
)
Barrier, Event = _context.Barrier, _context.Event
KILLED = -signal.SIGKILL


def _enter(environment, function, arguments):
    os.environ.clear()
    os.environ.update(environment)
    sys.exit(function(*arguments))


def start(function, *arguments):
    process = _context.Process(
        target=_enter, args=(dict(os.environ), function, arguments), daemon=True
    )
    process.start()
    return process


def status_of(process):
    process.join(120)
    status = process.exitcode
    process.kill()
    assert status is not None, "the process hangs"
    return status


def die_at(point, also=()):
    """SIGKILL this process at its point-th step that writes, commits, renames or sends.

    Statements that start with any of `also` are steps too.
    """
    import sqlalchemy as sa

    from pipelines.publish import webhook

    steps, lock, replace = itertools.count(1), threading.Lock(), os.replace

    def step(*_):
        with lock:
            if next(steps) == point:
                os.kill(os.getpid(), signal.SIGKILL)

    def wrote(connection, cursor, statement, *_):
        if statement.lstrip().startswith(("INSERT", "UPDATE", "CREATE VIEW current", *also)):
            step()

    def followed_by_step(function):
        def wrapped(*arguments, **options):
            result = function(*arguments, **options)
            # Publishing renames each old file to itself first, which changes nothing.
            if function is not replace or arguments[0] != arguments[1]:
                step()
            return result

        return wrapped

    sa.event.listen(sa.Engine, "after_cursor_execute", wrote)
    dialect = sa.engine.default.DefaultDialect
    dialect.do_commit = followed_by_step(dialect.do_commit)
    webhook._Sender.send = followed_by_step(webhook._Sender.send)
    os.fsync, os.replace = followed_by_step(os.fsync), followed_by_step(os.replace)
