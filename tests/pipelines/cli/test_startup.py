import subprocess
import sys

import pytest

from pipelines.demo import write_campaign
from tests.campaigns import read_csv
from tests.conftest import ROOT


@pytest.mark.slow
def test_the_command_validates_rows_without_loading_pandas(tmp_path):
    plan = write_campaign(tmp_path)
    with (tmp_path / "doses.csv").open("a") as doses:
        doses.write("LATE,1066-10-14\n")
    command = ["-m", "pairwatch", "run", plan, "--no-prefect", "--out", tmp_path / "out"]
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *command], capture_output=True, text=True, cwd=ROOT
    )
    assert done.returncode == 0 and "polars.dataframe" in done.stderr
    assert "pandas.core" not in done.stderr
    assert [row["value"] for row in read_csv(tmp_path / "out/rejected.csv")] == ["1066-10-14"]
