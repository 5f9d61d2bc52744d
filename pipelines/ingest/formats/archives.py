"""Opening a file, or the files inside a zip or gzip, within the limits."""

import errno
import io
import json
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO

from polars.exceptions import PanicException

from pipelines.errors import InputError, PairwatchError, TransientError
from pipelines.ingest.formats import limits
from pipelines.ingest.formats.compression import GZIP, open_entry, unpacked

ZIP = b"PK\x03\x04"
_EMPTY_ZIP = b"PK\x05\x06"
_WORKBOOK_ENTRIES = {"xl/workbook.xml", "xl/workbook.bin", "META-INF/manifest.xml"}
_PASSING = {
    getattr(errno, code, None)
    for code in (
        *("EIO", "EAGAIN", "EBUSY", "EINTR", "ESTALE", "ETIMEDOUT", "EMFILE", "ENFILE", "ENOMEM"),
        *("ECONNRESET", "ECONNABORTED", "ENETDOWN", "ENETUNREACH", "EHOSTDOWN", "EHOSTUNREACH"),
    )
} - {None}
# Code raises these when it does not fit other code, whatever the bytes that it is given.
_SOFTWARE_FAULTS = (TypeError, AttributeError, ImportError, NameError, Warning)
LIBRARIES = ("polars", "pyarrow", "fastexcel", "pyreadstat", "inflate64")
"""Those that read files."""


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turn whatever a reader raises into an error for users. Its text may quote cells."""
    try:
        yield
    except (PairwatchError, MemoryError):
        raise
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name} is not valid JSON, or is cut short. Export or copy it again.",
            detail=f"{error.msg}, before: {error.doc[error.pos : error.pos + 60]!r}",
        ) from None
    except _SOFTWARE_FAULTS as error:
        raise PairwatchError(
            f"{name} was not read, because the software that reads it failed "
            f"({type(error).__name__}); the file may well be sound. Run: pip install --upgrade "
            f"pairwatch {' '.join(LIBRARIES)}. If it fails again, report it as a bug.",
            detail=f"{type(error).__name__}: {error}"[:300],
        ) from None
    except (Exception, PanicException) as error:
        if isinstance(error, OSError) and error.errno in _PASSING:
            raise TransientError(f"{name} could not be read: {error.strerror}.") from None
        if isinstance(error, PermissionError | FileNotFoundError | IsADirectoryError):
            raise InputError(
                f"{name} cannot be opened: {error.strerror}. Check the path and its permissions."
            ) from None
        raise InputError(
            f"{name} cannot be read: it is damaged, cut short or locked with a password. "
            "Export or copy it again.",
            detail=f"{type(error).__name__}: {error}"[:300],
        ) from None


@dataclass(frozen=True)
class Member:
    """A file on disk, or one inside an archive."""

    path: Path
    name: str
    size: int
    """In bytes: out of its zip, but still inside its gzip."""
    entry: str | None = None
    gzipped: bool = False

    @property
    def filename(self) -> str:
        """The last part of its name, without .gz."""
        last = PurePosixPath(self.entry.replace("\\", "/")).name if self.entry else self.path.name
        return last[:-3] if last.lower().endswith(".gz") else last

    def chunks(self, size: int, most: int | None = None) -> Iterator[bytes]:
        read, packed = 0, self.path.stat().st_size
        with ExitStack() as stack:
            stream: IO[bytes] = stack.enter_context(self.path.open("rb"))
            if self.entry:
                archive = stack.enter_context(zipfile.ZipFile(stream))
                stream = stack.enter_context(open_entry(archive, self.entry, self.name))
            stream = stack.enter_context(unpacked(stream))
            while chunk := stream.read(size):
                read += len(chunk)
                limits.check_unpacked(self.name, read, packed, most)
                yield chunk

    def head(self, size: int = 4096) -> bytes:
        return next(self.chunks(size), b"")

    def whole(self) -> bytes:
        limits.check_unpacked(self.name, self.size, self.size, limits.WHOLE_BYTES)
        return b"".join(self.chunks(2**23, limits.WHOLE_BYTES))

    def seekable(self) -> IO[bytes]:
        return io.BytesIO(self.whole()) if self.entry or self.gzipped else self.path.open("rb")


def is_clutter(name: str) -> bool:
    """Whether an office program or a file manager left this file behind."""
    parts = name.replace("\\", "/").split("/")
    return (
        "__MACOSX" in parts
        or parts[-1].startswith(("~$", "."))
        or parts[-1].lower() in ("thumbs.db", "desktop.ini")
    )


def members_of(path: Path, name: str) -> list[Member]:
    """The file itself, or what it holds if it is a zip other than a workbook."""
    with reading(name):
        size = path.stat().st_size
        limits.check_unpacked(name, size, size, limits.FILE_BYTES)
        with path.open("rb") as stream:
            head = stream.read(4)
        if head not in (ZIP, _EMPTY_ZIP):
            return [Member(path, name, size, gzipped=head.startswith(GZIP))]
        with zipfile.ZipFile(path) as archive:
            entries = archive.infolist()
        if is_workbook([entry.filename for entry in entries]):
            return [Member(path, name, size)]
        if len(entries) > limits.MEMBERS:
            raise InputError(
                f"{name} holds more than the limit of {limits.MEMBERS:,} files. Split it."
            )
        limits.check_unpacked(name, sum(entry.file_size for entry in entries), size)
        files = [e for e in entries if not e.is_dir() and not is_clutter(e.filename)]
        if not files:
            raise InputError(f"{name} is an archive with no file in it. Export it again.")
        if len({entry.filename for entry in files}) < len(files):
            raise InputError(f"{name} holds two files of one name. Pack it again without one.")
        return [
            Member(
                path,
                f"{name}/{entry.filename}",
                entry.file_size,
                entry.filename,
                entry.filename.lower().endswith(".gz"),
            )
            for entry in files
        ]


def is_workbook(entries: list[str]) -> bool:
    return not _WORKBOOK_ENTRIES.isdisjoint(entries)
