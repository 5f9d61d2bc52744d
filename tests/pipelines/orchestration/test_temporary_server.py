"""Whole processes with no server configured."""

import os
import signal

import pytest

from pipelines.ledger import Ledger
from tests.pipelines.orchestration.runs import database_text, until

pytestmark = pytest.mark.slow
RUN = ("-m", "pairwatch", "run")


def test_the_command_and_the_imported_flow_at_once_on_a_new_database(
    start, plan, tmp_path, own_home, closed_port
):
    home = tmp_path / "home" if (own_home / "prefect.db").exists() else own_home
    proxy = {"http_proxy": f"http://127.0.0.1:{closed_port}", "no_proxy": "", "NO_PROXY": ""}
    command = start(*RUN, plan, "--out", "first", home=home, **proxy)
    script = (
        "import sys, pairwatch\n"
        "print('raised', [pairwatch.surveillance(sys.argv[1], 'second').raised for _ in 'ab'])"
    )
    imported = start("-c", script, plan, home=home)
    both = command, imported
    # Either may be done before the other has begun, so both are watched for their server.
    until(lambda: not [e for e in both if not e.children() and e.process.poll() is None])

    for each in both:
        assert each.wait() == 0, each.output
        assert "Traceback" not in each.output and "Error" not in each.output
        assert len(each.children()) == 1 and not each.alive()
    assert command.output.endswith("Files: first (start with report.html)\n")
    assert " | " not in command.output
    assert "raised [1, 0]" in imported.output
    rows = database_text(home).splitlines()
    tasks = [row for row in rows if row.startswith('INSERT INTO "task_run" ')]
    assert sum("'announce-" in row and "'COMPLETED'" in row for row in tasks) == 3


@pytest.mark.parametrize(
    ("stop", "at", "status"),
    [
        (signal.SIGINT, "Starting a temporary", 130),
        (signal.SIGINT, "waiting for it", 130),
        (signal.SIGTERM, "waiting for it", 143),
        (signal.SIGKILL, "waiting for it", -9),
    ],
)
def test_a_stopped_command_leaves_nothing_running(stop, at, status, start, plan, tmp_path):
    ledger = tmp_path / "ledger.sqlite"
    with Ledger(ledger).exclusive("demo"):
        command = start(*RUN, plan, "--ledger", ledger)
        command.await_text(at)
        until(command.children)
        assert until(command.listens_on) == {"127.0.0.1"}
        os.killpg(command.process.pid, stop)
        assert command.wait() == status, command.output
    if stop == signal.SIGKILL:
        until(lambda: not command.alive())
    assert not command.alive()
    assert "Traceback" not in command.output and "Crash" not in command.output


def test_a_server_that_cannot_start_is_a_short_error(start, plan, tmp_path):
    (tmp_path / "home").mkdir()
    (tmp_path / "home" / "prefect.db").write_text("not a database" * 100)
    command = start(*RUN, plan, home=tmp_path / "home")
    assert command.wait() == 1
    assert "--no-prefect" in command.output and "not a database" in command.output
    assert len(command.output.splitlines()) <= 4 and not command.alive()
