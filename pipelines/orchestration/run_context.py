"""What a caller and the flow pass each other within one process, past Prefect's server."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass

from pipelines.errors import PairwatchError
from pipelines.report.outcome import Outcome
from pipelines.steps import Run


@dataclass(repr=False)
class RunContext:
    run: Run | None = None
    """In: a run that the caller has already prepared."""
    ledger: str | None = None
    """In: the ledger's whole URL, where the flow's parameter lacks the password."""
    caller_shows_errors: bool = False
    outcome: Outcome | None = None
    error: BaseException | None = None
    """Out: the last failure in full; Prefect got `told` in its place."""
    told: PairwatchError | None = None

    def keep(self, error: BaseException, told: PairwatchError) -> None:
        if error is not self.told:
            self.error = error
        self.told = told


_current: ContextVar[RunContext | None] = ContextVar("pairwatch_run_context", default=None)


def current_context() -> RunContext:
    """A deployment's run has no caller, and gets an empty one."""
    return _current.get() or RunContext()


@contextlib.contextmanager
def using_context(context: RunContext) -> Iterator[None]:
    """A stand-in that leaves the block becomes the full error again, if the caller shows it."""
    token = _current.set(context)
    try:
        yield
        return
    except PairwatchError as error:
        if not (context.caller_shows_errors and context.error and error is context.told):
            raise
    finally:
        _current.reset(token)
    raise context.error
