"""How kafka-python is called: with which options, in bounded time, and with its errors as Unavailable or Fatal.

Importing this module adjusts the library for the whole process: see `batches` and `_ConnectionFailures`.
"""

import logging
import re
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any, TypeVar

from ...config.endpoints import KafkaSettings
from ..failures import Unavailable
from .batches import install_bounded_batches
from .client import TIMEOUT_SECONDS, OutOfRange, Refused, denied, is_lasting, lasting, partition_name, too_large
from .security import security_options

kafka: Any = import_module("kafka")  # untyped: the stubs that checkers ship describe version 2
errors = kafka.errors

Result = TypeVar("Result")

_CLOSE_SECONDS = 3
_MAX_CAUSE_CHARACTERS = 300
_LOGIN_ERRORS = (errors.SaslAuthenticationFailedError, errors.UnsupportedSaslMechanismError)
_LOGIN_REFUSED = "Kafka refused the login; check sasl_mechanism, sasl_username and sasl_password"


class _ConnectionFailures(logging.Filter):
    """Keeps the cause of the latest failure to connect, of any client in the process, and silences the log of them.

    The library reports any failure to connect as a timeout, and gives the cause only to its log. A refusal is never
    replaced by a vaguer cause, since the last try is often cut short, and says less.
    """

    def __init__(self) -> None:
        super().__init__()
        self._failure: Unavailable | None = None

    def filter(self, record: logging.LogRecord) -> bool:
        for argument in record.args or ():
            self._note(argument)
        return False

    def take(self) -> Unavailable | None:
        """The failure, if there is one, which is then forgotten."""
        failure = self._failure
        self._failure = None
        return failure

    def _note(self, cause: object) -> None:
        says_why = isinstance(cause, Exception) and not isinstance(cause, errors.KafkaTimeoutError)
        if isinstance(cause, _LOGIN_ERRORS):
            self._failure = Refused(_LOGIN_REFUSED)
        elif "CERTIFICATE_VERIFY_FAILED" in str(cause):
            self._failure = Refused(f"Kafka's certificate was not accepted ({cause}); check ssl_cafile")
        elif says_why and not isinstance(self._failure, Refused):
            self._failure = Unavailable(f"cannot connect: {str(cause)[:_MAX_CAUSE_CHARACTERS]}")


install_bounded_batches()
_connection_failures = _ConnectionFailures()
_connection_log = logging.getLogger("kafka.net.manager")
_connection_log.addFilter(_connection_failures)
_connection_log.setLevel(logging.WARNING)


def connection_options(settings: KafkaSettings) -> dict[str, Any]:
    """The options that consumers, producers and admin clients share. Raises InputError for an unreadable secret."""
    return {
        "bootstrap_servers": settings.bootstrap_servers,
        "client_id": "volstream",
        "bootstrap_timeout_ms": 5000,
        "request_timeout_ms": 10_000,
        "reconnect_backoff_max_ms": 1000,
        **security_options(settings),
    }


@contextmanager
def translated_errors() -> Iterator[None]:
    """Turn the library's errors into Unavailable, if trying again may help, or else into Fatal."""
    try:
        yield
    except errors.OffsetOutOfRangeError as error:
        offsets = error.args[0]
        missing = [f"{partition_name(partition)} at offset {offset}" for partition, offset in offsets.items()]
        raise OutOfRange(", ".join(missing)) from None
    except _LOGIN_ERRORS:
        raise Refused(_LOGIN_REFUSED) from None
    except errors.AuthorizationError as error:
        raise denied(error) from None
    except errors.LogTruncationError as error:
        raise OutOfRange(str(error)[:_MAX_CAUSE_CHARACTERS]) from None
    except (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError) as error:
        raise too_large(error) from None
    except (errors.KafkaError, OSError) as error:
        code = _broker_error_code(error)
        if is_lasting(code):
            raise lasting(code, error) from None
        if "Unable to bootstrap" in str(error):
            failure = _connection_failures.take()
            if failure is not None:
                raise failure from None
        raise Unavailable(str(error)[:_MAX_CAUSE_CHARACTERS] or type(error).__name__) from error


def _broker_error_code(error: Exception) -> int:
    """0 if it has none. The library wraps those that it does not expect, and keeps only their text."""
    found = re.search(r"\[Error (\d+)\]", str(error))
    return int(found[1]) if found else 0


def bounded(call: Callable[[], Result], seconds: float = TIMEOUT_SECONDS) -> Result:
    """The result of `call`, with its errors translated. Raises Unavailable if it takes longer than `seconds`.

    It runs on a thread that can be left behind, since several of the library's calls wait for ever on a dead broker.
    """
    outcome: Future[Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=run, name="kafka-call", daemon=True)
    thread.start()
    thread.join(seconds)
    if not outcome.done():
        raise Unavailable(f"no answer from Kafka in {seconds:g} s")
    with translated_errors():
        return outcome.result()


def close_quietly(close: Callable[[], object]) -> None:
    """Close a client of either library, waiting only briefly, and ignoring any error."""
    with suppress(Exception):
        bounded(close, _CLOSE_SECONDS)
