"""Turn what a database driver raises into an error that says whether a retry can help."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy.exc import DBAPIError

from pipelines.errors import InputError, PairwatchError, TransientError
from pipelines.ledger.address import Address

_SQLITE_PASSING = ("FULL", "IOERR", "BUSY", "LOCKED", "NOMEM", "PROTOCOL", "INTERRUPT")
_SQLITE_DENIED = ("CANTOPEN", "READONLY", "PERM", "AUTH")
# SQLSTATE classes: connection, rolled back, out of resources, in use, shut down, I/O, read-only.
_POSTGRES_PASSING = ("08", "40", "53", "55", "57", "58", "25006", "25P03")
_POSTGRES_DENIED = ("28", "3D", "3F", "42501", "22P05")
# libpq gives no SQLSTATE for a connection that the server turns down.
_LOGIN_DENIED = (
    "authentication failed",
    "does not exist",
    "no password supplied",
    "pg_hba.conf",
    "permission denied",
    "invalid ",
)
_FILE_DENIED = (errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOTDIR, errno.EEXIST, errno.EISDIR)


class DamageError(Exception):
    """The ledger's rows contradict each other."""


@contextmanager
def explained(address: Address) -> Iterator[None]:
    """The cause is dropped from the chain, since a driver's text may quote the URL."""
    try:
        yield
    except DBAPIError as error:
        raise _of_driver(address, error) from None
    except DamageError as error:
        raise _damaged(address, str(error)) from None
    except OSError as error:
        make = _denied if error.errno in _FILE_DENIED else _passing
        raise make(address, error.strerror or type(error).__name__) from None


def _of_driver(address: Address, error: DBAPIError) -> PairwatchError:
    cause = address.scrub(str(error.orig).partition("\n")[0])
    if address.file:
        code = getattr(error.orig, "sqlite_errorname", "").removeprefix("SQLITE_")
        if code == "NOTADB":
            return InputError(
                f"{address.shown} is not a Pairwatch ledger, or is damaged: {cause}. "
                "Check --ledger, or restore the file from a backup."
            )
        passing, denied = code.startswith(_SQLITE_PASSING), code.startswith(_SQLITE_DENIED)
    elif code := getattr(error.orig, "sqlstate", None) or "":
        passing, denied = code.startswith(_POSTGRES_PASSING), code.startswith(_POSTGRES_DENIED)
    else:
        denied = any(words in str(error.orig) for words in _LOGIN_DENIED)
        passing = not denied
    return (_passing if passing else _denied if denied else _damaged)(address, cause)


def _passing(address: Address, cause: str) -> PairwatchError:
    return TransientError(
        f"The ledger {address.shown} is not available: {cause}. "
        "Nothing is lost; run again when the disk has room and the database answers."
    )


def _denied(address: Address, cause: str) -> PairwatchError:
    remedy = (
        "Check the path, and that this user may write to the file and its folder."
        if address.file
        else "Check the URL, that the database and schema exist, and this user's rights in them."
    )
    return InputError(f"The ledger {address.shown} cannot be used: {cause}. {remedy}")


def _damaged(address: Address, cause: str) -> PairwatchError:
    return InputError(
        f"The ledger {address.shown} is damaged: {cause}. Restore it from a backup. "
        "A new --ledger and --out would start afresh, and raise every standing alert again."
    )
