"""Mistyped words in a file of messages. An id is kept for good, so a slip must be found before its message is.

Kafka's records are not checked so. Nobody types them, so a word that is new there is a newer engine's, and is kept.
"""

from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any, get_args, get_type_hints

from ...config.settings import OUTPUT_TOPICS
from ...engine.messages import ALERT_KINDS, STATUSES, Alert
from ...models.names import suggest

_TYPES = tuple(OUTPUT_TOPICS)
_ALERT_STATES = get_args(get_type_hints(Alert)["state"])
_LIMIT_STATES = ("ok", "warning", "breach")
_LEAST_LIKENESS = 0.75  # of a slip to the word that was meant


def check_words(message: dict[str, Any]) -> None:
    """Raises ValueError. There are no other statuses or states, but a type or a kind that is like no other is new."""
    _check_not_alike("type", message["type"], _TYPES)
    if message["type"] not in _TYPES:
        return
    _check_result(message, "its")
    if message["type"] == "alert":
        _check_among("its state", message.get("state"), _ALERT_STATES)
        _check_not_alike("kind", message.get("kind"), ALERT_KINDS)
        for number, close in enumerate(_tables(message.get("closes"))):
            _check_result(close, f"in closes[{number}], the")


def _check_result(result: dict[str, Any], whose: str) -> None:
    _check_among(f"{whose} status", result.get("status"), STATUSES)
    for use in _tables(result.get("limits")):
        _check_among(f"{whose} limit's state", use.get("state"), _LIMIT_STATES)


def _tables(items: object) -> list[dict[str, Any]]:
    return [each for each in items if isinstance(each, dict)] if isinstance(items, list) else []


def _check_among(what: str, word: object, words: Sequence[str]) -> None:
    if word is not None and word not in words:
        shown = str(word)[:60]
        raise ValueError(f"{what} {shown!r} is unknown; {suggest(shown, words)}")


def _check_not_alike(what: str, word: object, words: Sequence[str]) -> None:
    is_new = isinstance(word, str) and word not in words
    if is_new and get_close_matches(str(word)[:60].strip().lower(), words, cutoff=_LEAST_LIKENESS):
        _check_among(f"its {what}", word, words)
