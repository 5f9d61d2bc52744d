import re

import pytest

from pipelines import prefect_internals
from pipelines.prefect_internals import internal
from tests.conftest import ROOT
from tests.pipelines.orchestration.runs import pairwatch

PUBLIC = {
    "prefect", "prefect.artifacts", "prefect.blocks.system", "prefect.cache_policies",
    "prefect.client.orchestration", "prefect.context", "prefect.events", "prefect.futures",
    "prefect.logging", "prefect.runner", "prefect.schedules", "prefect.settings",
    "prefect.types.entrypoint",
}  # fmt: skip
pytestmark = pytest.mark.slow


def test_only_prefects_public_modules_are_imported():
    source = "".join(file.read_text("utf-8") for file in (ROOT / "pipelines").rglob("*.py"))
    assert set(re.findall(r"^ *(?:from|import) (prefect\b[\w.]*)", source, re.MULTILINE)) <= PUBLIC


def test_the_version_that_the_error_advises_is_the_tested_one():
    advised = f"prefect=={prefect_internals._KNOWN_TO_WORK}"
    assert advised in (ROOT / "constraints.txt").read_text().split()


def test_a_name_that_is_gone_is_told_before_anything_is_recorded(client, plan, monkeypatch, capfd):
    with monkeypatch.context() as later_prefect:
        later_prefect.delattr(internal("prefect.events.worker"), "EventsWorker")
        assert pairwatch("run", plan, "--out", "out") == 1
    assert re.search("needs prefect.events.worker.*install prefect==", capfd.readouterr().err)
    assert not (plan.parent.parent / "out").exists()


def test_so_is_one_that_only_the_servers_process_needs(start, plan, tmp_path):
    (tmp_path / "site").mkdir()
    gone = "import sys; sys.modules['prefect.server.api.server'] = type(sys)('emptied')"
    (tmp_path / "site" / "sitecustomize.py").write_text(gone)
    command = start("-m", "pairwatch", "run", plan, PYTHONPATH=f"{tmp_path / 'site'}:{ROOT}")
    assert command.wait() == 1
    assert "pairwatch: Pairwatch needs prefect.server.api.server:create_app" in command.output
