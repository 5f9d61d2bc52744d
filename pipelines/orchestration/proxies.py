"""Reaching a Prefect server on this machine past a site's proxy, which cannot reach it.

Prefect makes its own HTTP and websocket clients, so the environment is the only way to tell them.
"""

import contextlib
import os
import threading
import urllib.request
from collections.abc import Iterator
from urllib.parse import urlsplit

from pipelines.publish.webhook import LOOPBACK

_lock = threading.Lock()
_users: list[str] = []
_replaced: dict[str, str | None] = {}


@contextlib.contextmanager
def direct_to(url: str) -> Iterator[None]:
    """While the block runs, use no proxy for a URL on loopback, and the usual one for others."""
    host = urlsplit(url).hostname
    if host not in LOOPBACK:
        yield
        return
    with _lock:
        _users.append(host)
        for name, value in _variables(host).items():
            _replaced.setdefault(name, os.environ.get(name))
            os.environ[name] = value
    try:
        yield
    finally:
        with _lock:
            _users.remove(host)
            while _replaced and not _users:
                name, before = _replaced.popitem()
                os.environ.pop(name, None)
                if before is not None:
                    os.environ[name] = before


def _variables(host: str) -> dict[str, str]:
    proxies = dict(urllib.request.getproxies())
    listed = proxies.pop("no", "")
    if not proxies or listed == "*" or host in listed.split(","):
        return {}
    # Once any such variable is set, Python ignores the proxies of Windows and macOS themselves.
    proxies["no"] = f"{host},{listed}".rstrip(",")
    return {f"{scheme}_proxy": address for scheme, address in proxies.items()}
