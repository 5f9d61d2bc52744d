"""Calling the flow from Python: what must happen before Prefect sees the arguments."""

import contextlib
import inspect
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

from prefect import Flow, State
from prefect.context import FlowRunContext, TaskRunContext
from prefect.futures import PrefectFuture

from pipelines.errors import InputError
from pipelines.ledger.address import parse_address
from pipelines.orchestration.proxies import direct_to
from pipelines.orchestration.run_context import RunContext, current_context, using_context
from pipelines.orchestration.server import configured_url, kept_server

_P = ParamSpec("_P")
_R = TypeVar("_R")
_STORABLE = (str, Path, date, int, type(None), PrefectFuture, State)


class PrivateFlow(Flow[_P, _R]):
    """A flow that keeps frames and the ledger's password out of its stored parameters.

    With no server configured it uses our temporary one, as Prefect's own can outlive Python.
    """

    def _call(self, *args: Any, **kwargs: Any) -> Any:
        options = {
            name: kwargs.pop(name) for name in ("return_state", "wait_for") if name in kwargs
        }
        arguments = inspect.signature(self.fn).bind(*args, **kwargs).arguments
        for name, value in arguments.items():
            if not isinstance(value, _STORABLE):
                raise InputError(
                    f"`{name}` is a {type(value).__name__}. Prefect stores a flow's arguments, so "
                    "this one takes only paths, dates and flags. For frames use pairwatch.analyse."
                )
        # Only the command's is shared: a flow started by another's hook must not get its ledger.
        context = current_context() if current_context().run else RunContext()
        if isinstance(ledger := arguments.get("ledger"), str) and ledger:
            context.ledger, arguments["ledger"] = ledger, parse_address(ledger).shown
        # Within another flow or task, whatever is raised is stored in its turn.
        outermost = FlowRunContext.get() is None and TaskRunContext.get() is None
        context.caller_shows_errors = outermost and not options.get("return_state")
        with contextlib.ExitStack() as stack:
            if url := configured_url():
                stack.enter_context(direct_to(url))
            elif outermost:
                stack.enter_context(kept_server().in_use())
            stack.enter_context(using_context(context))
            return super().__call__(**arguments, **options)

    def _with_options(self, **options: Any) -> Flow[_P, _R]:
        changed = super().with_options(**options)
        changed.__class__ = type(self)
        return changed

    # Type checkers should see Prefect's own signatures, which these keep.
    if not TYPE_CHECKING:
        __call__ = _call
        with_options = _with_options
