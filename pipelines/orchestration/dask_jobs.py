"""What a Dask worker does. A job is a file in a private folder, and so is its result."""

import asyncio
import os
import pickle
import sys
import tempfile
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import polars as pl
import prefect
import scipy
from prefect.client.orchestration import SyncPrefectClient

from pipelines import __version__
from pipelines.errors import PairwatchError
from pipelines.ingest.cache import Cache, entry_key
from pipelines.ingest.loading import load_source
from pipelines.ingest.parts import InputFile
from pipelines.ingest.sources import Source
from pipelines.monitor.findings import monitor_pairs
from pipelines.monitor.lasting_pair import Design
from pipelines.monitor.results import Tables
from pipelines.monitor.streams import pair_all
from pipelines.orchestration.errors import guarded
from pipelines.orchestration.server import drain
from schemas.plan import Plan

Stamp = list[tuple[int, int]]


def versions() -> dict[str, str]:
    """Of all that decides a result, or reads what another process wrote."""
    return {
        "pairwatch": __version__,
        "Python": f"{sys.version_info.major}.{sys.version_info.minor}",
        **{library.__name__: library.__version__ for library in (np, pl, scipy, prefect)},
    }


def stamp(files: Sequence[Path]) -> Stamp:
    """Tells a shared file from a copy that lies at the same path on another machine."""
    return [(status.st_size, status.st_mtime_ns) for status in map(os.stat, files)]


def save(path: Path, value: object) -> None:
    """Whole or not at all, as a worker may be killed and Dask may run a job twice."""
    with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
        pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)
    Path(file.name).replace(path)


def load(path: Path) -> Any:
    with path.open("rb") as file:
        return pickle.load(file)


def result_of(job: Path) -> Path:
    return job.with_suffix(".result")


def perform(job: Path, expected: str) -> None:
    """The task. Versions are checked anew, since a worker may have joined during the run."""

    def work() -> None:
        if repr(versions()) != expected:
            raise PairwatchError("This worker runs other versions than the flow does.")
        function: Callable[[], object] = load(job)
        save(result_of(job), function())

    guarded(work, lambda error, _: traceback.print_exception(error))


@dataclass(frozen=True)
class Staged:
    """Where a source's parts are."""

    files: Sequence[InputFile]
    cache: Cache
    key: str


def stage(batch: Sequence[tuple[Source, Stamp]], cache: Cache, scratch: Cache) -> list[Staged]:
    """Leave in the lasting cache just what a local run would, and the rest in `scratch`."""
    staged = []
    for source, expected in batch:
        if stamp(source.files) != expected:
            raise PairwatchError(f"{source.names[0]} is not the file that the flow saw.")
        loaded = load_source(source, cache if source.slow else None)
        key = loaded.key or entry_key(source, loaded.files)
        if not (loaded.key or scratch.store(key, loaded.parts)):
            raise PairwatchError(f"{source.names[0]} could not be staged in {scratch.folder}.")
        staged.append(Staged(loaded.files, cache if loaded.key else scratch, key))
    return staged


def monitor(plan: Plan, share: Mapping[str, Design], cohort_file: Path, as_of: date) -> Tables:
    cohort = load(cohort_file)
    return monitor_pairs(plan, share, cohort, pair_all(plan, share, cohort), as_of)


async def report_versions() -> dict[str, str]:
    return versions()


async def find_obstacle(scratch: Path, files: Sequence[Path], api_url: str) -> str | None:
    """Why this worker cannot take part, if it cannot. In a thread, so that it keeps answering."""

    def look() -> str | None:
        try:
            tempfile.TemporaryFile(dir=scratch).close()
        except OSError:
            return (
                f"cannot write to {scratch.parent}. Set PAIRWATCH_CACHE to a folder that every "
                "worker has at the same path, and run the workers as the same user."
            )
        if unseen := [file for file in files if not os.access(file, os.R_OK)]:
            return f"cannot read {unseen[0]}. Every worker needs the inputs at the same path."
        try:
            with SyncPrefectClient(api_url, httpx_settings={"timeout": 15}) as client:
                client.request("GET", "/health")
        except httpx.TransportError:
            return "cannot reach the Prefect server. Set PREFECT_API_URL to one that it can reach."
        except httpx.HTTPStatusError:
            pass  # The tasks will bring the credentials that this request lacks.
        return None

    return await asyncio.to_thread(look)


async def settle() -> None:
    """Send the tasks' states now: the next run may have another server."""
    await asyncio.to_thread(drain)
