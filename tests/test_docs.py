"""The examples in the README and under docs/ run, and say what the product says.

A `python` block is run in a folder that holds the demo. A `toml` block that starts with `name =`
is a whole plan. A block whose first line is marked `title="FILE"` is written to that file. In a
`console` block each `$ pairwatch ...` is run, and must print the lines under it; `...` is any text.
"""

import os
import re
import shlex
import subprocess
import sys
import tomllib

import pytest

from pipelines.cli.main import main
from pipelines.demo import write_campaign
from pipelines.planfile import parse_plan
from schemas.baselines import Background, Control
from schemas.conditions import Condition
from schemas.descriptions import DESCRIPTIONS
from schemas.effects import Effect
from schemas.outputs import ALERTS, ESTIMATES, REJECTED, STATUS
from schemas.plan import Limits, Pair, Plan, Webhook
from schemas.reviews import REVIEWS
from schemas.sources import Events, Subjects
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```$', re.M | re.S)


def run_console(block, capsys):
    for example in re.split(r"^\$ ", block, flags=re.M)[1:]:
        command, *expected = example.splitlines()
        program, *arguments = shlex.split(command)
        if program == "cd":
            os.chdir(*arguments)
            continue
        assert program == "pairwatch"
        assert main(arguments) in (0, 3), capsys.readouterr().err
        printed = " ".join(capsys.readouterr().out.split())
        for line in expected:
            pieces = (re.escape(piece.strip()) for piece in " ".join(line.split()).split("..."))
            assert re.search(".*".join(pieces), printed), (
                f"{command} did not print: {line}\n{printed}"
            )


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_campaign(tmp_path / "pairwatch-demo")
    text, program = page.read_text("utf-8"), []
    for language, title, block in BLOCK.findall(text):
        if title:
            (tmp_path / title).write_text(block, "utf-8")
        if language == "toml":
            table = tomllib.loads(block)
            if block.startswith("name ="):
                assert parse_plan(table).pairs
        elif language == "console":
            run_console(block, capsys)
        elif language == "python":
            program.append(block)
    if program:
        (tmp_path / "examples.py").write_text("\n".join(program), "utf-8")
        done = subprocess.run([sys.executable, "examples.py"], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", BLOCK.sub("", text)):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize(
    "section",
    [Plan, Subjects, Events, Effect, Pair, Limits, Webhook, Background, Control, Condition],
)
def test_every_plan_key_is_documented(section):
    text = "".join(
        (ROOT / "docs" / f"{p}.md").read_text("utf-8")
        for p in ("plan", "inputs", "webhook", "baselines")
    )
    keys = [field.alias or name for name, field in section.model_fields.items()]
    assert [key for key in keys if not re.search(rf"[`\[]{key}[`\].]|\n{key} = ", text)] == []


@pytest.mark.parametrize(
    "table",
    [ALERTS, STATUS, ESTIMATES, REJECTED, DESCRIPTIONS, REVIEWS],
    ids=lambda table: table.name,
)
def test_every_output_column_is_documented(table):
    text = (ROOT / "docs/outputs.md").read_text("utf-8")
    assert [column for column in table.columns if f"`{column}`" not in text] == []


def test_the_files_that_the_architecture_page_names_exist():
    text = (ROOT / "docs/architecture.md").read_text("utf-8")
    paths = re.findall(r"`((?:pipelines|schemas|sequential_core)/[\w/.]*)`", text)
    assert len(paths) > 10 and [path for path in paths if not (ROOT / path).exists()] == []
