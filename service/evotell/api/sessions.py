"""Signing in from a browser: the token goes from a form into a cookie that scripts cannot read."""

import re
from urllib.parse import parse_qsl

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from evotell.api.access import COOKIE, Access
from evotell.dashboard.pages import sign_in_page

SESSION_PATHS = ("/sign-in", "/sign-out")


def session_routes(access: Access) -> APIRouter:
    router = APIRouter(include_in_schema=False)

    @router.post("/sign-in")
    async def sign_in(request: Request) -> Response:
        form = dict(parse_qsl((await request.body())[:4096].decode(errors="replace")))
        token, then = form.get("token", "").strip(), form.get("then", "/")
        # The redirect must not lead to another site.
        if not re.fullmatch(r"(/[\w.-]+)+", then, re.ASCII):
            then = "/"
        await access.refresh()
        if not (token.isascii() and token.isprintable() and access.role_of(token)):
            return sign_in_page(request, then, refused=True)
        root = request.scope["root_path"]
        response = RedirectResponse(root + then, 303)
        is_https = request.headers.get("origin", str(request.url)).startswith("https:")
        response.set_cookie(
            COOKIE, token, path=root or "/", secure=is_https, httponly=True, samesite="lax"
        )
        return response

    @router.post("/sign-out")
    async def sign_out(request: Request) -> Response:
        root = request.scope["root_path"]
        response = RedirectResponse(f"{root}/", 303)
        response.delete_cookie(COOKIE, path=root or "/")
        return response

    return router
