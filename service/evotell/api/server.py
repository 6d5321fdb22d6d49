"""Runs the application on a socket."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import uvicorn
from threadpoolctl import threadpool_limits

from evotell.api.app import create_app
from evotell.api.desk import Desk
from evotell.store.database import Database
from evotell.studies import Studies

# Longer than clients and proxies keep an idle connection, so that it is they who close it.
KEEP_ALIVE_SECONDS = 75


class Server(uvicorn.Server):
    """Listens from the moment it is made; requests wait until `serve_forever` is called."""

    def __init__(self, database: Database, host: str, port: int | None) -> None:
        """Without a port, it takes the usual one, or else any that is free."""
        studies = Studies(database)
        self.database = database
        self._desk = Desk(studies)
        self._socket = _listen(host, port)
        shown = {"0.0.0.0": "127.0.0.1", "::": "[::1]"}.get(
            host, f"[{host}]" if ":" in host else host
        )
        self.url = f"http://{shown}:{self._socket.getsockname()[1]}"
        super().__init__(
            uvicorn.Config(
                create_app(studies, self._desk),
                log_config=None,
                access_log=False,
                ws="none",
                timeout_keep_alive=KEEP_ALIVE_SECONDS,
                timeout_graceful_shutdown=10,
            )
        )

    def serve_forever(self) -> None:
        # With one thread, linear algebra gives the same bits on any number of cores.
        with threadpool_limits(1):
            self.run([self._socket])

    @contextmanager
    def in_background(self) -> Iterator[None]:
        thread = threading.Thread(target=self.serve_forever, daemon=True)
        thread.start()
        try:
            yield
        finally:
            self.should_exit = True
            thread.join()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._desk.close()
        await super().shutdown(sockets)
        self.database.close()


def _listen(host: str, port: int | None) -> socket.socket:
    if port is None:
        with suppress(OSError):
            return _listen(host, 8000)
        return _listen(host, 0)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        cause = str(error.strerror).partition(" (while")[0]
        raise OSError(f"cannot listen on {host}:{port}: {cause}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
