"""A private cache of files already read, so that a night pays only for what is new.

It holds patient rows. An entry is keyed by all that could change it, and a missing or damaged
one is simply read again, so the cache can be deleted at any moment.
"""

import contextlib
import functools
import hashlib
import importlib.metadata
import json
import logging
import os
import shutil
import tempfile
import time
import zlib
from collections.abc import Collection, Sequence
from dataclasses import astuple, dataclass
from io import BytesIO
from pathlib import Path
from typing import Any, get_type_hints

import platformdirs
import polars as pl
from pydantic import TypeAdapter

import schemas
from pipelines.ingest.formats.errors import LIBRARIES
from pipelines.ingest.parts import InputFile, Part
from pipelines.ingest.sources import Source
from pipelines.private_files import make_private_folder
from schemas.outputs import REJECTED_COLUMNS
from schemas.plan import Plan

_KEPT_SECONDS = 30 * 86_400
_UNFINISHED_SECONDS = 86_400
_PLAIN: dict[str, TypeAdapter[Any]] = {
    name: TypeAdapter(hint)
    for name, hint in get_type_hints(Part).items()
    if hint is not pl.DataFrame
}
"""Every field of a part but its frames, so that none can be forgotten."""
_made: set[Path] = set()
"""Folders already closed to other users, which on Windows takes several processes."""
_log = logging.getLogger("pairwatch")


def _digest(*texts: object) -> str:
    return hashlib.sha256(json.dumps(texts).encode()).hexdigest()[:40]


@functools.cache
def _readers() -> str:
    """Changes whenever the code that reads files does, so a corrected reader takes effect."""
    code = hashlib.sha256()
    for package in (Path(__file__).parent, Path(schemas.__file__).parent):
        for file in sorted(package.rglob("*.py")):
            code.update(file.read_bytes())
    return _digest(code.hexdigest(), *map(importlib.metadata.version, LIBRARIES))


def entry_key(source: Source, files: Sequence[InputFile]) -> str:
    return _digest(_readers(), source.fingerprint, [astuple(file) for file in files])


@dataclass(frozen=True)
class Cache:
    """One plan's entries. Each is a line of JSON followed by its parts as Parquet."""

    folder: Path
    writable: bool = True

    @staticmethod
    def of(plan: Plan, *, writable: bool = True) -> "Cache | None":
        """Under PAIRWATCH_CACHE or the user's cache folder; None if that variable is `off`."""
        root = os.environ.get("PAIRWATCH_CACHE") or platformdirs.user_cache_dir("pairwatch")
        if root == "off":
            return None
        own = _digest(str(plan.home.resolve()), plan.name)
        return Cache(Path(root).expanduser().absolute() / "staged" / own, writable)

    def load(self, key: str) -> list[Part] | None:
        try:
            with (self.folder / key).open("rb") as entry:
                check, header = entry.readline(), entry.readline()
                body = entry.read()
        except OSError:
            return None
        if check != b"%d\n" % zlib.crc32(body, zlib.crc32(header)):
            return None
        return [
            Part(
                rows=pl.read_parquet(body[slice(*part.pop("bytes"))]),
                rejected=pl.DataFrame(part.pop("rejected"), REJECTED_COLUMNS),
                **{name: _PLAIN[name].validate_python(value) for name, value in part.items()},
            )
            for part in json.loads(header)
        ]

    def store(self, key: str, parts: Sequence[Part]) -> bool:
        """Whether the entry was written; a run can do without it."""
        if not self.writable:
            return False
        body, described = BytesIO(), []
        for part in parts:
            rows = BytesIO()
            part.rows.write_parquet(rows, compression="lz4", statistics=False)
            described.append(
                {name: form.dump_python(getattr(part, name)) for name, form in _PLAIN.items()}
                | {
                    "bytes": (body.tell(), body.tell() + body.write(rows.getbuffer())),
                    "rejected": part.rejected.to_dict(as_series=False),
                }
            )
        header = json.dumps(described).encode() + b"\n"
        check = b"%d\n" % zlib.crc32(body.getbuffer(), zlib.crc32(header))
        try:
            if self.folder not in _made or not self.folder.is_dir():
                self.make_folder()
            with tempfile.NamedTemporaryFile(dir=self.folder, prefix=".", delete=False) as entry:
                try:
                    entry.writelines((check, header, body.getbuffer()))
                    entry.close()
                    Path(entry.name).replace(self.folder / key)
                finally:
                    Path(entry.name).unlink(missing_ok=True)
        except OSError as error:
            _log.warning("A file could not be staged in %s: %s.", self.folder, error.strerror)
            return False
        return True

    def make_folder(self) -> None:
        make_private_folder(self.folder.parent)
        make_private_folder(self.folder)
        _made.add(self.folder)

    def prune(self, used: Collection[str]) -> None:
        """Drop this plan's entries that the run did not use, and plans not run for 30 days."""
        if not self.writable:
            return
        now = time.time()
        with contextlib.suppress(OSError):
            os.utime(self.folder)
            for entry in (entry for entry in self.folder.iterdir() if entry.name not in used):
                being_written = entry.name.startswith(".")
                if not being_written or now - entry.stat().st_mtime > _UNFINISHED_SECONDS:
                    _remove(entry)
        with contextlib.suppress(OSError):
            for folder in self.folder.parent.iterdir():
                if now - folder.stat().st_mtime > _KEPT_SECONDS:
                    _remove(folder)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)
