"""The routes under /api/archive, which read the past from the SQL archive."""

import asyncio
from collections.abc import Callable
from typing import TYPE_CHECKING

import msgspec
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import QueryParams
from starlette.requests import Request
from starlette.responses import Response

from ...config.section import InputError
from ...config.settings import Settings
from ...models.names import suggest
from ..failures import ArchiveUnavailable, Fatal

if TYPE_CHECKING:
    from ..archive.reader import ArchiveReader

_MOST_WAITING = 16
_QUERY_SECONDS = 20
_SERIES_PARAMETERS = ("name", "from", "to", "view", "closes", "known_at")
_PARAMETERS = {"span": (), "at": ("time", "view"), "portfolio": _SERIES_PARAMETERS, "asset": _SERIES_PARAMETERS}
_OTHER_NAMES = {"at": "time", "start": "from", "end": "to", "portfolio": "name", "symbol": "name"}  # as `history` has
_FLAGS = {"": False, "0": False, "false": False, "1": True, "true": True}
_HEADERS = {"X-Content-Type-Options": "nosniff", "Cache-Control": "no-store"}


def _span(reader: "ArchiveReader", universe: str, _: QueryParams) -> object:
    return reader.span(universe)


def _at(reader: "ArchiveReader", universe: str, query: QueryParams) -> object:
    return reader.at(universe, query.get("time") or None, query.get("view") or "known")


def _points(kind: str) -> Callable[["ArchiveReader", str, QueryParams], object]:
    def answer(reader: "ArchiveReader", universe: str, query: QueryParams) -> object:
        if not query.get("name"):
            raise InputError(f"name the {kind}, as in {kind}?name=NAME")
        span = (query.get("from") or None, query.get("to") or None)
        only_closes = _FLAGS.get(query.get("closes", "").lower())
        if only_closes is None:
            raise InputError(f"closes: {query['closes'][:60]!r} is neither 1 nor 0")
        view = query.get("view") or "known"
        return reader.points(universe, kind, query["name"], span, view, only_closes, query.get("known_at") or None)

    return answer


_PARTS = {"span": _span, "at": _at, "portfolio": _points("portfolio"), "asset": _points("asset")}


def _mistake(part: str, query: QueryParams) -> str | None:
    """A parameter that was ignored would give the answer to another question."""
    names = _PARAMETERS[part]
    for name in query:
        if name not in names:
            meant = _OTHER_NAMES.get(name, "")
            advice = suggest(meant if meant in names else name[:60], names) if names else "it takes none"
            return f"{part} has no parameter {name[:60]!r}; {advice}"
        if len(query.getlist(name)) > 1:
            return f"{name} is given more than once"
    return None


def _json(content: object, status: int = 200) -> Response:
    return Response(msgspec.json.encode(content), status, _HEADERS, "application/json")


class ArchiveApi:
    """Queries take turns, off the event loop. So a slow database takes one thread, and holds up no other route.

    The archive's libraries are loaded, and its password is read, at the first request.
    """

    def __init__(self, settings: Settings | None) -> None:
        self._settings = settings
        self._turn = asyncio.Lock()
        self._reader: ArchiveReader | None = None
        self._waiting = 0

    async def answer(self, request: Request) -> Response:
        universe = request.path_params["universe"]
        part = request.path_params["part"]
        if self._settings is None:
            return _json({"error": "there is no archive", "archive": "none"}, 404)
        if universe not in self._settings.universes:
            return _json({"error": f"the settings have no universe {universe[:200]!r}"}, 404)
        if part not in _PARTS:
            return _json({"error": f"choose from {', '.join(_PARTS)}"}, 404)
        mistake = _mistake(part, request.query_params)
        if mistake is not None:
            return _json({"error": mistake}, 400)
        if not await self._take_turn():
            return _json({"error": "the archive is busy with other requests", "archive": "busy"}, 503)
        try:
            return await run_in_threadpool(self._ask, self._settings, universe, part, request.query_params)
        finally:
            self._turn.release()

    async def _take_turn(self) -> bool:
        if self._waiting >= _MOST_WAITING:
            return False
        self._waiting += 1
        try:
            async with asyncio.timeout(_QUERY_SECONDS):
                return await self._turn.acquire()
        except TimeoutError:
            return False
        finally:
            self._waiting -= 1

    def _ask(self, settings: Settings, universe: str, part: str, query: QueryParams) -> Response:
        from ..archive.database import NoArchive
        from ..archive.reader import ArchiveReader, NotHeld

        try:
            self._reader = self._reader or ArchiveReader(settings, _QUERY_SECONDS)
        except InputError as error:
            return _json({"error": str(error), "archive": "down"}, 503)
        try:
            return _json(_PARTS[part](self._reader, universe, query))
        except NoArchive as error:
            return _json({"error": str(error), "archive": "none"}, 404)
        except (ArchiveUnavailable, Fatal) as error:
            return _json({"error": str(error), "archive": "down"}, 503)
        except InputError as error:
            return _json({"error": str(error)}, 404 if isinstance(error, NotHeld) else 400)
