"""The JSON API: documents, a stream of them, and what-if questions."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable

import msgspec
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse

from .board import Board, View
from .documents import PARTS, Documents, overview
from .records import MAX_RECORD_BYTES

MAX_VIEWERS = 100
_PUSH_SECONDS, _HEARTBEAT_SECONDS = 0.25, 1.0
_HEADERS = {"X-Content-Type-Options": "nosniff", "Cache-Control": "no-store"}


class _Question(msgspec.Struct, forbid_unknown_fields=True):
    universe: str
    portfolio: str
    trades: dict[str, float]


def _json(content: object, status: int = 200) -> Response:
    return Response(
        content if isinstance(content, bytes) else msgspec.json.encode(content), status, _HEADERS, "application/json"
    )


def _refusal(universe: str, entry: View | str | None) -> Response:
    if entry is None:
        return _json({"error": f"this worker does not hold a universe {universe[:200]!r}"}, 404)
    return _json({"error": f"{universe} has no live figures now"}, 503)


class Api:
    def __init__(self, board: Board, closing: Callable[[], bool]) -> None:
        self._board, self._closing, self._documents, self._viewers = board, closing, Documents(), 0

    async def universes(self, _: Request) -> Response:
        return _json(overview(self._board))

    def document(self, request: Request) -> Response:
        universe, part = request.path_params["universe"], request.path_params["part"]
        if part not in PARTS:
            return _json({"error": f"choose from {', '.join(PARTS)}"}, 404)
        if not isinstance(view := self._board.universes.get(universe), View):
            return _refusal(universe, view)
        return _json(self._documents.get(universe, view, part))

    async def events(self, request: Request) -> Response:
        if self._viewers >= MAX_VIEWERS:
            return _json({"error": f"there are {MAX_VIEWERS} viewers already"}, 503)
        stream = self._stream(request.query_params.get("universe"))
        return StreamingResponse(stream, 200, _HEADERS | {"X-Accel-Buffering": "no"}, "text/event-stream")

    async def _stream(self, wanted: str | None) -> AsyncIterator[bytes]:
        """Nothing is queued: a slow viewer's next turn gives it the latest documents, and it skips those between."""
        sent, beat_at = dict[str, bytes](), 0.0
        self._viewers += 1
        try:
            while not self._closing():
                if time.monotonic() >= beat_at:
                    sent["overview"], beat_at = b"", time.monotonic() + _HEARTBEAT_SECONDS
                shown, latest = await run_in_threadpool(self._latest, wanted)
                wanted = shown
                if changed := {name: body for name, body in latest.items() if sent.get(name) != body}:
                    yield b"".join(b"event: %b\ndata: %b\n\n" % (name.encode(), body) for name, body in changed.items())
                sent = latest
                await asyncio.sleep(_PUSH_SECONDS)
        finally:
            self._viewers -= 1

    def _latest(self, wanted: str | None) -> tuple[str | None, dict[str, bytes]]:
        """With none `wanted`, the first universe that this worker holds."""
        held = self._board.universes
        shown = wanted or next(iter(held), None)
        latest = {"overview": msgspec.json.encode(overview(self._board) | {"shown": shown})}
        if shown is not None and isinstance(view := held.get(shown), View):
            latest |= {name: self._documents.get(shown, view, name, pushed=True) for name in PARTS}
        return shown, latest

    async def what_if(self, request: Request) -> Response:
        body = b""
        async for chunk in request.stream():
            if len(body := body + chunk) > MAX_RECORD_BYTES:
                return _json({"error": f"the request is larger than {MAX_RECORD_BYTES} bytes"}, 413)
        try:
            asked = msgspec.json.decode(body, type=_Question)
            view = self._board.universes.get(asked.universe)
            if not isinstance(view, View) or view.standing is None or view.silent:
                return _refusal(asked.universe, view)
            return _json(await run_in_threadpool(view.standing.what_if, asked.portfolio, asked.trades))
        except (ValueError, msgspec.DecodeError, RecursionError) as error:
            return _json({"error": str(error)[:500]}, 400)
