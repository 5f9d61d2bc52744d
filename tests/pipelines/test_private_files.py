"""Windows is played here: `icacls` is answered as its manual and its listings describe."""

import os
import stat
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

from pipelines import private_files
from pipelines.private_files import make_private_file, make_private_folder
from pipelines.publish.atomic import replacing

NAMES = {"*S-1-3-4": "EIGENTÜMERRECHTE", "*S-1-5-18": "SYSTEM", "*S-1-5-32-544": "Administratoren"}


class Drive:
    def __init__(self):
        self.entries = ["Benutzer:(I)(RX)", "SYSTEM:(I)(F)", "Administratoren:(I)(F)", "Ann:(I)(F)"]
        self.has_access_lists = True
        self.sizes = []

    def run(self, command, **_):
        program, path, *options = command
        assert program.name == "icacls.exe"
        self.sizes.append(path.stat().st_size)
        if "/inheritance:r" in options:
            self.entries = [entry for entry in self.entries if "(I)" not in entry]
        for who, _, rights in (option.partition(":") for option in options if option[0] == "*"):
            self.entries.append(f"{NAMES[who]}:{rights[:-1]}({rights[-1]})")
        listed = self.entries if self.has_access_lists else ["No permissions are set."]
        return subprocess.CompletedProcess(command, 0, "\n".join(listed).encode("cp850"))


@pytest.fixture
def windows(monkeypatch):
    drive = Drive()
    monkeypatch.setattr(private_files, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(subprocess, "run", drive.run)
    return drive


def test_new_and_existing_places_are_closed_whatever_the_umask(tmp_path, caplog):
    (tmp_path / "old").write_text("kept")
    before = os.umask(0)
    try:
        assert make_private_folder(tmp_path / "a" / "b")
        assert make_private_file(tmp_path / "new") and make_private_file(tmp_path / "old")
    finally:
        os.umask(before)
    modes = [stat.S_IMODE((tmp_path / name).stat().st_mode) for name in ("a/b", "new", "old")]
    assert modes == [0o700, 0o600, 0o600]
    assert (tmp_path / "old").read_text() == "kept" and not caplog.text


def test_on_windows_a_private_output_is_closed_before_it_is_written(tmp_path, windows, caplog):
    with replacing(tmp_path) as staged:
        staged.path("rejected.csv", private=True).write_text("S1")
    assert windows.entries == [f"{name}:(F)" for name in NAMES.values()]
    assert set(windows.sizes) == {0} and not caplog.text


def test_on_windows_a_folder_passes_its_list_to_its_files(tmp_path, windows):
    assert make_private_folder(tmp_path / "cache")
    assert windows.entries == [f"{name}:(OI)(CI)(F)" for name in NAMES.values()]


@pytest.mark.parametrize("drive", ["FAT", "a share that grants access itself"])
def test_a_windows_drive_that_stays_open_is_warned_of_once(tmp_path, windows, caplog, drive):
    windows.has_access_lists = drive != "FAT"
    windows.entries.append("Jeder:(F)")
    assert not make_private_file(tmp_path / "a") and not make_private_file(tmp_path / "b")
    (message,) = caplog.messages
    assert str(tmp_path) in message and "could not close them" in message


def test_a_drive_that_ignores_modes_is_warned_of(tmp_path, monkeypatch, caplog):
    tmp_path.chmod(0o755)
    monkeypatch.setattr(Path, "chmod", lambda *_: None)
    assert not make_private_folder(tmp_path)
    assert "could not close them" in caplog.text
