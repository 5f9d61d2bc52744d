"""The event's shape, and its way to a played Prefect Cloud. The flow's tests use a real server."""

import json
import logging
from dataclasses import replace
from datetime import datetime, timedelta
from types import SimpleNamespace

import httpx
import pytest
from prefect.client.orchestration import SyncPrefectClient
from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings

from pipelines import steps
from pipelines.demo import write_campaign
from pipelines.publish import events
from pipelines.publish.events import change_event


@pytest.fixture(scope="module")
def outcome(tmp_path_factory):
    folder = tmp_path_factory.mktemp("events")
    return steps.Conductor().conduct(steps.prepare(write_campaign(folder), folder / "out"))


@pytest.fixture
def record(outcome):
    return outcome.changes[0]


def test_an_event_carries_the_record_a_sentence_and_labels_to_match_on(record):
    event = change_event(record, simulated=True)
    assert event.event == "pairwatch.alert.raised"
    assert dict(event.resource.items()) == {
        "prefect.resource.id": f"pairwatch.alert.{record['alert_id']}",
        "prefect.resource.name": "fever",
        "pairwatch.plan": "demo",
        "pairwatch.pair": "fever+myalgia",
        "pairwatch.stratum": "",
        "pairwatch.effect": "fever",
        "pairwatch.basis": "exposed",
        "pairwatch.provisional": "false",
        "pairwatch.simulated": "true",
    }
    assert event.payload["record"] == record
    assert event.payload["text"].startswith("Simulated data. Alert for fever")
    assert change_event(record, simulated=False).payload["text"].startswith("Alert for fever")


def test_a_change_keeps_its_id_and_no_other_change_has_it(record):
    others = [{"alert_id": "0" * 20}, {"revision": 2}, {"run_id": "of a new ledger"}]
    ids = [change_event({**record, **other}, False).id for other in [{}, {}, *others]]
    assert ids[0] == ids[1] and len(set(ids)) == 4


class Cloud:
    """Takes every event, and gives each query the same answer. Its clock moves only by pauses."""

    def __init__(self):
        self.answer = (200, {"events": []})
        self.events, self.queries, self.now = {}, [], 0.0

    def handle(self, request):
        if request.url.path == "/api/events":
            self.events |= {event["id"]: event for event in json.loads(request.content)}
            return httpx.Response(204)
        if request.url.path == "/api/events/filter":
            self.queries.append(json.loads(request.content)["filter"])
            return httpx.Response(self.answer[0], json=self.answer[1])
        return httpx.Response(404)

    def sleep(self, seconds):
        self.now += seconds


@pytest.fixture
def cloud(monkeypatch):
    played = Cloud()
    settings = {"transport": httpx.MockTransport(played.handle)}
    client = SyncPrefectClient("http://127.0.0.1/api", httpx_settings=settings)
    clock = SimpleNamespace(monotonic=lambda: played.now, sleep=played.sleep)
    monkeypatch.setattr(events, "get_client", lambda sync_client: client)
    monkeypatch.setattr(events, "get_run_logger", lambda: logging.getLogger("run"))
    monkeypatch.setattr(events, "time", clock)
    with temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}):
        yield played


def emit(outcome, count):
    many = [{**outcome.changes[0], "alert_id": f"{number:020x}"} for number in range(count)]
    events.emit_changes(replace(outcome, changes=many))


@pytest.mark.parametrize("answer", [(429, {}), (403, {}), (200, {}), (200, {"events": []})])
def test_polls_are_few_and_one_that_fails_leaves_the_events_unconfirmed_but_sent(
    outcome, cloud, caplog, answer
):
    cloud.answer = answer
    emit(outcome, 800)
    assert len(cloud.events) == 800
    assert "accepted 800 alert events, but it is unconfirmed" in caplog.text
    # Prefect Cloud allows a whole account 625 requests a minute.
    assert 0 < len(cloud.queries) <= 20


def test_a_poll_asks_for_a_window_around_its_event(outcome, cloud, caplog):
    cloud.answer = (200, {"events": [{}]})
    emit(outcome, 800)
    assert cloud.queries and "unconfirmed" not in caplog.text
    for query in cloud.queries:
        since, until = (
            datetime.fromisoformat(query["occurred"][end]) for end in ("since", "until")
        )
        occurred = datetime.fromisoformat(cloud.events[query["id"]["id"][0]]["occurred"])
        assert since < occurred < until < since + timedelta(days=7)
