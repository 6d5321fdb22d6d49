"""Every error as an RFC 9457 problem."""

import logging
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from evotell.store.errors import DatabaseUnavailableError, StoreError
from evotell.studies.errors import RefusalError
from evotell_client.protocol import ProblemDetails
from evotell_client.protocol.fields import quote, storable
from evotell_client.protocol.problems import MEDIA_TYPE, explain

_CONTENT = {MEDIA_TYPE: {"schema": ProblemDetails.model_json_schema()}}
PROBLEM_RESPONSES: dict[int | str, dict[str, Any]] = {
    "4XX": {"description": "Refused; nothing was stored", "content": _CONTENT},
    503: {"description": "Send the request again after `Retry-After` seconds", "content": _CONTENT},
}

log = logging.getLogger(__name__)


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    body = ProblemDetails(title=HTTPStatus(status).phrase, status=status, detail=storable(detail))
    return Response(body.model_dump_json(), status, headers, MEDIA_TYPE)


def problem_for(error: RefusalError | StoreError) -> Response:
    if isinstance(error, DatabaseUnavailableError):
        log.warning("database unavailable", extra={"cause": str(error)})
        return problem(503, str(error), {"Retry-After": "1"})
    if isinstance(error, StoreError):
        log.error("database error", exc_info=error)
        return problem(500, str(error))
    challenge = {"WWW-Authenticate": "Bearer"} if error.status == 401 else None
    return problem(error.status, str(error), challenge)


def handle_problems(app: FastAPI) -> None:
    @app.exception_handler(RefusalError)
    @app.exception_handler(StoreError)
    async def refused(_: Request, error: RefusalError | StoreError) -> Response:
        return problem_for(error)

    @app.exception_handler(RequestValidationError)
    async def invalid(request: Request, error: RequestValidationError) -> Response:
        first = error.errors()[0]
        if isinstance(error.body, bytes):  # FastAPI has not taken it for JSON
            given = quote(request.headers.get("content-type"))
            return problem(415, f"the header Content-Type must be application/json, got {given}")
        if first["type"] == "json_invalid":
            cause = f"{first['ctx']['error']} at character {first['loc'][1]}"
            return problem(400, f"the body is not valid JSON: {cause}")
        return problem(422, explain(error.errors(), error.body, skip=1))  # "body" or "query"

    @app.exception_handler(HTTPException)
    async def other(request: Request, error: HTTPException) -> Response:
        detail = error.detail
        if error.status_code in (404, 405):
            detail = f"there is no route {request.method} {quote(request.url.path)}; see /docs"
        elif isinstance(error.__cause__, RecursionError):
            detail = "the body is nested too deeply"
        elif error.__cause__:
            detail = f"the body is not valid JSON: {error.__cause__}"
        return problem(error.status_code, detail, error.headers)

    @app.exception_handler(Exception)
    async def bug(_: Request, error: Exception) -> Response:
        return problem(500, "the server met a fault of its own; its log has the details")
