"""The routes and who may use them, served from a thread of their own."""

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
from starlette.types import ASGIApp, Receive, Scope, Send

from ...config.endpoints import HttpSettings, split_address
from ...config.section import InputError
from ...config.settings import Settings
from ..runtime.status import StatusRegistry
from .api import Api
from .archive_api import ArchiveApi
from .metrics import StatusCollector

_UNAUTHORISED = PlainTextResponse("send the token as Authorization: Bearer\n", 401, {"WWW-Authenticate": "Bearer"})
_PAGE_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_MEDIA_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"


def _page_routes() -> Iterator[Route]:
    """The desk page holds no figures, so it needs no token, and asks for one."""
    for file in files("volstream.connectors.http.page").iterdir():
        media_type = _MEDIA_TYPES.get(file.name.rpartition(".")[2])
        if media_type is not None:
            path = "/" if media_type == "text/html" else f"/page/{file.name}"
            response = Response(file.read_bytes(), 200, _PAGE_HEADERS, media_type)
            yield Route(path, lambda _, response=response: response)


def application(
    registry: StatusRegistry, settings: HttpSettings, is_closing: Callable[[], bool], archived: Settings | None = None
) -> Starlette:
    collectors = CollectorRegistry()
    collectors.register(StatusCollector(registry, settings.max_assets))
    ProcessCollector(namespace="volstream", registry=collectors)
    api = Api(registry, is_closing, settings.workers)
    token = settings.token.reveal("http.token").encode() if settings.token else None

    def is_allowed(request: Request) -> bool:
        if not token:
            return True
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        return scheme.lower() == "bearer" and hmac.compare_digest(given.encode("latin-1"), token)

    def guard(app: ASGIApp) -> ASGIApp:
        async def guarded_app(scope: Scope, receive: Receive, send: Send) -> None:
            answer = app if is_allowed(Request(scope)) else _UNAUTHORISED
            await answer(scope, receive, send)

        return guarded_app

    def metrics(_: Request) -> Response:
        return Response(generate_latest(collectors), media_type=_METRICS_TYPE)

    async def healthz(_: Request) -> Response:
        return PlainTextResponse("ok\n")

    async def readyz(request: Request) -> Response:
        problems = registry.problems()
        if not problems:
            return PlainTextResponse("ready\n")
        if not is_allowed(request):  # a probe needs no token, and learns no names
            problems = ["not ready"]
        return PlainTextResponse("\n".join(problems) + "\n", 503)

    guarded = partial(Route, middleware=[Middleware(guard)])
    routes = [
        Route("/healthz", healthz),
        Route("/readyz", readyz),
        guarded("/metrics", metrics),
        guarded("/api/universes", api.universes),
        guarded("/api/universes/{universe}/{part}", api.document),
        guarded("/api/archive/{universe}/{part}", ArchiveApi(archived).answer),
        guarded("/api/events", api.events),
        guarded("/api/what-if", api.what_if, methods=["POST"]),
        guarded("/api/reverse-stress", api.reverse_stress, methods=["POST"]),
        *_page_routes(),
    ]
    return Starlette(routes=routes)


def bind(address: str) -> socket.socket:
    """Raises InputError."""
    host, port = split_address(address)
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise InputError(f"cannot listen on {address}: {cause}; choose another http.listen") from None


@contextmanager
def serving(
    listener: socket.socket, registry: StatusRegistry, settings: HttpSettings, archived: Settings | None = None
) -> Iterator[str]:
    """Serve on `listener` until the block ends. Gives the URL. The past is read from the archive of `archived`."""
    app = application(registry, settings, is_closing=lambda: server.should_exit, archived=archived)
    config = uvicorn.Config(app, log_config=None, access_log=False, lifespan="off", timeout_graceful_shutdown=1)
    server = uvicorn.Server(config)
    host, port, *_ = listener.getsockname()
    thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
    thread.start()
    try:
        yield f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    finally:
        server.should_exit = True
        thread.join(3)
