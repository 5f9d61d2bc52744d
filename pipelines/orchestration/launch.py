"""Running the flow for the command line, which has its own progress, summary and errors."""

import contextlib
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

import httpx

from pipelines.orchestration.dask_cluster import require_dask
from pipelines.orchestration.run_context import RunContext, using_context
from pipelines.orchestration.server import (
    configured_server,
    configured_url,
    local_server,
    server_fault,
)
from pipelines.prefect_internals import INTERNAL_LOGGER, SETUP_LOGGING, internal
from pipelines.report.outcome import Outcome
from pipelines.steps import Run

_REMEDY = "Check PREFECT_API_URL and the server, or add --no-prefect to run without it."
_log = logging.getLogger("pairwatch")


def conduct_as_flow(
    flow: Callable[..., object], run: Run, plan_path: Path, dask_address: str | None
) -> Outcome:
    """Give the outcome, or raise the error, that a run without Prefect would."""
    if dask_address:
        require_dask()
    context = RunContext(run=run)
    with prefect_server() as url, using_context(context):
        try:
            flow(
                plan_path.absolute(),
                run.out,
                run.as_of,
                run.ledger.place,
                run.dry_run,
                run.accept_drop,
                dask_address,
            )
        except httpx.HTTPError as error:
            if context.outcome is None:
                raise context.error or server_fault(url, error, _REMEDY) from None
            _log.warning("The run is complete, but the Prefect server could not be told so.")
    assert context.outcome
    return context.outcome


@contextlib.contextmanager
def exiting_on_sigterm() -> Iterator[None]:
    """Unwind on SIGTERM as on Ctrl-C, so that whatever the block started is stopped in order."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


@contextlib.contextmanager
def prefect_server() -> Iterator[str]:
    """The URL of the configured server, or of a temporary one that the runs inside all share."""
    with _quiet_libraries(), exiting_on_sigterm():
        if url := configured_url():
            with configured_server(url, _REMEDY):
                yield url
        else:
            with local_server("temporary") as server:
                yield server.url


@contextlib.contextmanager
def _quiet_libraries() -> Iterator[None]:
    """Prefect's log still goes to its server. PAIRWATCH_DEBUG shows it here too."""

    def ours(record: logging.LogRecord) -> bool:
        return record.name.startswith(("pairwatch", "pipelines"))

    internal(SETUP_LOGGING)()
    loggers = () if os.environ.get("PAIRWATCH_DEBUG") else ("", INTERNAL_LOGGER, "distributed")
    handlers = [handler for name in loggers for handler in logging.getLogger(name).handlers]
    for handler in handlers:
        handler.addFilter(ours)
    try:
        yield
    finally:
        for handler in handlers:
            handler.removeFilter(ours)
