"""Inside a project that has a `pipelines` or `schemas` of its own. test_serve.py serves in one."""

import os
import subprocess
import sys

import pytest

import pipelines
from tests.conftest import ROOT

pytestmark = pytest.mark.slow


@pytest.fixture(params=["pipelines/__init__.py", "schemas.py"])
def own(request, tmp_path):
    """The path that hides ours."""
    file = tmp_path / request.param
    file.parent.mkdir(exist_ok=True)
    file.write_text("print('theirs')")
    return tmp_path / request.param.split("/")[0]


def python(folder, *args):
    """The project is on the path twice: as the current folder, and by PYTHONPATH."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (folder, ROOT)))}
    command = [sys.executable, *args]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_prefect_loads_the_plugin_and_the_project_keeps_its_names(own):
    script = (
        "import prefect.plugins\n"
        "ours = prefect.plugins.load_prefect_collections()['pairwatch']\n"
        "print(ours.__version__, issubclass(ours.InputError, ours.PairwatchError))\n"
        f"import {own.stem}"
    )
    done = python(own.parent, "-c", script)
    assert done.stdout.split() == [pipelines.__version__, "True", "theirs"], done.stderr


def test_the_api_names_what_hides_it_and_the_remedy(own):
    done = python(own.parent, "-c", "from pairwatch import analyse")
    assert f"is hidden by {own}. Rename yours" in done.stderr and not done.stdout


def test_the_command_works(own):
    done = python(own.parent, "-m", "pairwatch", "demo", "--no-prefect")
    assert done.returncode == 0 and "theirs" not in done.stdout, done.stderr


def test_a_folder_of_data_by_such_a_name_hides_nothing(tmp_path):
    (tmp_path / "schemas").mkdir()
    script = "import os, pairwatch; print(os.environ['DO_NOT_TRACK'], pairwatch.load_plan.__name__)"
    assert (
        python(tmp_path, "-c", f"import os; del os.environ['DO_NOT_TRACK']; {script}").stdout
        == "1 load_plan\n"
    )
