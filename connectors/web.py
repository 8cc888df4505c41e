"""The HTTP side: /metrics, /healthz and /readyz, served from a thread of their own."""

import hmac
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route

from ..config.endpoints import HttpSettings, split_address
from ..config.section import InputError
from .board import Board
from .metrics import BoardCollector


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
            return PlainTextResponse("send the token as Authorization: Bearer\n", 401, {"WWW-Authenticate": "Bearer"})
        return Response(generate_latest(registry), media_type="text/plain; version=0.0.4; charset=utf-8")

    async def healthz(_: Request) -> Response:
        return PlainTextResponse("ok\n")

    async def readyz(request: Request) -> Response:
        problems = board.problems()
        if problems and not allowed(request):  # a probe needs no token, and learns no names
            problems = ["not ready"]
        return PlainTextResponse("\n".join(problems or ["ready"]) + "\n", 503 if problems else 200)

    return Starlette(routes=[Route("/metrics", metrics), Route("/healthz", healthz), Route("/readyz", readyz)])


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
