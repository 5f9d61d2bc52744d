"""Turn what a database driver raises into an error that says whether a retry can help."""

import errno
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from sqlalchemy.exc import DBAPIError

from pipelines.errors import InputError, PairwatchError, TransientError
from pipelines.ledger.address import Address

SHOWN = 5
"""How many of a list a message names."""

_SQLITE_PASSING = ("FULL", "IOERR", "BUSY", "LOCKED", "NOMEM", "PROTOCOL", "INTERRUPT")
_SQLITE_DENIED = ("CANTOPEN", "READONLY", "PERM", "AUTH")
# SQLSTATE classes: connection, rolled back, out of resources, in use, shut down, I/O, read-only.
_POSTGRES_PASSING = ("08", "40", "53", "55", "57", "58", "25006", "25P03")
_POSTGRES_DENIED = ("28", "3D", "3F", "42501", "22P05")
# Corrupt data or index, a lost table or column, and stored text that is not of its type.
_POSTGRES_DAMAGED = ("XX001", "XX002", "42P01", "42703", "22P02")
# SQLite has one code for a lost table or column, and for whatever it has no code for.
_SQLITE_LOST = ("no such table", "no such column", "has no column named", "malformed JSON")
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


def first_few(items: Sequence[str], separator: str = ", ") -> str:
    more = [f"and {len(items) - SHOWN:,} more"] if len(items) > SHOWN else []
    return separator.join([*items[:SHOWN], *more])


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
        damaged = code.startswith("CORRUPT") or any(words in cause for words in _SQLITE_LOST)
    elif code := getattr(error.orig, "sqlstate", None) or "":
        passing, denied = code.startswith(_POSTGRES_PASSING), code.startswith(_POSTGRES_DENIED)
        damaged = code in _POSTGRES_DAMAGED
    else:
        denied = any(words in str(error.orig) for words in _LOGIN_DENIED)
        passing, damaged = not denied, False
    make = _passing if passing else _denied if denied else _damaged if damaged else _unknown
    return make(address, cause)


def _unknown(address: Address, cause: str) -> PairwatchError:
    return PairwatchError(
        f"The database of the ledger {address.shown} gave an error that Pairwatch does not know: "
        f"{cause}. That step was undone. Keep the ledger, put the cause right, and run again."
    )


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
