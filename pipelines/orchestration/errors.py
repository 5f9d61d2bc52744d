"""What Prefect may learn of a failure. It stores every exception's text, causes included."""

import errno
import os
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from polars.exceptions import PanicException

from pipelines.errors import InputError, PairwatchError, TransientError

_T = TypeVar("_T")
_PASSING = frozenset(
    getattr(errno, name, None)
    for name in (
        "EAGAIN", "EBUSY", "ECONNABORTED", "ECONNREFUSED", "ECONNRESET", "EDQUOT", "EHOSTDOWN",
        "EHOSTUNREACH", "EINTR", "EIO", "EMFILE", "ENETDOWN", "ENETRESET", "ENETUNREACH", "ENFILE",
        "ENOLCK", "ENOMEM", "ENOSPC", "ESTALE", "ETIMEDOUT",
    )
) - {None}  # fmt: skip


def stand_in(error: BaseException) -> PairwatchError:
    """A new error of the same import, with no detail, no cause and no library's text."""
    for kind in (InputError, TransientError, PairwatchError):
        if isinstance(error, kind):
            return kind(str(error))
    if isinstance(error, OSError) and error.errno and error.errno in errno.errorcode:
        text = os.strerror(error.errno) + (f": {error.filename}" if error.filename else "")
        return TransientError(text) if error.errno in _PASSING else PairwatchError(text)
    places = (
        f"{Path(frame.filename).name}:{frame.lineno}"
        for frame in traceback.extract_tb(error.__traceback__)[-4:]
    )
    # polars reports a fault of the disk as a bare OSError with no number.
    passing = type(error) is OSError or isinstance(error, TimeoutError | ConnectionError)
    return (TransientError if passing else PairwatchError)(
        f"{type(error).__name__} at {' > '.join(places)}. Its text may quote the data, so it is "
        "shown only on the standard error of the process that ran this."
    )


def guarded(work: Callable[[], _T], keep: Callable[[BaseException, PairwatchError], None]) -> _T:
    """Do the work. If it fails, give `keep` the error and its stand-in, and raise the stand-in."""
    try:
        return work()
    except (Exception, PanicException) as error:
        told = stand_in(error)
        keep(error, told)
    # Raised out here, or the original would travel with it as __context__.
    raise told
