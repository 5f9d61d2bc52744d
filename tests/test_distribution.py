"""The package as a user installs it, away from the checkout."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.campaigns import read_csv
from tests.conftest import ROOT

pytestmark = pytest.mark.slow


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel(tmp_path):
    call(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    return next(tmp_path.glob("*.whl"))


def git_url(tmp_path):
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("this is not a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_the_installed_package_runs_the_demo(source, tmp_path):
    site, work = tmp_path / "site", tmp_path / "work"
    work.mkdir()
    flags = ("--no-deps", "--no-index", "--no-build-isolation", "--target", site)
    call(sys.executable, "-m", "pip", "install", *flags, source(tmp_path))
    away = {"cwd": work, "env": os.environ | {"PYTHONPATH": str(site)}}
    packages = "pairwatch, pipelines, schemas, sequential_core"
    homes = call(sys.executable, "-c", f"import {packages}; print({packages})", **away)
    assert homes.count(str(site)) == 4

    call(sys.executable, site / "bin" / "pairwatch", "demo", "--no-prefect", **away)
    (alert,) = read_csv(work / "pairwatch-demo/pairwatch-out/demo/alerts.csv")
    assert alert["effect"] == "fever"
    assert (site / "schemas/alert.schema.json").is_file()
