"""Reading all of a plan's sources, with their hashes, through the cache where it pays."""

import hashlib
import logging
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from pipelines.errors import InputError, TransientError
from pipelines.ingest.cache import Cache, entry_key
from pipelines.ingest.parts import InputFile, Part
from pipelines.ingest.sources import Source, read_database, read_source

_log = logging.getLogger("pairwatch")


@dataclass(frozen=True)
class Loaded:
    """What one source gave. `key` names its cache entry, if it has one."""

    parts: Sequence[Part]
    files: Sequence[InputFile]
    key: str | None = None


def load_source(source: Source, cache: Cache | None) -> Loaded:
    """Read a source, or its staged copy. A file that changes meanwhile is a passing fault."""
    if source.database:
        return Loaded(*read_database(source))
    before = _stamps(source)
    if cache is None:
        with ThreadPoolExecutor(1) as hasher:
            hashing = hasher.submit(_hash_files, source)
            loaded = Loaded(read_source(source), hashing.result())
        _refuse_moving(source, before)
        return loaded
    files = _hash_files(source)
    key = entry_key(source, files)
    parts = cache.load(key)
    if parts is None:
        parts = read_source(source)
        _refuse_moving(source, before)
        if not cache.store(key, parts):
            return Loaded(parts, files)
    return Loaded(parts, files, key)


def load_sources(sources: Sequence[Source], cache: Cache | None) -> list[Loaded]:
    loads = []
    for done, source in enumerate(sources):
        _log.info("Reading %s", source.names[0], extra={"progress": (done, len(sources))})
        loads.append(load_source(source, cache if source.slow else None))
    return loads


def input_files(loads: Iterable[Loaded]) -> list[InputFile]:
    """Each file once, though it may serve both tables."""
    return list(dict.fromkeys(file for loaded in loads for file in loaded.files))


def _hash_files(source: Source) -> list[InputFile]:
    files = []
    for path, name in zip(source.files, source.names, strict=True):
        try:
            with path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
                files.append(InputFile(name, digest, file.tell()))
        except PermissionError:
            raise InputError(f"{name} cannot be read: permission denied.") from None
        except OSError as error:
            raise TransientError(f"{name} could not be read: {error.strerror}.") from None
    return files


def _stamps(source: Source) -> list[tuple[int, int, int]]:
    try:
        return [(s.st_ino, s.st_size, s.st_mtime_ns) for s in (p.stat() for p in source.files)]
    except OSError as error:
        raise TransientError(f"{source.names[0]} could not be read: {error.strerror}.") from None


def _refuse_moving(source: Source, before: list[tuple[int, int, int]]) -> None:
    for name, old, new in zip(source.names, before, _stamps(source), strict=True):
        if old != new:
            raise TransientError(f"{name} changed while it was read. Run again once it is whole.")
