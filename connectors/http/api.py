"""The JSON API: documents, a stream of them, and questions about portfolios."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from typing import Any

import msgspec
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse

from ...engine.view import PortfolioSnapshot
from ..codecs.items import MAX_RECORD_BYTES
from ..runtime.status import LiveUniverse, StatusRegistry
from .documents import PARTS, USUAL_PARTS, Documents, overview

MAX_VIEWERS = 100
_PUSH_SECONDS = 0.25
_HEARTBEAT_SECONDS = 1.0
_HEADERS = {"X-Content-Type-Options": "nosniff", "Cache-Control": "no-store"}


class _WhatIf(msgspec.Struct, forbid_unknown_fields=True):
    """The body of a what-if request."""

    universe: str
    portfolio: str
    trades: dict[str, float]

    def put_to(self, portfolios: PortfolioSnapshot) -> object:
        return portfolios.what_if(self.portfolio, self.trades)


class _ReverseStress(msgspec.Struct, forbid_unknown_fields=True):
    """The body of a request for the move that loses an amount."""

    universe: str
    portfolio: str
    loss: float

    def put_to(self, portfolios: PortfolioSnapshot) -> object:
        return portfolios.reverse_stress(self.portfolio, self.loss)


def _json(content: object, status: int = 200) -> Response:
    """Bytes are taken as JSON already."""
    body = content if isinstance(content, bytes) else msgspec.json.encode(content)
    return Response(body, status, _HEADERS, "application/json")


def _error(text: str, status: int) -> Response:
    return _json({"error": text}, status)


def _no_figures(universe: str, entry: LiveUniverse | str | None) -> Response:
    if entry is None:
        return _error(f"this worker does not hold a universe {universe[:200]!r}", 404)
    return _error(f"{universe} has no live figures now", 503)


class Api:
    """The handlers of the routes under /api. It owns the encoded documents and the count of viewers."""

    def __init__(self, registry: StatusRegistry, is_closing: Callable[[], bool], workers: Sequence[str] = ()) -> None:
        """`workers` are the URLs of the other workers' pages."""
        self._workers = workers
        self._registry = registry
        self._is_closing = is_closing
        self._documents = Documents()
        self._viewers = 0

    async def universes(self, _: Request) -> Response:
        return _json(self._overview())

    def _overview(self) -> dict[str, Any]:
        return overview(self._registry) | {"workers": self._workers}

    def document(self, request: Request) -> Response:
        universe = request.path_params["universe"]
        part = request.path_params["part"]
        if part not in PARTS:
            return _error(f"choose from {', '.join(PARTS)}", 404)
        entry = self._registry.universes.get(universe)
        if not isinstance(entry, LiveUniverse):
            return _no_figures(universe, entry)
        key = PARTS[part].subject
        subject = request.query_params.get(key or "", "")
        body = self._documents.get(universe, entry, part, subject=subject)
        if body == b"null":
            return _error(f"{universe} has no figures of the {key} {subject[:200]!r}; name one with ?{key}=", 404)
        return _json(body)

    async def events(self, request: Request) -> Response:
        if self._viewers >= MAX_VIEWERS:
            return _error(f"there are {MAX_VIEWERS} viewers already", 503)
        query = request.query_params
        parts = list(dict.fromkeys(query["parts"].split(","))) if "parts" in query else USUAL_PARTS
        if not PARTS.keys() >= set(parts):
            return _error(f"choose parts from {', '.join(PARTS)}", 400)
        stream = self._stream(query.get("universe"), parts, query)
        return StreamingResponse(stream, 200, _HEADERS | {"X-Accel-Buffering": "no"}, "text/event-stream")

    async def _stream(
        self, universe: str | None, parts: Sequence[str], query: Mapping[str, str]
    ) -> AsyncIterator[bytes]:
        """Nothing is queued: a slow viewer's next turn gives it the latest documents, and it skips those between."""
        sent: dict[str, bytes] = {}
        heartbeat_at = 0.0
        self._viewers += 1
        try:
            while not self._is_closing():
                if time.monotonic() >= heartbeat_at:
                    sent.pop("overview", None)  # so that it goes again
                    heartbeat_at = time.monotonic() + _HEARTBEAT_SECONDS
                universe = universe or next(iter(self._registry.universes), None)
                latest = await run_in_threadpool(self._latest, universe, parts, query)
                events = [_event(name, body) for name, body in latest.items() if sent.get(name) != body]
                if events:
                    yield b"".join(events)
                sent = latest
                await asyncio.sleep(_PUSH_SECONDS)
        finally:
            self._viewers -= 1

    def _latest(self, universe: str | None, parts: Sequence[str], query: Mapping[str, str]) -> dict[str, bytes]:
        """`watch` is of every running universe, by name, so that no trouble goes unseen."""
        running = {name: entry for name, entry in self._registry.universes.items() if isinstance(entry, LiveUniverse)}
        latest = {"overview": msgspec.json.encode(self._overview() | {"shown": universe})}
        for part in parts:
            if part == "watch":
                watches = {name: self._documents.get(name, live, part, pushed=True) for name, live in running.items()}
                latest[part] = msgspec.json.encode({name: msgspec.Raw(body) for name, body in watches.items()})
            elif universe is not None and universe in running:
                subject = query.get(PARTS[part].subject or "", "")
                latest[part] = self._documents.get(universe, running[universe], part, pushed=True, subject=subject)
        return latest

    async def what_if(self, request: Request) -> Response:
        return await self._answer(request, _WhatIf)

    async def reverse_stress(self, request: Request) -> Response:
        return await self._answer(request, _ReverseStress)

    async def _answer(self, request: Request, form: type[_WhatIf] | type[_ReverseStress]) -> Response:
        body = b""
        async for chunk in request.stream():
            body += chunk
            if len(body) > MAX_RECORD_BYTES:
                return _error(f"the request is larger than {MAX_RECORD_BYTES} bytes", 413)
        try:
            question = msgspec.json.decode(body, type=form)
            entry = self._registry.universes.get(question.universe)
            if not isinstance(entry, LiveUniverse) or entry.view.portfolios is None or entry.view.is_silent:
                return _no_figures(question.universe, entry)
            return _json(await run_in_threadpool(question.put_to, entry.view.portfolios))
        except (ValueError, msgspec.DecodeError, RecursionError) as error:
            return _error(str(error)[:500], 400)


def _event(name: str, body: bytes) -> bytes:
    """A server-sent event."""
    return b"event: %b\ndata: %b\n\n" % (name.encode(), body)
