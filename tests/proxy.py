"""A proxy on loopback that can lose a reply after the server has acted on the request."""

import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx


class Proxy(ThreadingHTTPServer):
    """`spoil(path, reply)` returns None to pass a reply on, "drop", or a status to send instead."""

    def __init__(self, upstream, spoil=lambda path, reply: None, strip=""):
        super().__init__(("127.0.0.1", 0), Relay)
        self.upstream, self.spoil, self.strip = (
            httpx.Client(base_url=upstream, timeout=60),
            spoil,
            strip,
        )
        self.url = f"http://127.0.0.1:{self.server_port}"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.socket.close()


class Relay(BaseHTTPRequestHandler):
    def relay(self):
        if not self.path.startswith(self.server.strip):
            return self.send_error(404)
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        headers = [(k, v) for k, v in self.headers.items() if k.lower() != "accept-encoding"]
        path = self.path.removeprefix(self.server.strip) or "/"
        with suppress(httpx.TransportError, ConnectionError):
            reply = self.server.upstream.request(self.command, path, content=body, headers=headers)
            self.server.upstream.cookies.clear()
            if (verdict := self.server.spoil(path, reply)) != "drop":
                self.send_response(verdict or reply.status_code)
                for key, value in reply.headers.multi_items():
                    if key not in ("transfer-encoding", "content-length", "content-encoding"):
                        self.send_header(key, value)
                self.end_headers()
                self.wfile.write(reply.content)
        return None

    do_GET = do_POST = do_PATCH = do_DELETE = relay  # noqa: N815

    def log_message(self, *_):
        pass
