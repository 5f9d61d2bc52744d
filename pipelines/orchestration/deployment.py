"""A plan as a scheduled Prefect deployment, served by this process."""

import asyncio
import contextlib
import hashlib
import os
import re
from datetime import datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from prefect import Flow
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from pipelines import __version__
from pipelines.errors import InputError, PairwatchError
from pipelines.ledger.address import parse_address
from pipelines.orchestration.server import LocalServer
from pipelines.prefect_internals import CRON_SCHEDULE, internal
from pipelines.steps import Run


def first_run(cron: str, zone: str) -> datetime:
    """When the schedule next fires. Raises InputError for one that is wrong or never fires."""
    schedule = internal(CRON_SCHEDULE)
    try:
        now = datetime.now(ZoneInfo(zone))
        schedule(cron="0 0 * * *", timezone=zone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"--timezone {zone!r} is not a zone like Europe/Paris or UTC.") from None
    # A sixth field means seconds, first to some readers and last to others.
    if len(cron.split()) <= 5:
        with contextlib.suppress(ValueError, IndexError):
            dates: list[datetime] = asyncio.run(
                schedule(cron=cron, timezone=zone).get_dates(1, now)
            )
            return dates[0]
    raise InputError(
        f"--cron {cron!r} names no time that will come. Give minute, hour, day of month, month "
        'and day of week: "0 2 * * *" is 02:00 every day.'
    )


def deployment_name(run: Run, plan_path: Path) -> str:
    """Two plans of one name must not replace each other's deployment, or one would go unwatched."""
    places = hashlib.sha256(os.fsencode(f"{plan_path.absolute()}\0{run.out}")).hexdigest()[:6]
    words = re.sub(r"[^\w-]+", "-", run.plan.name)[:60].strip("-")
    return f"{words or 'plan'}-{places}"


def stored_parameters(
    run: Run, plan_path: Path, ledger: str | None, dask: str | None
) -> dict[str, str]:
    """No as-of date, so that each run takes its own day.

    A database's URL may hold a password, so the runs inherit it in PAIRWATCH_LEDGER instead.
    """
    parameters = {"plan": str(plan_path.absolute()), "out": str(run.out)}
    if place := ledger or os.environ.get("PAIRWATCH_LEDGER"):
        if file := parse_address(place).file:
            parameters["ledger"] = str(file)
        else:
            os.environ["PAIRWATCH_LEDGER"] = place
    return parameters | ({"dask": dask} if dask else {})


def register(
    flow: Flow[Any, Any], name: str, parameters: dict[str, str], cron: str, zone: str
) -> Runner:
    """A runner that takes one run at a time, and pauses the schedule when it stops."""
    # Fetched ahead, a run due at midnight would start early and take the day before.
    runner = Runner(name=name, limit=1, prefetch_seconds=0, pause_on_shutdown=True)
    runner.add_flow(
        flow,
        name=name,
        schedule=Cron(cron, timezone=zone),
        paused=False,
        parameters=parameters,
        version=__version__,
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    return runner


def serve(runner: Runner, server: LocalServer | None) -> None:
    """Returns after SIGTERM. Fails if our own server ends, or nights would pass with no run."""

    async def watch() -> None:
        serving = asyncio.create_task(runner.start())
        while not serving.done():
            await asyncio.wait([serving], timeout=1)
            if server and not server.running:
                serving.cancel()
                await asyncio.gather(serving, return_exceptions=True)
                raise PairwatchError("The local Prefect server has stopped. Start this again.")
        serving.result()

    asyncio.run(watch())
