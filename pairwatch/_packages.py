"""Telling our top-level packages from a project's own of the same name, without importing any."""

import importlib.util
import sys
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

_NAMES = ("pipelines", "schemas", "sequential_core")
_ROOT = Path(__file__).parent.parent


def _foreign(name: str, spec: ModuleSpec | None) -> Path | None:
    """A folder with no `__init__.py` has no origin, and hides nothing."""
    if spec is None or spec.origin is None:
        return None
    file = Path(spec.origin).absolute()
    if file.resolve() == (_ROOT / name / "__init__.py").resolve():
        return None
    return file.parent if spec.submodule_search_locations else file


def hiding_paths() -> list[Path]:
    """What `import` would find in place of our packages."""
    return [path for name in _NAMES if (path := _foreign(name, importlib.util.find_spec(name)))]


def refuse_hidden() -> None:
    if paths := hiding_paths():
        raise ImportError(
            f"Pairwatch's own package of the same name is hidden by {' and '.join(map(str, paths))}"
            ". Rename yours or move it into a package, or start Python where it is not on the "
            "import path. The `pairwatch` command works here as it is."
        )


def put_ours_first() -> None:
    """Move the folders that hide ours to the end of the path, which scheduled runs inherit."""
    sys.path.sort(
        key=lambda folder: any(_foreign(n, PathFinder.find_spec(n, [folder])) for n in _NAMES)
    )


@cache
def load_apart(file: str) -> ModuleType:
    """Run one self-contained file of `pipelines`, and leave that name free."""
    spec = importlib.util.spec_from_file_location(__name__, _ROOT / "pipelines" / file)
    assert spec and spec.loader
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
