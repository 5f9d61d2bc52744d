"""Writing a simulated campaign without overwriting anything of the user's."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from pipelines.errors import InputError


def as_csv(header: str, rows: Iterable[Sequence[object]]) -> str:
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def write_files(folder: Path, plan: str, doses: str, events: str) -> Path:
    """Give the plan's path."""
    files = {"plan.toml": plan, "doses.csv": doses, "events.csv": events}
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give the demo a folder: pairwatch demo DIR.")
    for name, text in files.items():
        if (folder / name).exists() and (folder / name).read_bytes() != text.encode():
            raise InputError(
                f"{folder / name} exists and is not the demo's own, so it is left as it is. "
                "Give the demo an empty folder: pairwatch demo DIR."
            )
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (folder / name).write_bytes(text.encode())
    return folder / "plan.toml"
