import platform
import tomllib
from pathlib import Path

import pytest

import pairwatch
from pipelines.errors import InputError

EVENTS = "id,Réaction term\n1,Fièvre\n2,発熱 \U00020b9f\n"


def test_a_file_is_utf8_with_paths_from_its_own_folder(draft):
    Path("real/plans").mkdir(parents=True)
    Path("link").symlink_to("real/plans")
    plan = Path("link/plan.toml")
    assert "link/plan.toml" in draft("events.csv", file=plan, events=EVENTS)
    text = plan.read_bytes().decode().replace("# acceptable =", "acceptable = 0.1")
    assert 'path = "../../events.csv"' in text and '"Fièvre"' in text
    plan.write_bytes(text.replace("# unacceptable =", "unacceptable = 0.3").encode())
    assert pairwatch.analyse(plan).status["cases"].to_list() == [1, 1]


def test_a_file_is_never_overwritten_nor_left_empty(draft):
    Path("plan.toml").write_text("mine")
    with pytest.raises(InputError, match="exists"):
        draft(file=Path("plan.toml"), events=EVENTS)
    assert Path("plan.toml").read_text() == "mine"
    with pytest.raises(InputError, match="cannot be written"):
        draft(file=Path("nowhere/plan.toml"))
    with pytest.raises(InputError, match="does not exist"):
        draft("none.csv", file=Path("new.toml"))
    assert not Path("new.toml").exists()


@pytest.mark.parametrize("console", ["cp437", "cp850", "cp932"])
def test_names_survive_redirection_in_powershell(draft, monkeypatch, console):
    meant = tomllib.loads(draft(events=EVENTS))
    monkeypatch.setattr(platform, "system", lambda: "Windows")
    # PowerShell decodes what a program prints in the console's code page.
    assert tomllib.loads(draft().encode().decode(console, "replace")) == meant
    assert meant["events"]["term"] == "Réaction term"
