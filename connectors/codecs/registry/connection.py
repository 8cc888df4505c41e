"""HTTP to a schema registry, and what each way of failing means."""

import base64
import http.client
import socket
import ssl
import time
from typing import NamedTuple
from urllib.parse import urlsplit

from ....config.durations import SECOND_US
from ....config.registry import RegistrySettings
from ....config.section import InputError
from ...failures import RegistryFailed, RegistryUnavailable
from ...tls import ssl_context

_TABLE = "schema_registry"
_ACCEPT = "application/vnd.schemaregistry.v1+json, application/json"
_PASSING_STATUSES = (408, 425, 429)  # as are all from 500 on
_CUT_OFF = (ssl.SSLEOFError, ssl.SSLZeroReturnError, ssl.SSLSyscallError, http.client.IncompleteRead, ConnectionError)


class Answer(NamedTuple):
    """A response of status 200 or 404. Either may still be some other server's."""

    status: int
    body: bytes  # cut off once it is past the limit


def check_secrets(settings: RegistrySettings) -> None:
    """Raises InputError if a secret, a certificate or a key cannot be read."""
    _headers(settings)
    if any(url.startswith("https:") for url in settings.urls):
        ssl_context(settings, _TABLE)


def _headers(settings: RegistrySettings) -> dict[str, str]:
    """Secrets are read afresh each time, so a rotated one is picked up. Raises InputError."""
    headers = {"Accept": _ACCEPT}
    if settings.password is not None:
        login = f"{settings.username}:{settings.password.reveal(f'{_TABLE}.password')}"
        headers["Authorization"] = f"Basic {base64.b64encode(login.encode(errors='surrogateescape')).decode()}"
    if settings.token is not None:
        token = settings.token.reveal(f"{_TABLE}.token")
        if not (token.isascii() and token.isprintable()):
            raise InputError(f"{_TABLE}.token: it must be one line of ASCII")
        headers["Authorization"] = f"Bearer {token}"
    return headers


class Connection:
    """Owns the socket to one node of the registry, which is opened when needed and then kept.

    It follows no redirect and uses no proxy, so the login goes nowhere else. No error repeats what the server said.
    """

    def __init__(self, settings: RegistrySettings, url: str) -> None:
        self.url = url
        self._settings = settings
        self._parts = urlsplit(url)
        self._timeout_seconds = settings.timeout_us / SECOND_US
        self._open: http.client.HTTPConnection | None = None

    def close(self) -> None:
        if self._open is not None:
            self._open.close()
            self._open = None

    def get(self, path: str, limit_bytes: int) -> Answer:
        """Raises RegistryUnavailable or RegistryFailed."""
        try:
            answer = self._exchange_afresh_if_cut(path, limit_bytes)
        except (ValueError, OSError, http.client.HTTPException) as error:
            self.close()
            raise self._meaning_of(error) from None
        if answer.status in (200, 404):
            return answer
        if answer.status >= 500 or answer.status in _PASSING_STATUSES:
            raise RegistryUnavailable(f"{self.url} answered {answer.status}")
        if answer.status in (401, 403):
            remedy = f"check the login in [{_TABLE}], and its right to read schemas"
            raise RegistryFailed(f"{self.url} refused access ({answer.status}); {remedy}")
        raise self.not_a_registry(f"answered {answer.status}")

    def not_a_registry(self, what_it_did: str) -> RegistryFailed:
        return RegistryFailed(f"{self.url} {what_it_did}, as a registry would not; check {_TABLE}.url")

    def _meaning_of(self, error: Exception) -> Exception:
        if isinstance(error, InputError):
            return RegistryFailed(str(error))
        if isinstance(error, TimeoutError):
            return RegistryUnavailable(f"{self.url} did not answer in {self._timeout_seconds:g} s")
        if isinstance(error, _CUT_OFF):
            return RegistryUnavailable(f"{self.url} refused or dropped the connection")
        if isinstance(error, ssl.SSLError):
            cause = getattr(error, "verify_message", None) or error.reason
            return RegistryFailed(f"TLS with {self.url} failed ({cause}); check the url and certificates in [{_TABLE}]")
        if isinstance(error, socket.gaierror) and error.errno == socket.EAI_NONAME:
            return RegistryFailed(f"the host of {self.url} is not known; check {_TABLE}.url")
        if isinstance(error, OSError):
            return RegistryUnavailable(f"{self.url}: {error.strerror}")
        return self.not_a_registry("did not speak HTTP")

    def _exchange_afresh_if_cut(self, path: str, limit_bytes: int) -> Answer:
        """A socket that was kept may have been dropped since, by the server or in silence by a firewall."""
        if self._open is not None:
            try:
                return self._exchange(path, limit_bytes)
            except (OSError, http.client.HTTPException):
                self.close()
        return self._exchange(path, limit_bytes)

    def _exchange(self, path: str, limit_bytes: int) -> Answer:
        deadline = time.monotonic() + self._timeout_seconds
        connection = self._open = self._open or self._connect()
        try:
            connection.request("GET", self._parts.path + path, headers=_headers(self._settings))
        except _CUT_OFF:
            if isinstance(connection.sock, ssl.SSLSocket):
                connection.sock.recv(1)  # raises the server's alert, if it has refused our certificate
            raise
        body = bytearray()
        with connection.getresponse() as response:
            while len(body) <= limit_bytes and (chunk := response.read1(1 << 16)):
                body += chunk
                if time.monotonic() > deadline:
                    raise TimeoutError
        if len(body) > limit_bytes or response.will_close:
            self.close()
        if response.length and len(body) <= limit_bytes:  # which is what was promised and has not come
            raise http.client.IncompleteRead(b"")
        return Answer(response.status, bytes(body))

    def _connect(self) -> http.client.HTTPConnection:
        address = self._parts.netloc
        if self._parts.scheme == "http":
            return http.client.HTTPConnection(address, timeout=self._timeout_seconds)
        context = ssl_context(self._settings, _TABLE)
        return http.client.HTTPSConnection(address, timeout=self._timeout_seconds, context=context)
