"""A Prefect server on loopback, as a script that ends when its standard input is closed.

The system closes that pipe however the parent ends, so even SIGKILL leaves no server behind.
Arguments: `temporary` or `lasting`, the preferred port, and a lock file. Once the server
answers, its port is printed; or else the reason why this Prefect cannot serve.
"""

import os
import signal
import socket
import sys
import threading
import time
from pathlib import Path
from typing import Any, BinaryIO

HOST = "127.0.0.1"


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((HOST, port))
    except OSError:
        return socket.create_server((HOST, 0))


def _app_factory(parent: BinaryIO) -> Any:
    # The user's PYTHONPATH may lead to another `pipelines`.
    sys.path.insert(0, str(Path(__file__).parents[2]))
    from pipelines.errors import PairwatchError
    from pipelines.prefect_internals import CREATE_APP, internal

    del sys.path[0]
    try:
        return internal(CREATE_APP)
    except PairwatchError as error:
        parent.write(f"{error}\n".encode())
        os._exit(1)


def main(kind: str, preferred_port: int, lock_file: Path) -> None:
    # A service manager signals all our processes at once, and the parent still needs this one.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    parent = os.fdopen(os.dup(sys.stdout.fileno()), "wb", buffering=0)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    listener = _listen(preferred_port)
    port = listener.getsockname()[1]
    os.environ["PREFECT_API_URL"] = os.environ["PREFECT_UI_API_URL"] = f"http://{HOST}:{port}/api"
    database_open, abandoned = threading.Lock(), threading.Event()

    def await_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        # A migration cut short could break the user's Prefect database, so that is waited for.
        if database_open.acquire(blocking=False):
            os._exit(0)
        abandoned.set()

    threading.Thread(target=await_parent, daemon=True).start()

    import uvicorn
    from filelock import FileLock

    app = _app_factory(parent)(ephemeral=kind == "temporary", final=True)
    config = uvicorn.Config(app, log_level="error", lifespan="on", timeout_graceful_shutdown=3)

    class Server(uvicorn.Server):
        def handle_exit(self, sig: int, frame: object) -> None:
            """Only the pipe stops it."""

    server = Server(config)
    # Two servers that migrate one new database at once would both fail.
    lock_file.parent.mkdir(0o700, parents=True, exist_ok=True)
    migrating = FileLock(lock_file, thread_local=False)
    migrating.acquire()
    database_open.acquire()

    def report_then_stop() -> None:
        while not server.started:
            time.sleep(0.02)
        migrating.release()
        try:
            parent.write(b"%d\n" % port)
        except OSError:
            abandoned.set()
        abandoned.wait()
        server.should_exit = True
        time.sleep(20)
        os._exit(1)

    threading.Thread(target=report_then_stop, daemon=True).start()
    server.run([listener])
    # Everything is stored by now, and unloading Prefect would take another second.
    os._exit(0 if server.started else 1)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), Path(sys.argv[3]))
