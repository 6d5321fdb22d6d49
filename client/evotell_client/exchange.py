"""One request, from a model to a model, with its retries and its errors, but without any I/O.

A *flow* is a generator that yields a request to have it sent, or a number of seconds to sleep.
It gets the response back, or the transport's error. So the same logic runs under a blocking client
and under an asynchronous one.
"""

import json
import logging
import os
import random
import time
import uuid
from collections.abc import Generator
from pathlib import Path
from typing import Any, TypeVar

import httpx
from pydantic import BaseModel, ValidationError

from evotell_client import errors
from evotell_client.protocol.problems import explain

DEFAULT_URL = "http://127.0.0.1:8000"
FIRST_CONTACT_SECONDS = 10  # an address that has never answered is more likely a mistake
QUIET_SECONDS = 5  # an outage shorter than this is not worth a warning
MAX_PAUSE_SECONDS = 5

T = TypeVar("T")
Model = TypeVar("Model", bound=BaseModel)
Request = TypeVar("Request", bound=httpx.Request)
Flow = Generator[httpx.Request | float, Any, T]

_REFUSALS: dict[int, type[errors.RefusedError]] = {
    400: errors.InvalidRequestError,
    401: errors.AccessError,
    403: errors.AccessError,
    404: errors.NotFoundError,
    409: errors.ConflictError,
    413: errors.InvalidRequestError,
    422: errors.InvalidRequestError,
}
_PASSING = {408, 429, 502, 503, 504}
_JITTER = random.Random()  # the user's own `random.seed` must stay undisturbed

log = logging.getLogger("evotell_client")


def checked(model: type[Model], fields: dict[str, Any]) -> Model:
    """Build a message, or complain as the server would."""
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        raise errors.InvalidRequestError(explain(error.errors(), fields)) from None


class Download(httpx.Request):
    """A request whose reply is to be streamed into a file."""

    path: Path


class Exchange:
    def __init__(
        self, url: str | None, token: str | None, timeout: float, retry_for: float
    ) -> None:
        self.url = _check_url(url or os.environ.get("EVOTELL_URL") or DEFAULT_URL)
        self._headers = _authorization(token or os.environ.get("EVOTELL_TOKEN"))
        self._timeout = timeout
        self._retry_for = retry_for
        self._patience = min(retry_for, FIRST_CONTACT_SECONDS)

    @property
    def is_local(self) -> bool:
        """Whether the server is on this machine, where a proxy could not reach it."""
        return httpx.URL(self.url).host in ("127.0.0.1", "::1", "localhost")

    def call(
        self,
        method: str,
        path: str,
        reply: type[Model],
        body: BaseModel | bytes | None = None,
        wait: float = 0,
    ) -> Flow[Model]:
        """Send a message or a CSV file, and read the reply, which may take `wait` seconds more."""
        response = yield from self.send(self.request(httpx.Request, method, path, body, wait))
        try:
            return reply.model_validate_json(response.content)
        except ValidationError as error:
            raise errors.EvotellError(f"{self.url} does not answer as Evotell does") from error

    def request(
        self,
        kind: type[Request],
        method: str,
        path: str,
        body: BaseModel | bytes | None = None,
        wait: float = 0,
    ) -> Request:
        headers = self._headers | {"Content-Type": "text/csv", "Idempotency-Key": uuid.uuid4().hex}
        if isinstance(body, BaseModel):
            headers["Content-Type"] = "application/json"
            body = json.dumps(body.model_dump(exclude_unset=True)).encode()  # keeps NaN
        extensions = {"timeout": httpx.Timeout(self._timeout + wait).as_dict()}
        return kind(method, self.url + path, content=body, headers=headers, extensions=extensions)

    def send(self, request: httpx.Request) -> Flow[httpx.Response]:
        """Repeat a request until it is answered. Every request of the protocol may be repeated."""
        outage = _Outage(self.url, self._patience)
        while True:
            response: httpx.Response | httpx.TransportError = yield request
            if isinstance(response, httpx.TransportError):
                yield outage.pause(str(response) or type(response).__name__)
                continue
            self._patience = self._retry_for
            # A repeated DELETE finds nothing if the first one got through.
            is_repeated_delete = request.method == "DELETE" and outage.began
            if response.is_success or (is_repeated_delete and response.status_code == 404):
                return response
            if response.status_code in _PASSING:
                yield outage.pause(_detail(response), response.headers.get("Retry-After", ""))
            else:
                default = errors.RefusedError if response.is_client_error else errors.EvotellError
                raise _REFUSALS.get(response.status_code, default)(_detail(response))


class _Outage:
    """Exponential backoff with jitter, so that workers do not all come back at once."""

    def __init__(self, url: str, patience: float) -> None:
        self._url, self._patience = url, patience
        self._since = 0.0
        self._ceiling = 0.05
        self._warned = False
        self.began = False

    def pause(self, cause: str, retry_after: str = "") -> float:
        if not self.began:
            self.began, self._since = True, time.monotonic()
        lasted = time.monotonic() - self._since
        if lasted >= self._patience:
            raise errors.UnavailableError(f"cannot reach Evotell at {self._url}: {cause}")
        if lasted > QUIET_SECONDS and not self._warned:
            log.warning("cannot reach Evotell at %s (%s); still trying", self._url, cause)
            self._warned = True
        self._ceiling = min(2 * self._ceiling, MAX_PAUSE_SECONDS)
        asked = int(retry_after) if retry_after.isdecimal() else 0
        wanted = max(float(asked), self._ceiling * _JITTER.uniform(0.5, 1))
        return min(wanted, self._patience - lasted)


def _check_url(url: str) -> str:
    try:
        parsed = httpx.URL(url)
    except httpx.InvalidURL:
        parsed = httpx.URL()
    if parsed.scheme not in ("http", "https") or not parsed.host or parsed.userinfo:
        raise errors.InvalidRequestError("the server's URL must look like http://127.0.0.1:8000")
    return url.rstrip("/")


def _authorization(token: str | None) -> dict[str, str]:
    if not (token := (token or "").strip()):
        return {}
    if not (token.isascii() and token.isprintable()):  # httpx would quote it in its error
        raise errors.AccessError("the token has characters that no token has")
    return {"Authorization": f"Bearer {token}"}


def _detail(response: httpx.Response) -> str:
    try:
        return str(response.json()["detail"])
    except (ValueError, KeyError, TypeError):
        return f"{response.request.url} answered {response.status_code} {response.reason_phrase}"
