"""Files and folders that only their owner can read, for whatever holds subjects' ids."""

import contextlib
import functools
import logging
import os
import subprocess
import sys
from pathlib import Path

# The owner, the system and its administrators: whom Python gives a private folder on Windows.
_TRUSTED = ("*S-1-3-4", "*S-1-5-18", "*S-1-5-32-544")
_log = logging.getLogger("pairwatch")


def make_private_file(path: Path) -> bool:
    """Create the file if need be, and close it to other users. Write to it only afterwards.

    Where the drive cannot do that, this logs a warning and returns False.
    """
    path.touch(0o600)
    return _restrict(path, 0o600) or _warn(path.absolute().parent)


def make_private_folder(path: Path) -> bool:
    """The same for a folder, and so for all that is then written in it."""
    path.mkdir(0o700, parents=True, exist_ok=True)
    return _restrict(path, 0o700) or _warn(path.absolute())


def _restrict(path: Path, mode: int) -> bool:
    """The result is read back, as FAT and some network drives accept a change and ignore it."""
    if sys.platform == "win32":
        return _restrict_on_windows(path)
    with contextlib.suppress(OSError):
        path.chmod(mode)
    return not path.stat().st_mode & 0o077


def _restrict_on_windows(path: Path) -> bool:
    """Windows ignores modes: a new file takes the access list of its folder."""
    icacls = [Path(os.environ.get("SYSTEMROOT", "C:/Windows"), "System32", "icacls.exe"), path]
    rights = "(OI)(CI)F" if path.is_dir() else "F"
    change = ["/inheritance:r", "/grant:r", *(f"{who}:{rights}" for who in _TRUSTED)]
    try:
        subprocess.run([*icacls, *change], capture_output=True, check=True, timeout=60)
        listed = subprocess.run(icacls, capture_output=True, check=True, timeout=60).stdout
    except (OSError, subprocess.SubprocessError):
        return False
    # Each entry is NAME:(RIGHTS), with the name in the user's language.
    return listed.count(b":(") == len(_TRUSTED)


@functools.cache
def _warn(folder: Path) -> bool:
    _log.warning(
        "Files in %s can hold subjects' ids, and its drive could not close them to other users. "
        "Limit who can open that folder, or use another.",
        folder,
    )
    return False
