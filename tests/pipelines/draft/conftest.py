from argparse import Namespace
from pathlib import Path

import pytest

from pipelines.cli import init


@pytest.fixture
def draft(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*names, file=None, encoding="utf-8", **files):
        for name, text in files.items():
            Path(f"{name}.csv").write_bytes(text.encode(encoding))
        assert init.main(Namespace(files=[Path(name) for name in names or ["."]], file=file)) == 0
        return capsys.readouterr().out

    return run
