"""HTTP requests that carry a login, and the ways in which they fail."""

import http.client
import socket
import ssl
import time
from collections.abc import Callable
from typing import NamedTuple
from urllib.parse import urlsplit

from ..config.section import InputError

_PASSING_STATUSES = (408, 425, 429)  # as are all from 500 on
_CUT_OFF = (ssl.SSLEOFError, ssl.SSLZeroReturnError, ssl.SSLSyscallError, http.client.IncompleteRead, ConnectionError)


class Outage(Exception):
    """The server did not answer, or said that it cannot for now. The text names it and says which."""


class TlsFailed(Exception):
    """One side did not accept the other. The text names the server and the cause."""


class UnknownHost(Exception):
    """The server's name has no address."""


class NotHttp(Exception):
    """What answered is not an HTTP server."""


class Answer(NamedTuple):
    """A response whose status is not that of an outage. It may still be some other server's."""

    status: int
    body: bytes  # cut off once it is past the limit


class HttpClient:
    """Owns the socket to one server, which is opened when needed and then kept.

    It follows no redirect and uses no proxy, so a login goes nowhere else. No error repeats what the server said.
    """

    def __init__(self, url: str, timeout_seconds: float, make_context: Callable[[], ssl.SSLContext]) -> None:
        self._url = url
        self._parts = urlsplit(url)
        self._timeout_seconds = timeout_seconds
        self._make_context = make_context
        self._open: http.client.HTTPConnection | None = None

    def close(self) -> None:
        if self._open is not None:
            self._open.close()
            self._open = None

    def request(self, path: str, headers: dict[str, str], limit_bytes: int, body: bytes | None = None) -> Answer:
        """GET `path`, or POST a `body` to it. Raises Outage, TlsFailed, UnknownHost, NotHttp or InputError."""
        try:
            answer = self._exchange_afresh_if_cut(path, headers, limit_bytes, body)
        except (ValueError, OSError, http.client.HTTPException) as error:
            self.close()
            raise self._meaning_of(error) from None
        if answer.status >= 500 or answer.status in _PASSING_STATUSES:
            raise Outage(f"{self._url} answered {answer.status}")
        return answer

    def _meaning_of(self, error: Exception) -> Exception:
        if isinstance(error, InputError):
            return error
        if isinstance(error, TimeoutError):
            return Outage(f"{self._url} did not answer in {self._timeout_seconds:g} s")
        if isinstance(error, _CUT_OFF):
            return Outage(f"{self._url} refused or dropped the connection")
        if isinstance(error, ssl.SSLError):
            cause = getattr(error, "verify_message", None) or error.reason
            return TlsFailed(f"TLS with {self._url} failed ({cause})")
        if isinstance(error, socket.gaierror) and error.errno == socket.EAI_NONAME:
            return UnknownHost(f"the host of {self._url} is not known")
        if isinstance(error, OSError):
            return Outage(f"{self._url}: {error.strerror}")
        return NotHttp("did not speak HTTP")

    def _exchange_afresh_if_cut(
        self, path: str, headers: dict[str, str], limit_bytes: int, body: bytes | None
    ) -> Answer:
        """A socket that was kept may have been dropped since, by the server or in silence by a firewall."""
        if self._open is not None:
            try:
                return self._exchange(path, headers, limit_bytes, body)
            except (OSError, http.client.HTTPException):
                self.close()
        return self._exchange(path, headers, limit_bytes, body)

    def _exchange(self, path: str, headers: dict[str, str], limit_bytes: int, body: bytes | None) -> Answer:
        deadline = time.monotonic() + self._timeout_seconds
        connection = self._open = self._open or self._connect()
        try:
            connection.request("GET" if body is None else "POST", path, body, headers)
        except _CUT_OFF:
            if isinstance(connection.sock, ssl.SSLSocket):
                connection.sock.recv(1)  # raises the server's alert, if it has refused our certificate
            raise
        received = bytearray()
        with connection.getresponse() as response:
            while len(received) <= limit_bytes and (chunk := response.read1(1 << 16)):
                received += chunk
                if time.monotonic() > deadline:
                    raise TimeoutError
        if len(received) > limit_bytes or response.will_close:
            self.close()
        if response.length and len(received) <= limit_bytes:  # which is what was promised and has not come
            raise http.client.IncompleteRead(b"")
        return Answer(response.status, bytes(received))

    def _connect(self) -> http.client.HTTPConnection:
        address = self._parts.netloc
        if self._parts.scheme == "http":
            return http.client.HTTPConnection(address, timeout=self._timeout_seconds)
        return http.client.HTTPSConnection(address, timeout=self._timeout_seconds, context=self._make_context())
