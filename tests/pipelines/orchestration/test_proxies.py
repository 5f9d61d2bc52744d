"""The system proxy of Windows and macOS is played as Python reads it there."""

import os
import urllib.request

import pytest

from pipelines.orchestration.proxies import direct_to

SYSTEM_PROXY = """
import sys, urllib.request as urls
system = dict.fromkeys(("http", "https"), sys.argv.pop(1))
urls.getproxies = lambda: urls.getproxies_environment() or system
from pipelines.cli.main import console
console()
"""
PROXY, LOCAL = "http://127.0.0.1:3128", "http://127.0.0.1:4200/api"


@pytest.fixture(autouse=True)
def no_variables(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


@pytest.mark.slow
@pytest.mark.parametrize("configured", [False, True])
def test_a_run_reaches_a_server_on_this_machine(configured, start, plan, closed_port, server):
    variables = {"PREFECT_API_URL": server.url} if configured else {}
    command = start("-c", SYSTEM_PROXY, f"http://127.0.0.1:{closed_port}", "run", plan, **variables)
    assert command.wait() == 0, command.output


def test_the_system_proxy_still_serves_other_hosts_until_the_last_user_leaves(monkeypatch):
    variables = urllib.request.getproxies_environment
    monkeypatch.setattr(urllib.request, "getproxies", lambda: variables() or {"https": PROXY})
    first, second = direct_to(LOCAL), direct_to(LOCAL)
    first.__enter__()
    with second:
        first.__exit__(None, None, None)
        assert variables() == {"https": PROXY, "no": "127.0.0.1"}
    assert variables() == {}


def test_the_users_exceptions_are_kept_and_a_remote_server_changes_nothing(monkeypatch):
    monkeypatch.setenv("HTTP_PROXY", PROXY)
    monkeypatch.setenv("no_proxy", ".example.org")
    before = dict(os.environ)
    with direct_to("http://localhost:4200/api"):
        assert os.environ["no_proxy"] == "localhost,.example.org"
    with direct_to("https://prefect.example.org/api"):
        assert os.environ == before
