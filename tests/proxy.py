"""A proxy on loopback that can lose a reply after the server has acted on the request."""

import random
import threading
from collections.abc import Callable
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, Self

import httpx


class Proxy(ThreadingHTTPServer):
    """`spoil(path, reply)` returns None to pass a reply on, "drop", "repeat" or another status.

    `intercept(path)` may return the status of a page of the proxy's own, which is sent instead.
    """

    def __init__(
        self,
        *upstreams: str,
        spoil: Callable[[str, httpx.Response], Any] = lambda *_: None,
        intercept: Callable[[str], int | None] = lambda _: None,
        strip: str = "",
    ) -> None:
        super().__init__(("127.0.0.1", 0), Relay)
        self.upstreams, self.spoil, self.strip = upstreams, spoil, strip
        self.intercept = intercept
        self.transport = httpx.HTTPTransport()
        self.url = f"http://127.0.0.1:{self.server_port}"

    def __enter__(self) -> Self:
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.socket.close()


class Relay(BaseHTTPRequestHandler):
    server: Proxy

    def relay(self) -> None:
        if not self.path.startswith(self.server.strip):
            return self.send_error(404)
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        path = self.path.removeprefix(self.server.strip) or "/"

        def forward() -> httpx.Response:
            url = random.choice(self.server.upstreams) + path
            headers = [(k, v) for k, v in self.headers.items() if k.lower() != "accept-encoding"]
            reply = self.server.transport.handle_request(
                httpx.Request(self.command, url, content=body, headers=headers)
            )
            reply.read()
            return reply

        with suppress(httpx.TransportError, ConnectionError):
            if page := self.server.intercept(path):
                self.send_response(page)
                self.send_header("Content-Type", "text/html")
                self.end_headers()
                self.wfile.write(b"<h1>Back soon</h1>")
                return None
            verdict = self.server.spoil(path, reply := forward())
            if verdict == "repeat":
                verdict = self.server.spoil(path, reply := forward())
            if verdict != "drop":
                self.send_response(verdict if isinstance(verdict, int) else reply.status_code)
                for key, value in reply.headers.multi_items():
                    if key not in ("transfer-encoding", "content-length"):
                        self.send_header(key, value)
                self.end_headers()
                self.wfile.write(reply.content)
        return None

    do_GET = do_POST = do_PATCH = do_DELETE = relay  # noqa: N815

    def log_message(self, *_: Any) -> None:
        pass
