"""The examples in the README and under docs/ run, and say what the product says.

A `python` block is run in a folder that holds the demo. A `toml` block that starts with `name =`
is a whole plan. A block whose first line is marked `title="FILE"` is written to that file. In a
`console` block each `$ pairwatch ...` is run, and must print the lines under it; `...` is any text.
"""

import re
import shlex
import subprocess
import sys
import tomllib

import pytest

from pipelines.cli.main import main
from pipelines.demo import write_campaign
from pipelines.planfile import parse_plan
from schemas import outputs
from schemas.effects import Effect
from schemas.plan import Limits, Pair, Plan, Webhook
from schemas.sources import Events, Subjects
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```$', re.M | re.S)


def run_console(block, capsys):
    for example in re.split(r"^\$ ", block, flags=re.M)[1:]:
        command, *expected = example.splitlines()
        program, *arguments = shlex.split(command)
        assert program == "pairwatch"
        assert main(arguments) in (0, 3), capsys.readouterr().err
        printed = " ".join(capsys.readouterr().out.split())
        for line in expected:
            pieces = (re.escape(piece.strip()) for piece in " ".join(line.split()).split("..."))
            assert re.search(".*".join(pieces), printed), (
                f"{command} did not print: {line}\n{printed}"
            )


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


@pytest.mark.parametrize("section", [Plan, Subjects, Events, Effect, Pair, Limits, Webhook])
def test_every_plan_key_is_documented(section):
    text = "".join(
        (ROOT / "docs" / f"{p}.md").read_text("utf-8") for p in ("plan", "inputs", "webhook")
    )
    assert [key for key in section.model_fields if not re.search(rf"[`\[]{key}[`\].]", text)] == []


@pytest.mark.parametrize("name", ["ALERTS", "STATUS", "ESTIMATES", "REJECTED"])
def test_every_output_column_is_documented(name):
    text = (ROOT / "docs/outputs.md").read_text("utf-8")
    assert [column for column in getattr(outputs, name).columns if f"`{column}`" not in text] == []
