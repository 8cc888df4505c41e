"""The HTTP side: metrics, health checks and what-if questions, served from a thread of their own."""

import hmac
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import msgspec
import uvicorn
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route

from ..config.endpoints import HttpSettings, split_address
from ..config.section import InputError
from .board import Board
from .metrics import BoardCollector
from .records import MAX_RECORD_BYTES

_UNAUTHORISED = PlainTextResponse("send the token as Authorization: Bearer\n", 401, {"WWW-Authenticate": "Bearer"})


class _Question(msgspec.Struct, forbid_unknown_fields=True):
    universe: str
    portfolio: str
    trades: dict[str, float]


def _json(content: object, status: int = 200) -> Response:
    return Response(msgspec.json.encode(content), status, {"X-Content-Type-Options": "nosniff"}, "application/json")


def application(board: Board, settings: HttpSettings) -> Starlette:
    registry = CollectorRegistry()
    registry.register(BoardCollector(board, settings.max_assets))
    ProcessCollector(namespace="volstream", registry=registry)

    token = settings.token and settings.token.reveal("http.token").encode()

    def allowed(request: Request) -> bool:
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        return not token or (scheme.lower() == "bearer" and hmac.compare_digest(given.encode("latin-1"), token))

    def metrics(request: Request) -> Response:
        if not allowed(request):
            return _UNAUTHORISED
        return Response(generate_latest(registry), media_type="text/plain; version=0.0.4; charset=utf-8")

    async def what_if(request: Request) -> Response:
        if not allowed(request):
            return _UNAUTHORISED
        body = b""
        async for chunk in request.stream():
            if len(body := body + chunk) > MAX_RECORD_BYTES:
                return _json({"error": f"the request is larger than {MAX_RECORD_BYTES} bytes"}, 413)
        try:
            asked = msgspec.json.decode(body, type=_Question)
            view = board.universes.get(asked.universe)
            if view is None:
                return _json({"error": f"this worker does not hold a universe {asked.universe!r}"}, 404)
            if isinstance(view, str) or view.standing is None or view.silent:
                return _json({"error": f"{asked.universe} has no live portfolio figures now"}, 503)
            return _json(await run_in_threadpool(view.standing.what_if, asked.portfolio, asked.trades))
        except (ValueError, msgspec.DecodeError, RecursionError) as error:
            return _json({"error": str(error)[:500]}, 400)

    async def healthz(_: Request) -> Response:
        return PlainTextResponse("ok\n")

    async def readyz(request: Request) -> Response:
        problems = board.problems()
        if problems and not allowed(request):  # a probe needs no token, and learns no names
            problems = ["not ready"]
        return PlainTextResponse("\n".join(problems or ["ready"]) + "\n", 503 if problems else 200)

    reads = [Route(f"/{handler.__name__}", handler) for handler in (metrics, healthz, readyz)]
    return Starlette(routes=[*reads, Route("/api/what-if", what_if, methods=["POST"])])


def bind(address: str) -> socket.socket:
    """Raises InputError."""
    host, port = split_address(address)
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise InputError(f"cannot listen on {address}: {cause}; choose another http.listen") from None


@contextmanager
def serving(listener: socket.socket, board: Board, settings: HttpSettings) -> Iterator[str]:
    """Serve on `listener` until the block ends. Gives the URL."""
    config = uvicorn.Config(
        application(board, settings), log_config=None, access_log=False, lifespan="off", timeout_graceful_shutdown=1
    )
    server, (host, port, *_) = uvicorn.Server(config), listener.getsockname()
    thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
    thread.start()
    try:
        yield f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    finally:
        server.should_exit = True
        thread.join(3)
