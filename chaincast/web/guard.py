"""Decides which requests reach the app: not those of other web sites, nor changes without the token."""

from __future__ import annotations

import asyncio
import re
import secrets
from ipaddress import ip_address

from starlette.datastructures import MutableHeaders
from starlette.requests import ClientDisconnect, Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from chaincast.web.replies import Refusal

MAX_BODY_BYTES = 64 * 1024
_BODY_SECONDS = 10
_READS = ("GET", "HEAD")
_PAGES = ("/", "/docs", "/openapi.json")  # opened from a link, which cannot carry a header
_HOST = re.compile(r"(?:\[([^\]]+)\]|([^:]+))(?::\d+)?")
_HEADERS = {
    "content-security-policy": "default-src 'none'; frame-ancestors 'none'",
    "cross-origin-resource-policy": "same-origin",
    "x-frame-options": "DENY",
    "x-content-type-options": "nosniff",
    "referrer-policy": "no-referrer",
    "cache-control": "no-store",
}


class Guard:
    """With `open_reads`, reading needs no token, provided that the server is called by a loopback name.

    A site that points its own name at this machine (DNS rebinding) fails that test. Any port passes it, so that a
    forwarded one works.
    """

    def __init__(self, app: ASGIApp, token: str, open_reads: bool) -> None:
        self._app, self._token, self._open_reads = app, token.encode(), open_reads

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        request = Request(scope, receive)
        try:
            _check_site(request)
            self._check_access(request)
            waiting: list[Message] = [{"type": "http.request", "body": await _body(request)}]
        except Refusal as refusal:
            await refusal.reply()(scope, receive, send_guarded)
            return
        except ClientDisconnect:
            return

        async def replay() -> Message:
            return waiting.pop() if waiting else await receive()

        await self._app(scope, replay, send_guarded)

    def _check_access(self, request: Request) -> None:
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        reads = request.method in _READS
        if scheme.lower() != "bearer":
            token = request.query_params.get("token", "") if reads and request.scope["path"] in _PAGES else ""
        if secrets.compare_digest(token.strip().encode(errors="replace"), self._token):
            return
        if not (reads and self._open_reads):
            problem = "The token is wrong." if token else "This needs the run's token."
            raise Refusal(
                401, f'{problem} Send "Authorization: Bearer TOKEN". It is in the run folder\'s file "token".'
            )
        if not _is_loopback(request.headers.get("host", "")):
            raise Refusal(403, "Call this server localhost or 127.0.0.1, or send the run's token.")


def _check_site(request: Request) -> None:
    """A browser says where a request comes from. Another site may link to the page, and no more."""
    headers = request.headers
    origin = headers.get("origin")
    foreign = origin is not None and origin.partition("://")[2].lower() != headers.get("host", "-").lower()
    followed_link = request.method == "GET" and headers.get("sec-fetch-dest") == "document"
    if foreign or (headers.get("sec-fetch-site") in ("cross-site", "same-site") and not followed_link):
        raise Refusal(403, "Requests from other web sites are refused.")


def _is_loopback(host: str) -> bool:
    match = _HOST.fullmatch(host.lower())
    name = (match[1] or match[2]) if match else ""
    try:
        return name == "localhost" or ip_address(name).is_loopback
    except ValueError:
        return False


async def _body(request: Request) -> bytes:
    too_large = Refusal(413, f"The body is larger than the limit of {MAX_BODY_BYTES // 1024} KiB.")
    if int(request.headers.get("content-length", 0)) > MAX_BODY_BYTES:
        raise too_large
    body = b""
    try:
        async with asyncio.timeout(_BODY_SECONDS):
            async for chunk in request.stream():
                if len(body := body + chunk) > MAX_BODY_BYTES:
                    raise too_large
    except TimeoutError:
        raise Refusal(408, f"The body did not arrive within {_BODY_SECONDS} s.") from None
    if body and request.headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
        raise Refusal(415, 'The body must be JSON, with "Content-Type: application/json".')
    return body
