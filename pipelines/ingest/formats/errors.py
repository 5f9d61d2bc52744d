"""Whose fault a failed read is: the file's, the machine's or the software's."""

import errno
import json
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from pipelines.errors import InputError, PairwatchError, TransientError

LIBRARIES = ("polars", "pyarrow", "fastexcel", "pyreadstat", "inflate64")
"""Those that read files."""
_UPGRADE = f"pip install --upgrade pairwatch {' '.join(LIBRARIES)}"
_PASSING = {
    getattr(errno, code, None)
    for code in (
        *("EIO", "EAGAIN", "EBUSY", "EINTR", "ESTALE", "ETIMEDOUT", "EMFILE", "ENFILE", "ENOMEM"),
        *("ECONNRESET", "ECONNABORTED", "ENETDOWN", "ENETUNREACH", "EHOSTDOWN", "EHOSTUNREACH"),
    )
} - {None}
# Code raises these when it does not fit other code, whatever the bytes that it is given.
_SOFTWARE_FAULTS = (TypeError, AttributeError, ImportError, NameError, Warning)
# These speak of the bytes. They go by name, as a library is only imported for its own format.
_BAD_BYTES = {"BadZipFile", "BadGzipFile", "LZMAError", "CalamineError", "ReadstatError"}


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turn whatever a reader raises into an error for users. Its text may quote cells."""
    try:
        yield
    except (PairwatchError, MemoryError):
        raise
    except BaseException as error:
        # Each library in Rust has a panic class of its own, and none is an Exception.
        if isinstance(error, Exception) or type(error).__name__ == "PanicException":
            raise _explained(name, error) from None
        raise


def _explained(name: str, error: BaseException) -> PairwatchError:
    kind = type(error).__name__
    detail = f"{kind}: {error}"[:300]
    if isinstance(error, json.JSONDecodeError):
        return InputError(
            f"{name} is not valid JSON, or is cut short. Export or copy it again.",
            detail=f"{error.msg}, before: {error.doc[error.pos : error.pos + 60]!r}",
        )
    if isinstance(error, OSError) and error.errno in _PASSING:
        return TransientError(f"{name} could not be read: {error.strerror}.")
    if isinstance(error, PermissionError | FileNotFoundError | IsADirectoryError):
        return InputError(
            f"{name} cannot be opened: {error.strerror}. Check the path and its permissions."
        )
    if isinstance(error, _SOFTWARE_FAULTS):
        return PairwatchError(
            f"{name} was not read, because the software that reads it failed ({kind}); the file "
            f"may well be sound. Run: {_UPGRADE}. If it fails again, report it as a bug.",
            detail=detail,
        )
    if (
        kind in _BAD_BYTES
        or isinstance(error, EOFError | zlib.error)
        or "File out of specification" in detail
    ):
        return InputError(
            f"{name} cannot be read: it is damaged, cut short or locked with a password. "
            "Export or copy it again.",
            detail=detail,
        )
    return InputError(
        f"{name} cannot be read: the software that reads it stopped ({kind}), which does not "
        "show whether the file is at fault. Export or copy it again. If it opens in other "
        f"programs, run: {_UPGRADE}; and if it then fails again, report it as a bug.",
        detail=detail,
    )
