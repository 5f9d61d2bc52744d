"""Events and artifacts, as a real server receives them."""

import asyncio
import json
import re
import uuid
from dataclasses import replace

import httpx
import pytest
from prefect import flow
from prefect.automations import Automation, DoNothing, EventTrigger
from prefect.blocks.system import Secret
from prefect.client.schemas.filters import ArtifactFilter
from prefect.settings import get_current_settings

import pairwatch
from pipelines import steps
from pipelines.demo.bad_lot import write_bad_lot
from pipelines.errors import TransientError
from pipelines.flows import surveillance
from pipelines.ledger import Ledger
from pipelines.publish import events
from tests.pipelines.ledger import receiver as receiving
from tests.pipelines.orchestration.runs import database_text, latest_run, until

pytestmark = pytest.mark.slow
receiver = receiving.receiver


@pytest.fixture
def name(plan):
    """The plan gets a name of its own, by which its events are told from other tests'."""
    own = f"plan-{uuid.uuid4().hex[:8]}"
    plan.write_text(plan.read_text().replace('name = "demo"', f'name = "{own}"'))
    return own


def page(client, **query):
    return client.request("POST", "/events/filter", json={"filter": query}).json()


def of_plan(client, name):
    return page(client, resource={"labels": {"pairwatch.plan": name}}, order="ASC")


def artifacts(client):
    own = ArtifactFilter(flow_run_id={"any_": [latest_run(client).id]})
    return {artifact.type: artifact for artifact in client.read_artifacts(artifact_filter=own)}


def test_each_change_is_an_event_and_the_artifacts_follow(client, plan, name):
    assert surveillance(plan, dry_run=True).raised == 1
    assert {artifact.key for artifact in artifacts(client).values()} == {None}

    out = surveillance(plan).out
    first_run, shown = latest_run(client), artifacts(client)
    assert shown["markdown"].key == f"pairwatch-{name}-summary"
    assert "Alert for fever" in shown["markdown"].data
    assert [row["Cases"] for row in json.loads(shown["table"].data)] == ["65"]

    surveillance(plan)
    reports = plan.parent / "events.csv"
    reports.write_text(reports.read_text().replace("Pyrexia", "Headache"))
    assert surveillance(plan).withdrawn == 1
    assert json.loads(artifacts(client)["table"].data) == []

    until(lambda: of_plan(client, name)["total"] >= 2)
    told = of_plan(client, name)["events"]
    assert [e["event"] for e in told] == ["pairwatch.alert.raised", "pairwatch.alert.withdrawn"]
    records = [json.loads(line) for line in (out / "alerts.jsonl").read_text().splitlines()]
    assert [event["payload"]["record"] for event in told] == records
    assert told[0]["related"][0]["prefect.resource.id"] == f"prefect.flow-run.{first_run.id}"


def test_a_change_is_sent_again_under_its_id_until_a_run_finishes(client, plan, name, monkeypatch):
    real, sent = events.post_events, []

    def refusing(*_):
        raise httpx.ConnectError("down")

    monkeypatch.setattr(events, "post_events", refusing)
    with pytest.raises(TransientError, match="next run sends them again"):
        surveillance(plan)

    monkeypatch.setattr(
        events, "post_events", lambda c, batch: sent.extend(batch) or real(c, batch)
    )
    with monkeypatch.context() as killed, pytest.raises(ZeroDivisionError):
        killed.setattr(Ledger, "finish", lambda *_: 1 / 0)
        surveillance(plan)
    surveillance(plan)
    surveillance(plan)

    assert len(sent) == 2 and sent[0].id == sent[1].id
    assert until(lambda: of_plan(client, name)["total"]) == 1


def test_thousands_of_changes_all_arrive(client, plan, name):
    outcome = steps.Conductor().conduct(steps.prepare(plan))
    many = [{**outcome.changes[0], "alert_id": f"{number:020x}"} for number in range(2100)]
    flow(lambda: events.emit_changes(replace(outcome, changes=many)))()
    assert of_plan(client, name)["total"] >= len(many) - 2 * events.BATCH
    until(lambda: of_plan(client, name)["total"] == len(many))


def test_the_manuals_automation_fires_for_each_new_alert(client, plan, name, request):
    manual = (request.config.rootpath / "docs" / "nightly.md").read_text()
    trigger = EventTrigger(**json.loads(re.search(r"```json\n(.*?)```", manual, re.DOTALL)[1]))
    automation = Automation(name=name, trigger=trigger, actions=[DoNothing()]).create()
    try:
        plan.write_text(plan.read_text().replace("acceptable = 0.01", "acceptable = 0.001"))
        raised = surveillance(plan).raised
        assert raised > 1
        fired = {
            "event": {"name": ["prefect.automation.triggered"]},
            "resource": {"id": [f"prefect.automation.{automation.id}"]},
        }
        until(lambda: page(client, **fired)["total"] == raised)
    finally:
        automation.delete()


def test_the_webhooks_secret_may_come_from_a_block_even_in_a_notebook(client, plan, name, receiver):
    async def cell():
        return surveillance(plan)

    plan.write_text(
        f'{plan.read_text()}\n[webhook]\nurl_env = "HOOK_URL"\nsecret_block = "{name}"\n'
    )
    assert "cannot be loaded" in (surveillance(plan).out / "run.json").read_text()
    Secret(value=receiving.SECRET).save(name)
    asyncio.run(cell())
    assert len(receiver.accepted) == 1


def test_a_lasting_alert_reaches_events_and_the_webhook_and_its_review_does_not(
    client, receiver, tmp_path
):
    plan, out = write_bad_lot(tmp_path), tmp_path / "out"
    plan.write_text(
        f'{plan.read_text()}\n[webhook]\nurl_env = "HOOK_URL"\nsecret_env = "HOOK_SECRET"\n'
    )
    assert surveillance(plan, out, "2025-05-17").raised == 1
    (raised,) = receiver.once_each()
    private = uuid.uuid4().hex
    pairwatch.review(plan, raised["alert_id"], "validated", by=private, note=private, out=out)
    assert surveillance(plan, out).revised == 1
    assert private in (out / "report.html").read_text()

    records = [json.loads(line) for line in (out / "alerts.jsonl").read_text().splitlines()]
    assert receiver.once_each() == records and raised["schema_version"] == 2
    until(lambda: of_plan(client, "bad-lot")["total"] == len(records))
    told = [event["payload"] for event in of_plan(client, "bad-lot")["events"]]
    assert [payload["record"] for payload in told] == records
    assert private not in repr(receiver.requests) + database_text(get_current_settings().home)
