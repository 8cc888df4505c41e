"""SASL OAUTHBEARER: one token for all the clients of a process, in the form that each library asks for."""

import threading
import time
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

from ...config.endpoints import KafkaSettings
from ...config.section import InputError
from ..failures import Fatal, Unavailable
from .oauth import fetch_token
from .tokens import Token, TokenKeeper

# Untyped: the stubs that checkers ship describe version 2.
kafka_errors: Any = import_module("kafka.errors")
kafka_oauth: Any = import_module("kafka.net.sasl.oauth")

_keepers: dict[str, TokenKeeper] = {}  # by the login's settings
_keepers_lock = threading.Lock()


def uses_tokens(settings: KafkaSettings) -> bool:
    return settings.oauth is not None or settings.aws_region is not None


def obtain_token(settings: KafkaSettings) -> None:
    """Call it before making a client. If the login needs a token and gets none, it raises why.

    That is Unavailable in an outage, and otherwise Fatal or InputError.
    """
    if uses_tokens(settings):
        _keeper(settings).obtain()


def raise_if_token_refused(settings: KafkaSettings) -> None:
    """Raise Fatal or InputError if the login's token is nearly spent and the next was refused. It never waits."""
    if uses_tokens(settings):
        _keeper(settings).raise_if_refused()


class TokenProvider(kafka_oauth.AbstractTokenProvider):
    """Gives the kept token to either library. Both ask on threads of their own, so it never waits."""

    def __init__(self, settings: KafkaSettings) -> None:
        self._keeper = _keeper(settings)
        self._extensions = {} if settings.oauth is None else settings.oauth.extensions

    def token(self) -> str:
        """For kafka-python, which asks at each login. Without a token, the connection fails in a way that it knows."""
        try:
            return self._keeper.current().value
        except (Unavailable, Fatal, InputError) as error:
            raise kafka_errors.KafkaConnectionError(str(error)) from None

    def extensions(self) -> dict[str, str]:
        return self._extensions

    def for_confluent(self, _config: str | None) -> tuple[str, float, str, dict[str, str]]:
        """For confluent-kafka: the token, its expiry in Unix seconds, a principal's name and the extensions.

        That library keeps a copy, and asks again only shortly before the expiry that it was told. It is told an early
        one, so that it has each new token well before a connection must log in again.
        """
        token = self._keeper.current()
        ask_again_at = time.time() + max(token.remaining_seconds / 4, 1)
        return token.value, ask_again_at, "volstream", self._extensions


def _keeper(settings: KafkaSettings) -> TokenKeeper:
    login = repr((settings.oauth, settings.aws_region))
    with _keepers_lock:
        if login not in _keepers:
            _keepers[login] = TokenKeeper(_source(settings))
        return _keepers[login]


def _source(settings: KafkaSettings) -> Callable[[], Token]:
    if settings.oauth is not None:
        return partial(fetch_token, settings.oauth)
    msk = import_module(".msk", __package__)  # an extra, so it is loaded only if it is chosen
    return partial(msk.sign_token, settings.aws_region)
