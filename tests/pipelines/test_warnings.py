import ast
import json
import re

import pytest

import pairwatch
from pipelines.cli.main import main
from schemas.warning_codes import WARNING_CODES
from tests.conftest import ROOT

PLAN = """
name = "p"
accepted_warnings = {accepted}
[subjects]
path = "s.csv"
id = "id"
[events]
path = "e.csv"
id = "id"
term = "term"
[effects.a]
terms = ["Fever"]
[effects.b]
terms = ["Rsah"]
[effects.c]
terms = ["Cough"]
[[pairs]]
x = "a"
y = "b"
limits = {{ n = 9, k_x = 3, k_y = 3 }}
"""


def plan_accepting(folder, *codes):
    (folder / "s.csv").write_text("id\n1\n2\n3\n")
    (folder / "e.csv").write_text("id,term\n1,Fever\n2,Rash\n")
    (folder / "plan.toml").write_text(PLAN.format(accepted=list(codes)))
    return folder / "plan.toml"


def test_the_source_the_list_and_the_manual_have_the_same_codes():
    used = {
        constant.value
        for file in (ROOT / "pipelines").rglob("*.py")
        for call in ast.walk(ast.parse(file.read_text("utf-8")))
        if isinstance(call, ast.Call) and getattr(call.func, "id", "") == "Notice"
        for constant in ast.walk(call.args[0])
        if isinstance(constant, ast.Constant)
    }
    page = (ROOT / "docs/warnings.md").read_text("utf-8")
    assert sorted(used) == list(WARNING_CODES)
    assert sorted(re.findall(r"^\| `([a-z-]+)` \|.+\|.+\|$", page, re.M)) == list(WARNING_CODES)


def test_an_accepted_warning_leaves_the_terminal_and_the_first_screen_only(tmp_path, capsys):
    plan, out = plan_accepting(tmp_path, "term-never-seen"), tmp_path / "out"
    assert main(["run", str(plan), "--no-prefect", "--out", str(out)]) == 0
    printed = capsys.readouterr().out
    assert "[effect-in-no-pair]" in printed and "Rsah" not in printed
    manifest = json.loads((out / "run.json").read_text("utf-8"))
    assert [notice["text"] for notice in manifest["notices"]] == manifest["warnings"]
    kinds = {notice["code"]: notice["kind"] for notice in manifest["notices"]}
    assert kinds["term-never-seen"] == "unwatched"
    opening, quality = (out / "report.html").read_text("utf-8").split('<section id="quality">')
    assert "never seen" not in opening and "never seen" in quality
    assert {notice.code for notice in pairwatch.analyse(plan).notices} == set(kinds)


def test_accepted_gaps_are_not_called_no_gap(tmp_path):
    plan = plan_accepting(tmp_path, "term-never-seen", "effect-in-no-pair")
    page = (pairwatch.run(plan, out=tmp_path / "out").out / "report.html").read_text("utf-8")
    assert "2 known gaps" in page and "No gap found" not in page


def test_an_unknown_code_is_refused_with_the_nearest(tmp_path):
    with pytest.raises(pairwatch.InputError, match="the nearest is 'term-never-seen'"):
        pairwatch.load_plan(plan_accepting(tmp_path, "term-not-seen"))
