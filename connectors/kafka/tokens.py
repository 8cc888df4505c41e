"""Keeping a login's token fresh, away from the threads that talk to Kafka."""

import copy
import logging
import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from ...config.section import InputError
from ..failures import Fatal, Unavailable

log = logging.getLogger(__name__)

_WAIT_SECONDS = 8  # for a token, when there is no valid one
_LEAST_PAUSE_SECONDS = 0.5  # between one request and the next
_MOST_RETRY_SECONDS = 30
_RECENT_SECONDS = 60  # a client that is made when the token is older has it renewed
_LEAVING_SECONDS = 10  # of a token's life, kept for an orderly stop when no other will be given


class SourceNotFound(Fatal):
    """What should give tokens is not there. If it has given one before, that is taken for an outage."""


@dataclass(frozen=True)
class Token:
    """A bearer token. Its times are by `time.monotonic`, and printing it does not show its value."""

    value: str = field(repr=False)
    asked_at: float
    lifetime_seconds: float

    @property
    def age_seconds(self) -> float:
        return time.monotonic() - self.asked_at

    @property
    def remaining_seconds(self) -> float:
        return self.lifetime_seconds - self.age_seconds


class TokenKeeper:
    """Owns the latest token, and the thread that renews it half way through its life.

    Only that thread calls `fetch`, which may raise Unavailable, Fatal or InputError. A failure never takes away a token
    that is still valid. Nothing is fetched until `obtain` is first called.
    """

    def __init__(self, fetch: Callable[[], Token]) -> None:
        self._fetch = fetch
        self._changed = threading.Condition()  # guards all that follows
        self._thread: threading.Thread | None = None
        self._token: Token | None = None
        self._failure: Exception | None = None  # of the latest request
        self._request_count = 0  # of those that have ended
        self._due_at = -math.inf
        self._is_closed = False

    def current(self) -> Token:
        """A valid token, without waiting. Raises why there is none: Unavailable, Fatal or InputError."""
        with self._changed:
            if self._token is not None and self._token.remaining_seconds > 0:
                return self._token
            if self._failure is not None:
                raise copy.copy(self._failure)  # several threads may be raising it
            raise Unavailable("no token for the login has come yet")

    def obtain(self) -> Token:
        """As `current`, for a client that is about to be made. With no valid token, it asks for one and waits."""
        with self._changed:
            token = self._token
            if token is None or token.remaining_seconds <= 0:
                request_count = self._request_count
                self._renew_now()
                self._changed.wait_for(lambda: self._request_count > request_count, _WAIT_SECONDS)
            elif token.age_seconds > _RECENT_SECONDS and self._failure is None:
                self._renew_now()  # clients are made after a failure, which may be that the broker refused this token
            return self.current()

    def raise_if_refused(self) -> None:
        """Raise Fatal or InputError if the token is nearly spent, and waiting will not bring another."""
        with self._changed:
            if self._token is None or self._failure is None or isinstance(self._failure, Unavailable):
                return
            margin_seconds = min(_LEAVING_SECONDS, self._token.lifetime_seconds / 4)
            if self._token.remaining_seconds < margin_seconds:
                raise copy.copy(self._failure)

    def close(self) -> None:
        """Stop renewing."""
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()

    def _renew_now(self) -> None:
        self._due_at = -math.inf
        self._changed.notify_all()
        if self._thread is None:
            self._thread = threading.Thread(target=self._renew_until_closed, name="tokens", daemon=True)
            self._thread.start()

    def _renew_until_closed(self) -> None:
        while self._wait_until_due():
            try:
                token = self._fetch()
            except SourceNotFound as error:
                self._note_failure(error if self._token is None else Unavailable(str(error)))
            except (Unavailable, Fatal, InputError) as error:
                self._note_failure(error)
            except Exception as error:  # its text is not ours, and could hold a secret
                self._note_failure(Fatal(f"no token for the login could be made ({type(error).__name__})"))
            else:
                self._note_token(token)

    def _wait_until_due(self) -> bool:
        """False once it is closed."""
        with self._changed:
            while not self._is_closed and time.monotonic() < self._due_at:
                self._changed.wait(self._due_at - time.monotonic())
            return not self._is_closed

    def _note_token(self, token: Token) -> None:
        if self._token is not None and self._failure is not None:
            log.info("token renewed")
        with self._changed:
            self._token = token
            self._failure = None
            self._end_request(pause_seconds=token.remaining_seconds / 2)

    def _note_failure(self, failure: Exception) -> None:
        """While a token is valid nobody else sees the failure, so each new cause is logged."""
        remaining_seconds = 0 if self._token is None else self._token.remaining_seconds
        is_news = str(failure) != str(self._failure)
        if remaining_seconds > 0 and is_news:
            level = logging.WARNING if isinstance(failure, Unavailable) else logging.ERROR
            log.log(level, "token not renewed", extra={"cause": str(failure), "seconds_left": int(remaining_seconds)})
        with self._changed:
            self._failure = failure
            if remaining_seconds > 0:
                self._end_request(pause_seconds=min(remaining_seconds / 10, _MOST_RETRY_SECONDS))
            else:
                self._end_request(pause_seconds=_MOST_RETRY_SECONDS)  # each client that is made asks sooner

    def _end_request(self, pause_seconds: float) -> None:
        self._due_at = time.monotonic() + max(pause_seconds, _LEAST_PAUSE_SECONDS)
        self._request_count += 1
        self._changed.notify_all()
