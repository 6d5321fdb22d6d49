"""Serves the requests of which a crowd sends hundreds a second, without FastAPI's work on each.

That work costs as much as storing the result. Only a plain and valid request is taken here. Any
other goes on to its route in `routes.py`, which makes the same call or says what is wrong.
"""

import re
from collections.abc import Awaitable
from types import SimpleNamespace

from pydantic import BaseModel
from pydantic_core import from_json
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from evotell.api.long_polling import RequestQueues
from evotell.api.problems import problem_for
from evotell.store.errors import StoreError
from evotell.studies.errors import RefusalError
from evotell_client.protocol import AskRequest, LeaseRequest, TellRequest, limits

JSON = "application/json"


class Shortcut:
    """It stands behind `CheckRequests`, which has read the body."""

    def __init__(self, app: ASGIApp, queues: RequestQueues, prefix: str) -> None:
        self._app, self._queues = app, queues
        self._path = re.compile(rf"{re.escape(prefix)}/v1/studies/([^/]+)/(ask|tell|heartbeat)")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        match = scope.get("method") == "POST" and self._path.fullmatch(scope["path"])
        if not (match and (reply := self._call(Request(scope, receive), match[1], match[2]))):
            return await self._app(scope, receive, send)
        scope["route"] = SimpleNamespace(name=match[2])  # by which the request is counted
        try:
            response = Response((await reply).model_dump_json(), media_type=JSON)
        except (RefusalError, StoreError) as error:
            response = problem_for(error)
        return await response(scope, receive, send)

    def _call(self, request: Request, name: str, verb: str) -> Awaitable[BaseModel] | None:
        key, is_gone = request.headers.get("idempotency-key"), request.is_disconnected
        is_key_valid = key is None or 0 < len(key) <= limits.NAME_LENGTH
        if request.headers.get("content-type") != JSON or not is_key_valid:
            return None
        try:
            fields = from_json(request.state.body)
            if verb == "tell":
                return self._queues.tell(name, TellRequest.model_validate(fields), key, is_gone)
            if verb == "ask":
                return self._queues.ask(name, AskRequest.model_validate(fields), key, is_gone)
            return self._queues.heartbeat(name, LeaseRequest.model_validate(fields))
        except ValueError:
            return None
