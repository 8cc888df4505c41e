"""The routes under /api/archive, which read the past from the SQL archive."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

import msgspec
from starlette.datastructures import QueryParams
from starlette.requests import Request
from starlette.responses import Response

from ...config.section import InputError
from ...config.settings import Settings
from ..failures import ArchiveUnavailable, Fatal

if TYPE_CHECKING:
    from ..archive.reader import ArchiveReader

_MOST_WAITING = 16
_QUERY_SECONDS = 20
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
        only_closes = query.get("closes", "") not in ("", "0", "false")
        return reader.points(universe, kind, query["name"], span, query.get("view") or "known", only_closes)

    return answer


_PARTS = {"span": _span, "at": _at, "portfolio": _points("portfolio"), "asset": _points("asset")}


def _json(content: object, status: int = 200) -> Response:
    return Response(msgspec.json.encode(content), status, _HEADERS, "application/json")


class ArchiveApi:
    """Owns one thread, on which all queries take turns. So a slow database holds up no other route.

    The archive's libraries are loaded, and its password is read, at the first request.
    """

    def __init__(self, settings: Settings | None) -> None:
        self._settings = settings
        self._thread = ThreadPoolExecutor(1, "archive")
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
        if self._waiting >= _MOST_WAITING:
            return _json({"error": f"{_MOST_WAITING} requests wait for the archive already", "archive": "busy"}, 503)
        self._waiting += 1
        try:
            query = self._thread.submit(self._ask, self._settings, universe, part, request.query_params)
            return await asyncio.wrap_future(query)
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
