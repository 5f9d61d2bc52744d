"""Where a plan's outputs and ledger are, the same for every command."""

import os
import re
from pathlib import Path

from pipelines.errors import InputError
from pipelines.ledger.ledger import Ledger
from schemas.plan import Plan


def default_out(plan: Plan) -> Path:
    """pairwatch-out/NAME, with whatever would lead out of that folder replaced."""
    return Path("pairwatch-out", re.sub(r'[\x00-\x1f/\\:*?"<>|]|^\.', "_", plan.name))


def locate(
    plan: Plan, out: str | os.PathLike[str] | None, ledger: str | Path | None
) -> tuple[Path, Ledger]:
    """The output folder and the ledger for `--out` and `--ledger`. Creates neither."""
    folder = Path(out or default_out(plan)).absolute()
    if any(path.exists() and not path.is_dir() for path in (folder, *folder.parents)):
        raise InputError(f"The output folder {folder} is, or lies in, a file. Choose another.")
    return folder, Ledger(ledger or os.environ.get("PAIRWATCH_LEDGER") or folder / "ledger.sqlite")
