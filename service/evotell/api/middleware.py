"""What every request passes first: the path prefix, the access rules and the limits on its body."""

import json

from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect, Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from evotell.api.access import Access, role_needed
from evotell.api.problems import problem_for
from evotell.api.sessions import SESSION_PATHS
from evotell.dashboard.pages import problem_page, sign_in_page
from evotell.store.errors import StoreError
from evotell.studies.errors import RefusalError
from evotell_client.protocol import limits
from evotell_client.protocol.problems import MEDIA_TYPE

_UNGUARDED = ("/healthz", "/readyz")


class TooLargeError(RefusalError):
    status = 413


class CheckRequests:
    def __init__(self, app: ASGIApp, access: Access, prefix: str) -> None:
        self._app, self._access, self._prefix = app, access, prefix

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        path = scope["path"]
        if f"{path}/".startswith(f"{self._prefix}/"):  # Some proxies strip it, and some do not.
            path = path.removeprefix(self._prefix) or "/"
        request = Request(scope, receive)
        wants_page = "text/html" in request.headers.get("accept", "")
        if not path.startswith("/v1/"):
            path = path.rstrip("/") or "/"
            if wants_page:
                send = _with_problems_as_pages(request, send)
        scope["root_path"], scope["path"] = self._prefix, self._prefix + path
        try:
            if path in SESSION_PATHS:
                self._access.refuse_other_sites(request)
            elif path not in _UNGUARDED:
                # Metrics matter most when the database is down, so they use the last known tokens.
                await self._access.refresh(may_fail=path == "/metrics")
                needed = role_needed(request.method, path)
                request.state.role = self._access.authorize(request, needed)
                request.state.is_signed_in = not self._access.is_open
            request.state.body = await _read_body(request, is_csv=path.endswith("/trials.csv"))
        except (RefusalError, StoreError) as error:
            response = problem_for(error)
            if response.status_code == 401 and wants_page:
                query = scope["query_string"].decode(errors="replace")
                response = sign_in_page(request, then=f"{path}?{query}" if query else path)
            return await response(scope, receive, send)
        except ClientDisconnect:
            return None

        unread = [request.state.body]

        async def replay() -> Message:
            return {"type": "http.request", "body": unread.pop()} if unread else await receive()

        return await self._app(scope, replay, send)


def _with_problems_as_pages(request: Request, send: Send) -> Send:
    """A person at a browser gets a page, whichever part of the server has refused the request."""
    is_problem = False

    async def convert(message: Message) -> None:
        nonlocal is_problem
        if message["type"] == "http.response.start":
            is_problem = Headers(raw=message["headers"]).get("content-type") == MEDIA_TYPE
        if not is_problem:
            await send(message)
        elif message["type"] == "http.response.body":
            problem = json.loads(message["body"])
            response = problem_page(request, problem["status"], problem["detail"])
            await response(request.scope, request.receive, send)

    return convert


async def _read_body(request: Request, *, is_csv: bool) -> bytes:
    """Stop at the limit, whether the length was declared or the body comes in chunks."""
    most = limits.CSV_BYTES if is_csv else limits.JSON_BYTES
    chunks, size = [], 0
    if (declared := int(request.headers.get("content-length", 0))) <= most:
        async for chunk in request.stream():
            chunks.append(chunk)
            if (size := size + len(chunk)) > most:
                break
    if max(declared, size) > most:
        raise TooLargeError(f"the body must be at most {most:,} bytes, got more; send it in parts")
    body = b"".join(chunks)
    # Parsed, a value takes some hundred bytes, however few it took in the text.
    if not is_csv and sum(map(body.count, (b",", b"[", b"{"))) > limits.JSON_VALUES:
        raise TooLargeError(
            f"the body must have at most {limits.JSON_VALUES:,} values, got more; send it in parts"
        )
    return body
