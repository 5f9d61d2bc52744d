"""Opening a file, or the files inside a zip or gzip, within the limits."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO

from pipelines.errors import InputError
from pipelines.ingest.formats import limits
from pipelines.ingest.formats.compression import GZIP, open_entry, unpacked
from pipelines.ingest.formats.errors import reading

ZIP = b"PK\x03\x04"
_EMPTY_ZIP = b"PK\x05\x06"
_WORKBOOK_ENTRIES = {"xl/workbook.xml", "xl/workbook.bin", "META-INF/manifest.xml"}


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
