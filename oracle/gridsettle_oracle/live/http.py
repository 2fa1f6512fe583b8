"""What the oracle's and the DSO's HTTP servers have in common: their socket, limits and refusals."""

import logging
import socket
import threading
from collections.abc import Callable
from types import FrameType

import uvicorn
from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from gridsettle.errors import GridsettleError
from gridsettle_oracle.live.refusal import Refusal

log = logging.getLogger(__name__)

_CODES = {404: "not_found", 405: "wrong_method"}


def listen(host: str, port: int) -> tuple[socket.socket, str]:
    """A listening socket and its URL. Taking it first lets a busy port be refused before anything is done."""
    if not 0 <= port < 2**16:
        raise GridsettleError(f"--port {port} is not between 0 and 65535")
    try:
        server = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise GridsettleError(f"cannot listen on {host} port {port}: {cause}") from error
    # Connections inherit this. Without it, each answer's body waits 40 ms for its head to be acknowledged.
    server.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return server, f"http://{f'[{host}]' if ':' in host else host}:{server.getsockname()[1]}"


class Server(uvicorn.Server):
    """Runs until Ctrl-C, SIGTERM or `stopping`, and then returns like any function."""

    def __init__(self, app: ASGIApp, stopping: threading.Event) -> None:
        super().__init__(
            uvicorn.Config(
                app, log_level="error", lifespan="off", server_header=False, timeout_graceful_shutdown=3
            )
        )
        self._stopping = stopping

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        self.should_exit = True

    async def on_tick(self, counter: int) -> bool:
        return await super().on_tick(counter) or self._stopping.is_set()


def answer_refusals(
    app: FastAPI, on_refusal: Callable[[Request, Refusal], None] | None = None, *, tell_causes: bool = False
) -> None:
    """Give every failure one form: a status, and a body with `code` and `message`.

    The cause of a failure on this side may name a node or a path, so the public is not told it.
    """

    async def handle(request: Request, error: Exception) -> JSONResponse:
        refusal = _as_refusal(error, tell_causes)
        if on_refusal:
            on_refusal(request, refusal)
        return refusal_response(refusal)

    for kind in (GridsettleError, RequestValidationError, HTTPException):
        app.add_exception_handler(kind, handle)


def refusal_response(refusal: Refusal) -> JSONResponse:
    headers = None if refusal.retry_s is None else {"Retry-After": str(refusal.retry_s)}
    message = refusal.message.encode(errors="replace").decode()
    return JSONResponse({"code": refusal.code, "message": message}, refusal.status, headers)


class BodyLimit:
    """Refuses a body as soon as it passes the limit, whatever length its header claimed."""

    def __init__(self, app: ASGIApp, max_bytes: int) -> None:
        self._app, self._max_bytes = app, max_bytes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        size = 0

        async def counted() -> Message:
            nonlocal size
            message = await receive()
            size += len(message.get("body", b""))
            if size > self._max_bytes:
                # FastAPI lets only this kind of exception out of its reading of a body.
                raise HTTPException(413, f"the body is over the limit of {self._max_bytes:,} bytes")
            return message

        await self._app(scope, counted, send)


def _as_refusal(error: Exception, tell_causes: bool) -> Refusal:
    if isinstance(error, Refusal):
        return error
    if isinstance(error, RequestValidationError):
        fault = error.errors()[0]
        if fault["type"] == "json_invalid" or isinstance(fault.get("input"), bytes):
            return Refusal("malformed", "the body must be JSON, sent as application/json")
        place = ".".join(str(part)[:40] for part in fault["loc"][1:]) or "the body"
        return Refusal("malformed", f"{place}: {fault['msg'].removeprefix('Value error, ')}")
    if isinstance(error, HTTPException):
        return Refusal((_CODES | {413: "too_large"}).get(error.status_code, "malformed"), error.detail)
    if tell_causes:
        return Refusal("unavailable", str(error))
    log.warning("A request failed: %s", error)
    return Refusal("unavailable", "the chain or a file cannot be reached just now. Try again", 5)
