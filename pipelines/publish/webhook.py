"""Send the outbox to the plan's webhook: at least once, and in order for each alert."""

import base64
import functools
import hmac
import logging
import os
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC
from email.utils import parsedate_to_datetime
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

import anyio
from anyio.from_thread import start_blocking_portal

from pipelines import __version__
from pipelines.ledger import Ledger
from pipelines.ledger.outbox import Attempt, Queued
from pipelines.warnings import Notice
from schemas.plan import Plan, Webhook

if TYPE_CHECKING:
    import httpx

FIRST_PAUSE = 0.5
LONGEST_PAUSE = 15.0
PATIENCE = 60.0
"""The seconds that a run may lose to failed requests and to the pauses after them."""
FAILURES_IN_A_ROW = 5
NOTE_EVERY = 0.25
"""Seconds between writes to the ledger. A kill repeats at most what was sent since the last."""
SECRET_BYTES = 24
"""The shortest secret that Standard Webhooks allows."""
LOOPBACK = ("localhost", "127.0.0.1", "::1")

_GONE = "the receiver answered HTTP 410"
_NEW_SECRET = 'make one with: echo "whsec_$(openssl rand -base64 32)"'
_TALKATIVE = ("httpx", "httpcore.connection", "httpcore.http11", "httpcore.proxy")


class _SetupError(Exception):
    """Nothing can be sent. The text names a setting, never its value."""


@dataclass(frozen=True)
class _Receiver:
    url: str = field(repr=False)
    secret: bytes | None = field(repr=False)
    timeout: float
    retries: int


@dataclass(frozen=True)
class _Failure:
    """Told in our own words: a library's or a receiver's may quote the URL."""

    reason: str
    passing: bool = True
    general: bool = False
    """It is not about this one change, so the next would fare no better."""
    wait: float = 0.0


def check_webhook(plan: Plan) -> list[Notice]:
    """Say what is wrong with the settings, without sending anything.

    This never raises, since a lost secret must not keep a run from recording and publishing.
    """
    try:
        return _weak(_receiver(plan.webhook)) if plan.webhook else []
    except _SetupError as error:
        return [_unusable(error)]


def deliver(ledger: Ledger, plan: Plan) -> list[Notice]:
    """Send what is queued. The notices, which include check_webhook's, say what is left."""
    queued = ledger.queued(plan.name)
    if plan.webhook is None:
        return _left(len(queued), "the plan no longer has a [webhook]", "once it has one again")
    try:
        receiver = _receiver(plan.webhook)
        if not queued:
            return _weak(receiver)
        with _posting(receiver) as post:
            sent, reason = _drain(ledger, _Sender(post, receiver.retries), queued)
    except _SetupError as error:
        return [_unusable(error), *_left(len(queued), "it is not set up", "once it is")]
    if reason == _GONE:
        gone = Notice(
            "webhook-gone",
            "delivery",
            "Sending stopped, because the webhook's receiver says that its address is gone for "
            "good (HTTP 410). Give the plan its new address, or remove [webhook].",
        )
        return [gone, *_left(len(queued) - sent, reason, "once it takes them"), *_weak(receiver)]
    return [*_left(len(queued) - sent, reason, "by the next run"), *_weak(receiver)]


def _weak(receiver: _Receiver) -> list[Notice]:
    if receiver.secret is None or len(receiver.secret) >= SECRET_BYTES:
        return []
    text = (
        f"The webhook's secret is shorter than the {SECRET_BYTES} bytes that Standard Webhooks "
        f"asks for, so its signatures are easier to forge. For both ends, {_NEW_SECRET}"
    )
    return [Notice("webhook-short-secret", "delivery", text)]


def _unusable(error: _SetupError) -> Notice:
    return Notice("webhook-not-set-up", "delivery", f"Nothing can be sent to the webhook: {error}.")


def _left(count: int, reason: str, when: str) -> list[Notice]:
    if not count:
        return []
    what, they = ("change is", "It") if count == 1 else ("changes are", "They")
    text = f"{count:,} alert {what} still queued for the webhook: {reason}. {they} will be sent"
    return [Notice("webhook-queued", "delivery", f"{text} {when}.")]


def _receiver(webhook: Webhook) -> _Receiver:
    import httpx

    url = _variable("url_env", webhook.url_env) if webhook.url_env else webhook.url or ""
    try:
        parsed = httpx.URL(url)
        sound = parsed.scheme in ("http", "https") and parsed.host and urlsplit(url).port != 0
    except (httpx.InvalidURL, ValueError):
        sound = False
    if not sound:
        source = "the variable that `url_env` names" if webhook.url_env else "`url`"
        raise _SetupError(f"{source} does not hold a whole https:// or http:// URL; correct it")
    secret = None
    if webhook.secret_env:
        secret = _decoded(_variable("secret_env", webhook.secret_env))
    elif webhook.secret_block:
        secret = _decoded(_block(webhook.secret_block))
    return _Receiver(url, secret, webhook.timeout_seconds, webhook.retries)


def _variable(setting: str, name: str) -> str:
    if value := os.environ.get(name, "").strip():
        return value
    # What does not look like a variable's name may be the secret itself, put there by mistake.
    shown = name if name.isidentifier() and name.isupper() else f"that `{setting}` names"
    raise _SetupError(f"the environment variable {shown} is empty or not set; set it for this job")


def _block(name: str) -> str:
    from prefect.blocks.system import Secret

    try:
        # Under a running event loop, as in a notebook, `load` would return a coroutine.
        with start_blocking_portal() as portal:
            block = portal.call(Secret.aload, name.removeprefix("secret/"))
    except Exception as error:
        raise _SetupError(
            "the Prefect Secret block that `secret_block` names cannot be loaded "
            f"({type(error).__name__}); check its name and PREFECT_API_URL"
        ) from None
    value = block.get() if isinstance(block, Secret) else None
    return value.strip() if isinstance(value, str) else ""


def _decoded(secret: str) -> bytes:
    text = secret.removeprefix("whsec_").rstrip("=")
    with suppress(ValueError):
        if key := base64.b64decode(text + "=" * (-len(text) % 4), validate=True):
            return key
    raise _SetupError(
        f"its secret is not whsec_ followed by base64; take the receiver's, or {_NEW_SECRET}"
    )


@contextmanager
def _posting(receiver: _Receiver) -> Iterator[Callable[[Queued], _Failure | None]]:
    """httpx times each read apart; only in an event loop can a whole request be cut short."""
    with (
        start_blocking_portal() as portal,
        _unlogged(portal.call(threading.get_ident)),
        portal.wrap_async_context_manager(_client(receiver)) as client,
    ):
        yield functools.partial(portal.call, _post, client, receiver)


@contextmanager
def _unlogged(ours: int) -> Iterator[None]:
    """httpx logs each URL, and a webhook's URL is often its password."""

    def from_another_thread(_: logging.LogRecord) -> bool:
        return threading.get_ident() != ours

    for name in _TALKATIVE:
        logging.getLogger(name).addFilter(from_another_thread)
    try:
        yield
    finally:
        for name in _TALKATIVE:
            logging.getLogger(name).removeFilter(from_another_thread)


def _client(receiver: _Receiver) -> "httpx.AsyncClient":
    import httpx

    url = httpx.URL(receiver.url)
    # A proxy could not reach this machine's loopback.
    direct = {f"{url.scheme}://{url.netloc.decode()}": None} if url.host in LOOPBACK else None
    try:
        return httpx.AsyncClient(
            timeout=None,
            mounts=direct,
            headers={"content-type": "application/json", "user-agent": f"pairwatch/{__version__}"},
        )
    except (OSError, ImportError, ValueError, httpx.InvalidURL) as error:
        raise _SetupError(
            f"the HTTP client cannot start ({type(error).__name__}); check the proxy variables "
            "and SSL_CERT_FILE"
        ) from None


class _Sender:
    """Sends changes one by one, and keeps count of how badly that is going."""

    def __init__(self, post: Callable[[Queued], _Failure | None], retries: int) -> None:
        self._post = post
        self._retries = retries
        self._lost = 0.0
        self._failures = 0
        self.given_up = False

    def send(self, change: Queued) -> Attempt:
        # Straight after a change that failed, one try shows whether the receiver is back.
        most = 1 if self._failures else 1 + self._retries
        tries = 0
        while True:
            tries += 1
            began = time.monotonic()
            failure = self._post(change)
            if failure is None:
                self._failures = 0
                return Attempt(change.change_id, tries, None)
            self._lost += time.monotonic() - began
            pause = max(failure.wait, min(FIRST_PAUSE * 2 ** (tries - 1), LONGEST_PAUSE))
            if tries == most or not failure.passing or self._lost + pause > PATIENCE:
                break
            time.sleep(pause)
            self._lost += pause
        self._failures += 1
        self.given_up = (
            failure.general or self._failures >= FAILURES_IN_A_ROW or self._lost + pause > PATIENCE
        )
        return Attempt(change.change_id, tries, failure.reason)


async def _post(
    client: "httpx.AsyncClient", receiver: _Receiver, change: Queued
) -> _Failure | None:
    import httpx

    body = change.record.encode()
    now = str(int(time.time()))
    headers = {"webhook-id": change.key, "webhook-timestamp": now}
    if receiver.secret:
        digest = hmac.digest(receiver.secret, f"{change.key}.{now}.".encode() + body, "sha256")
        headers["webhook-signature"] = f"v1,{base64.b64encode(digest).decode()}"
    late = f"no answer came within {receiver.timeout:g} s"
    failure: _Failure | None = _Failure(late, general=True)
    try:
        with anyio.move_on_after(receiver.timeout):
            async with client.stream("POST", receiver.url, content=body, headers=headers) as answer:
                failure = _of_status(answer.status_code, answer.headers)
                # The status decides. A short body is read only so that the connection can be kept.
                length = answer.headers.get("content-length", "")
                if answer.status_code == 204 or (length.isdecimal() and int(length) < 65_536):
                    with suppress(httpx.HTTPError):
                        async for _ in answer.aiter_raw():
                            pass
    except (httpx.HTTPError, OSError, UnicodeError) as error:
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            reason = "its TLS certificate is not trusted (SSL_CERT_FILE can name your own CA)"
            return _Failure(reason, passing=False, general=True)
        if isinstance(error, httpx.ConnectError | httpx.ProxyError | UnicodeError):
            return _Failure("no connection could be made", general=True)
        return _Failure("the connection broke before an answer came")
    return failure


def _of_status(status: int, headers: Mapping[str, str]) -> _Failure | None:
    if 200 <= status < 300:
        return None
    if status == 410:
        return _Failure(_GONE, passing=False, general=True)
    reason = f"the receiver answered HTTP {status}"
    if 300 <= status < 400:
        return _Failure(f"{reason}, and redirects are not followed", passing=False, general=True)
    wait = _retry_after(headers)
    passing = status >= 500 or status in (408, 425, 429)
    return _Failure(reason, passing, general=status == 429 or wait > 0, wait=wait)


def _retry_after(headers: Mapping[str, str]) -> float:
    """Seconds. A date is by the receiver's clock, which its Date header shows."""
    text = headers.get("retry-after", "")
    if text.isdecimal():
        return float(text)
    return max(0.0, _unix_time(text) - (_unix_time(headers.get("date", "")) or time.time()))


def _unix_time(http_date: str) -> float:
    """0 for what is no date."""
    try:
        moment = parsedate_to_datetime(http_date)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return 0.0


def _drain(ledger: Ledger, sender: _Sender, queued: Sequence[Queued]) -> tuple[int, str]:
    """How many changes were delivered, and the reason for the last failure."""
    tried: dict[str, int] = {}
    for change in queued:
        tried.setdefault(change.alert_id, change.attempts)
    sent, reason = 0, ""
    held_back: set[str] = set()
    unnoted: dict[str, Attempt] = {}
    noted_at = time.monotonic()
    try:
        # Alerts that failed before go last, so that a few bad ones cannot starve the rest.
        for change in sorted(queued, key=lambda change: tried[change.alert_id]):
            if change.alert_id in held_back:
                continue
            # An alert's last change is noted first, or a kill could send it after this one.
            if change.alert_id in unnoted or time.monotonic() - noted_at >= NOTE_EVERY:
                attempts, unnoted = list(unnoted.values()), {}
                ledger.note_attempts(attempts)
                noted_at = time.monotonic()
            attempt = unnoted[change.alert_id] = sender.send(change)
            if attempt.error is None:
                sent += 1
                continue
            reason = attempt.error
            held_back.add(change.alert_id)
            if sender.given_up:
                break
    finally:
        ledger.note_attempts(list(unnoted.values()))
    return sent, reason
