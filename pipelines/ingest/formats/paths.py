"""Finding the files that a plan names."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path

from pipelines.errors import InputError
from pipelines.ingest.formats.archives import is_clutter
from schemas.text import near


def natural(name: str) -> tuple[list[str | int], str]:
    """A sort key that puts day2 before day10."""
    pieces = re.split(r"([0-9]+)", name.casefold())
    return [int(piece) if at % 2 else piece for at, piece in enumerate(pieces)], name


def shown(file: Path, home: Path) -> str:
    """A file's name for users: relative to the plan, unless they share only the root."""
    try:
        common = Path(os.path.commonpath([file, home.absolute()]))
    except ValueError:
        return file.as_posix()
    if common == common.parent:
        return file.as_posix()
    return Path(os.path.relpath(file, home)).as_posix()


def locate(name: str, home: Path) -> Path:
    """The absolute path of a name in the plan, which may have been typed on Windows."""
    path = home.absolute() / os.path.expanduser(name)  # noqa: PTH111 - leaves ~$lock.xlsx alone
    if "\\" in name and not os.path.lexists(path):
        return locate(name.replace("\\", "/"), home)
    # Dropping ".." by its spelling goes astray behind a symbolic link.
    short = Path(os.path.normpath(path))
    return short if os.path.realpath(short) == os.path.realpath(path) else path


def expand(patterns: Iterable[str], home: Path, key: str) -> list[Path]:
    """Every file that the patterns match, once each. A pattern must match something."""
    files: dict[str, Path] = {}
    for pattern in patterns:
        for file in _matches(pattern, home, key):
            files.setdefault(os.path.realpath(file), file)
    return list(files.values())


def _matches(pattern: str, home: Path, key: str) -> list[Path]:
    if re.match(r"[a-zA-Z][a-zA-Z0-9+]+://", pattern):
        raise InputError(
            f"{key} is a URL. Download the file and give its path or, for a database, give "
            "`database` and `query`."
        )
    path = locate(pattern, home)
    if os.path.isfile(path):  # noqa: PTH113 - false, not an error, for an impossible name
        return [path]
    if os.path.isdir(path):  # noqa: PTH112
        raise InputError(
            f"{key} names the folder {pattern}. Name its files with a glob, "
            f'such as "{pattern.rstrip("/")}/*.csv".'
        )
    if re.search(r"[*?[]", pattern):
        spelled = os.path.expanduser(pattern.replace("\\", "/"))  # noqa: PTH111
        # A drop that arrives as .CSV must not be passed over.
        spelled = re.sub(
            r"(?<=\.)[A-Za-z0-9.]+$",
            lambda end: re.sub("[A-Za-z]", lambda c: f"[{c[0].lower()}{c[0].upper()}]", end[0]),
            spelled,
        )
        names = glob.glob(spelled, root_dir=home, recursive=True)  # noqa: PTH207
        found = [locate(name, home) for name in sorted(names, key=natural) if not is_clutter(name)]
        if files := [file for file in found if not file.is_dir()]:
            return files
        raise InputError(
            f"{key} = '{pattern}' matches no file. Paths are relative to the plan's folder, {home}."
        )
    beside = glob.glob("*", root_dir=path.parent)  # noqa: PTH207 - empty for a missing folder
    hint = "".join(f" Did you mean {name}?" for name in near(path.name, beside, most=1))
    raise InputError(
        f"The file {pattern} ({key}) does not exist.{hint} "
        f"Paths are relative to the plan's folder, {home}."
    )
