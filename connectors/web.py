"""The HTTP side: the routes and who may use them, served from a thread of their own."""

import hmac
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib.resources import files

import uvicorn
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp

from ..config.endpoints import HttpSettings, split_address
from ..config.section import InputError
from .api import Api
from .board import Board
from .metrics import BoardCollector

_UNAUTHORISED = PlainTextResponse("send the token as Authorization: Bearer\n", 401, {"WWW-Authenticate": "Bearer"})


_PAGE_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_MEDIA = {"html": "text/html", "css": "text/css", "js": "text/javascript"}


def _page() -> Iterator[Route]:
    """The desk page holds no figures, so it needs no token, and asks for one."""
    for file in files("volstream.connectors.page").iterdir():
        if media := _MEDIA.get(file.name.rpartition(".")[2]):
            response = Response(file.read_bytes(), 200, _PAGE_HEADERS, media)
            yield Route("/" if media == "text/html" else f"/page/{file.name}", lambda _, same=response: same)


def application(board: Board, settings: HttpSettings, closing: Callable[[], bool]) -> Starlette:
    registry, api = CollectorRegistry(), Api(board, closing)
    registry.register(BoardCollector(board, settings.max_assets))
    ProcessCollector(namespace="volstream", registry=registry)
    token = settings.token and settings.token.reveal("http.token").encode()

    def allowed(request: Request) -> bool:
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        return not token or (scheme.lower() == "bearer" and hmac.compare_digest(given.encode("latin-1"), token))

    def guard(app: ASGIApp) -> ASGIApp:
        return lambda scope, receive, send: (app if allowed(Request(scope)) else _UNAUTHORISED)(scope, receive, send)

    def metrics(_: Request) -> Response:
        return Response(generate_latest(registry), media_type="text/plain; version=0.0.4; charset=utf-8")

    async def healthz(_: Request) -> Response:
        return PlainTextResponse("ok\n")

    async def readyz(request: Request) -> Response:
        problems = board.problems()
        if problems and not allowed(request):  # a probe needs no token, and learns no names
            problems = ["not ready"]
        return PlainTextResponse("\n".join(problems or ["ready"]) + "\n", 503 if problems else 200)

    guarded = partial(Route, middleware=[Middleware(guard)])
    routes = [
        guarded("/metrics", metrics),
        guarded("/api/universes", api.universes),
        guarded("/api/universes/{universe}/{part}", api.document),
        guarded("/api/events", api.events),
        guarded("/api/what-if", api.what_if, methods=["POST"]),
    ]
    return Starlette(routes=[Route("/healthz", healthz), Route("/readyz", readyz), *routes, *_page()])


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
    app = application(board, settings, lambda: server.should_exit)
    config = uvicorn.Config(app, log_config=None, access_log=False, lifespan="off", timeout_graceful_shutdown=1)
    server, (host, port, *_) = uvicorn.Server(config), listener.getsockname()
    thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
    thread.start()
    try:
        yield f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    finally:
        server.should_exit = True
        thread.join(3)
