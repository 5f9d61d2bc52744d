import asyncio
import base64
import json
import logging
import shutil
import socket
import ssl
import subprocess
import time
from types import SimpleNamespace

import pytest

from pipelines.ledger import Ledger
from pipelines.publish import webhook
from pipelines.publish.webhook import check_webhook, deliver
from tests.pipelines.ledger import databases
from tests.pipelines.ledger import receiver as receiving
from tests.pipelines.ledger.databases import dump, sql
from tests.pipelines.ledger.nights import alert, night, plan_with, run, told
from tests.pipelines.ledger.receiver import SECRET, TOKEN

new_place, place, postgres = databases.new_place, databases.place, databases.postgres
receiver = receiving.receiver

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    """The pauses between tries, which are noted and not sat out."""
    noted = []
    clock = SimpleNamespace(time=time.time, monotonic=time.monotonic, sleep=noted.append)
    monkeypatch.setattr(webhook, "time", clock)
    return noted


@pytest.fixture
def file(tmp_path):
    return tmp_path / "ledger.sqlite"


def queue(place, *names, day=1, **values):
    return run(place, night(day, *(alert(str(n), **values) for n in names), queue=True))


def send(place, **settings):
    notices = deliver(Ledger(place), plan_with(**settings))
    assert all(notice.kind == "delivery" for notice in notices)
    return " ".join(notice.text for notice in notices)


def test_each_change_is_sent_once_signed_and_as_logged(place, receiver):
    queue(place, "a", "b")
    recorded = queue(place, "a", day=2, cases=14)
    assert send(place) == send(place) == ""
    assert [body.decode() for _, body in receiver.accepted] == recorded.lines
    assert len({key for key, _ in receiver.accepted}) == 4
    assert receiver.requests[0][0]["content-type"] == "application/json"


def test_a_receiver_that_fails_for_a_while_gets_every_change_in_order(place, receiver):
    script = iter([500, "drop", 503, 204, 502, 502, 400, 429, 429, 200, 500, "drop", 408, 404] * 2)
    receiver.answer = lambda record: next(script, 204)
    said = []
    for day, names in enumerate(["abc", "ab", "bcd", "abcd", "d"] + ["d"] * 5, 1):
        recorded = queue(place, *names, day=day, cases=min(day, 5))
        said.append(send(place, retries=1))
    assert "still queued" in said[0]
    assert said[-1] == ""
    got = [json.loads(body) for _, body in receiver.accepted]
    by_alert = {"key": lambda record: record["alert_id"]}
    assert sorted(got, **by_alert) == sorted(recorded.history, **by_alert)
    sent = {(headers["webhook-id"], body) for headers, body in receiver.requests}
    assert sent == set(receiver.accepted)


def test_retries_back_off_and_heed_retry_after(file, receiver, pauses):
    script = iter([500, 500, (429, {"retry-after": "7"}), 204])
    receiver.answer = lambda record: next(script)
    queue(file, "a")
    assert send(file) == ""
    assert pauses == [0.5, 1, 7]
    assert sql(file, "SELECT attempts, last_error FROM outbox") == [(4, None)]


@pytest.mark.parametrize(
    ("answer", "requests", "words"),
    [
        ("hang", 4, "no answer came within 0.2 s"),
        ("drop", 8, "connection broke"),
        (500, 8, "HTTP 500"),
        (404, 5, "HTTP 404"),
        (410, 1, "HTTP 410"),
        ((503, {"retry-after": "3600"}), 1, "HTTP 503"),
        ((307, {"location": f"/moved/{TOKEN}"}), 1, "redirects are not followed"),
    ],
)
def test_a_dead_receiver_costs_a_few_requests(file, receiver, answer, requests, words):
    receiver.answer = lambda record: answer
    queue(file, *range(1200))
    said = send(file, timeout_seconds=0.2 if answer == "hang" else 10)
    assert "1,200 alert changes are still queued" in said
    assert words in said
    assert sql(file, "SELECT sum(attempts) FROM outbox") == [(requests,)]


def test_a_receiver_that_is_down_costs_a_few_tries(file, receiver, monkeypatch, pauses):
    queue(file, *range(50))
    with socket.socket() as unheard, monkeypatch.context() as patch:
        unheard.bind(("127.0.0.1", 0))
        patch.setenv("HOOK_URL", f"http://127.0.0.1:{unheard.getsockname()[1]}/{TOKEN}")
        assert "no connection could be made" in send(file)
    assert pauses == [0.5, 1, 2]
    assert send(file) == ""
    assert len(receiver.accepted) == 50


def test_a_receiver_that_needs_many_tries_each_time_runs_out_the_patience(file, receiver, pauses):
    receiver.answer = lambda record: 500 if len(receiver.requests) % 4 else 204
    queue(file, *range(100))
    assert "still queued" in send(file)
    assert sum(pauses) <= webhook.PATIENCE
    assert len(receiver.accepted) + len(Ledger(file).queued("spring")) == 100


def test_changes_that_are_always_refused_hold_back_only_their_own_alerts(file, receiver):
    receiver.answer = lambda r: 422 if r["revision"] == 1 and r["alert_id"] != "good" else 204
    queue(file, *range(7), "good")
    queue(file, day=2)
    send(file)
    assert "14 alert changes are still queued" in send(file)
    assert told(receiver.once_each()) == [("good", 1, "raised"), ("good", 2, "withdrawn")]


def test_an_alerts_next_change_waits_until_the_last_is_noted(file, receiver, monkeypatch):
    monkeypatch.setattr(webhook, "NOTE_EVERY", 3600)
    waiting = []
    receiver.answer = lambda record: waiting.append(len(Ledger(file).queued("spring"))) or 204
    for day in (1, 2, 3):
        queue(file, "a", day=day, cases=day)
    send(file)
    assert waiting == [3, 2, 1]


def test_a_new_ledgers_changes_are_not_taken_for_repeats(tmp_path, receiver):
    for name in ("lost", "new"):
        queue(tmp_path / name, "a")
        send(tmp_path / name)
    assert len(receiver.once_each()) == 2


def test_a_webhook_added_or_put_back_gets_what_it_missed(place, receiver):
    without = plan_with().model_copy(update={"webhook": None})
    run(place, night(1, alert("a")))
    assert deliver(Ledger(place), without) == []
    queue(place, "a", day=2)
    run(place, night(3))
    assert "1 alert change is still queued" in deliver(Ledger(place), without)[0].text
    queue(place, day=4)
    assert send(place) == ""
    assert told(receiver.once_each()) == [("a", 1, "raised"), ("a", 2, "withdrawn")]


@pytest.mark.parametrize(
    ("variable", "value", "words"),
    [
        ("HOOK_SECRET", "", "HOOK_SECRET is empty or not set"),
        ("HOOK_SECRET", f"not base64! {TOKEN}", "whsec_ followed by base64"),
        ("HOOK_SECRET", "whsec_", "whsec_ followed by base64"),
        ("HOOK_URL", " ", "HOOK_URL is empty or not set"),
        ("HOOK_URL", f"127.0.0.1/{TOKEN}", "https://"),
        ("HOOK_URL", f"http://127.0.0.1:{TOKEN}", "https://"),
        ("HOOK_URL", "http://127.0.0.1:99999/", "https://"),
    ],
)
def test_a_bad_setting_sends_nothing_and_loses_nothing(
    file, receiver, monkeypatch, variable, value, words
):
    queue(file, "a")
    with monkeypatch.context() as patch:
        patch.setenv(variable, value)
        (early,) = check_webhook(plan_with())
        said = send(file)
    assert words in early.text
    assert early.text in said
    assert "still queued" in said
    assert TOKEN not in said
    assert not receiver.requests
    assert (check_webhook(plan_with()), send(file), len(receiver.accepted)) == ([], "", 1)


def test_a_secret_pasted_where_its_name_belongs_is_not_shown(receiver):
    (notice,) = check_webhook(plan_with(secret_env=SECRET))
    assert SECRET not in notice.text


def test_without_a_secret_in_the_plan_requests_are_unsigned(file, receiver):
    queue(file, "a")
    assert "HTTP 401" in send(file, secret_env=None)
    ((headers, _),) = receiver.requests
    assert "webhook-id" in headers
    assert "webhook-signature" not in headers


def test_a_proxy_is_not_asked_for_loopback(file, receiver, monkeypatch):
    queue(file, "a")
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{unheard.getsockname()[1]}")
        assert send(file) == ""


def test_neither_secret_nor_token_is_logged_or_stored(place, receiver, caplog):
    script = iter([500, "drop", (302, {"location": receiver.url})])
    receiver.answer = lambda record: next(script, 204)
    queue(place, "a")
    caplog.set_level(logging.DEBUG, "httpx")
    caplog.set_level(logging.DEBUG)
    written = send(place) + repr(dump(place)) + send(place) + caplog.text
    assert len(receiver.accepted) == 1
    assert TOKEN not in written
    assert SECRET.removeprefix("whsec_") not in written
    logging.getLogger("httpx").info("someone else's request")
    assert "someone else's request" in caplog.text


@pytest.mark.parametrize(
    ("retry_after", "pause"),
    [
        ("Sun, 06 Nov 1994 08:49:57 GMT", 20),
        ("Sunday, 06-Nov-94 08:49:57 GMT", 20),
        ("Sun Nov  6 08:49:57 1994", 20),
        ("Sun, 06 Nov 1994 08:00:00 GMT", 0.5),
        ("soon", 0.5),
    ],
)
def test_retry_after_may_be_a_date_by_the_receivers_clock(
    file, receiver, pauses, monkeypatch, retry_after, pause
):
    """The three forms of a date are those of RFC 9110, section 5.6.7."""
    now = "Sun, 06 Nov 1994 08:49:37 GMT"
    monkeypatch.setattr(receiver.RequestHandlerClass, "date_time_string", lambda _: now)
    script = iter([(503, {"retry-after": retry_after}), 204])
    receiver.answer = lambda record: next(script)
    queue(file, "a")
    assert (send(file), pauses) == ("", [pause])


def test_a_receiver_that_is_gone_is_left_alone_and_named(file, receiver):
    receiver.answer = lambda record: 410
    queue(file, *"abc")
    gone, queued = deliver(Ledger(file), plan_with())
    assert (gone.code, queued.code) == ("webhook-gone", "webhook-queued")
    assert "Sending stopped" in gone.text and len(receiver.requests) == 1
    receiver.answer = lambda record: 204
    assert send(file) == "" and len(receiver.accepted) == 3


@pytest.mark.parametrize(
    ("at_once", "slowly", "said"),
    [
        (b"HTTP/1.1 204 No Content\r\nx: ", b"x" * 60 + b"\r\n\r\n", "no answer came within 0.5 s"),
        (b"HTTP/1.1 200 OK\r\ncontent-length: 60\r\n\r\n", b"x" * 60, None),
    ],
    ids=["headers", "body"],
)
def test_the_timeout_covers_the_whole_request(file, receiver, monkeypatch, at_once, slowly, said):
    finished = []

    def drip(handler):
        handler.wfile.write(at_once)
        for byte in slowly:
            time.sleep(0.1)
            handler.wfile.write(bytes([byte]))
        finished.append(True)

    monkeypatch.setattr(receiver.RequestHandlerClass, "do_POST", drip)
    queue(file, "a")
    told = send(file, timeout_seconds=0.5, retries=0)
    assert said in told if said else not told
    assert not finished


@pytest.mark.parametrize(("size", "codes"), [(23, ["webhook-short-secret"]), (24, [])])
def test_a_short_secret_is_used_and_warned_of(file, receiver, monkeypatch, size, codes):
    secret = "whsec_" + base64.b64encode(b"k" * size).decode()
    monkeypatch.setenv("HOOK_SECRET", secret)
    monkeypatch.setattr(receiving, "SECRET", secret)
    queue(file, "a")
    plan, ledger = plan_with(), Ledger(file)
    for notices in (check_webhook(plan), deliver(ledger, plan), deliver(ledger, plan)):
        assert [notice.code for notice in notices] == codes
    assert len(receiver.accepted) == 1


def test_sending_works_under_a_notebooks_event_loop(file, receiver):
    async def cell():
        return send(file)

    queue(file, "a")
    assert asyncio.run(cell()) == "" and len(receiver.accepted) == 1


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
def test_a_certificate_must_be_trusted(file, receiver, monkeypatch, tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    make = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext"
    files = ["-keyout", key, "-out", certificate]
    subprocess.run([*make.split(), "subjectAltName=IP:127.0.0.1", *files], check=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    receiver.socket = context.wrap_socket(receiver.socket, server_side=True)
    monkeypatch.setenv("HOOK_URL", receiver.url.replace("http:", "https:"))
    queue(file, "a")
    assert "certificate is not trusted" in send(file)
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    assert send(file) == "" and len(receiver.accepted) == 1
