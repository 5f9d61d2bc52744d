"""The files of a preset: finding them in a folder, loose or zipped."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from pipelines.errors import InputError
from pipelines.ingest.formats.archives import Member, is_clutter, members_of
from pipelines.ingest.formats.errors import reading
from pipelines.ingest.formats.paths import expand, locate, natural, shown
from schemas.plan import Plan


@dataclass(frozen=True)
class PresetFile:
    """A file of a preset: which of its tables it is, and of which year or quarter."""

    kind: str
    period: str
    member: Member


def folder_files(plan: Plan) -> list[Path]:
    """Every file under the plan's `folder`, which may itself be a zip."""
    if plan.folder is None:
        raise InputError(f"The {plan.preset} preset needs `folder`: where its files are. Add it.")
    folder = locate(plan.folder, plan.home)
    with reading(plan.folder):
        if folder.is_file():
            return [folder]
        if not folder.is_dir():
            raise InputError(
                f"The folder {plan.folder} does not exist. Paths are relative to the plan's "
                f"folder, {plan.home}."
            )
        return files_under(folder)


def files_under(folder: Path) -> list[Path]:
    def fail(error: OSError) -> None:
        raise error

    files, seen = [], set()
    for parent, folders, names in os.walk(folder, onerror=fail, followlinks=True):
        seen.add(os.path.realpath(parent))
        folders[:] = [
            name
            for name in folders
            if not is_clutter(name) and os.path.realpath(Path(parent, name)) not in seen
        ]
        files += [Path(parent, name) for name in names if not is_clutter(name)]
    return sorted(files, key=lambda file: natural(str(file)))


def find_pieces(files: Iterable[Path], home: Path, pattern: re.Pattern[str]) -> list[PresetFile]:
    """The files, and files in zips, whose names match; the pattern names `kind` and `period`."""
    pieces = []
    for file in files:
        name = file.name.lower()
        if name.endswith(".zip") or pattern.fullmatch(name.removesuffix(".gz")):
            for member in members_of(file, shown(file, home)):
                if match := pattern.fullmatch(member.filename.lower()):
                    pieces.append(
                        PresetFile(match["kind"], match.groupdict().get("period") or "", member)
                    )
    return pieces


def periodic_pieces(plan: Plan, pattern: re.Pattern[str]) -> list[PresetFile]:
    """The pieces in the plan's `path` keys, or without those in its folder."""
    paths = [path for table in (plan.subjects, plan.events) if table for path in table.path]
    files = expand(paths, plan.home, "`path`") if paths else folder_files(plan)
    return find_pieces(files, plan.home, pattern)


def complete_periods(
    pieces: list[PresetFile], kinds: dict[str, str], plan: Plan, example: str
) -> list[PresetFile]:
    """One piece of each kind for each period. `kinds` spells each file's name around a {}."""
    periods = sorted({piece.period for piece in pieces})
    if not periods:
        raise InputError(
            f"The {plan.preset} preset finds no files such as {example} in "
            f"{plan.folder or '`path`'}, loose or zipped. Check `folder`."
        )
    chosen = []
    for period in periods:
        for kind, spelling in kinds.items():
            copies = [p for p in pieces if (p.kind, p.period) == (kind, period)]
            name = spelling.format(period.upper())
            if not copies:
                raise InputError(f"{name} is missing. Add it, or remove the rest of that period.")
            # A zip left beside its unpacked files is usual; two downloads are not.
            if len({piece.member.size for piece in copies}) > 1:
                raise InputError(
                    f"{name} is there in different versions: "
                    f"{', '.join(piece.member.name for piece in copies)}. Keep one."
                )
            chosen.append(min(copies, key=lambda piece: piece.member.entry is not None))
    return chosen
