"""HTTP to a schema registry, and what each way of failing means."""

import base64
from urllib.parse import urlsplit

from ....config.durations import SECOND_US
from ....config.registry import RegistrySettings
from ....config.section import InputError
from ...failures import RegistryFailed, RegistryUnavailable
from ...http_client import Answer, HttpClient, NotHttp, Outage, TlsFailed, UnknownHost
from ...tls import ssl_context

_TABLE = "schema_registry"
_ACCEPT = "application/vnd.schemaregistry.v1+json, application/json"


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
    """Owns the HTTP client of one node of the registry. No error repeats what the server said."""

    def __init__(self, settings: RegistrySettings, url: str) -> None:
        self.url = url
        self._settings = settings
        self._base_path = urlsplit(url).path
        self._http = HttpClient(url, settings.timeout_us / SECOND_US, lambda: ssl_context(settings, _TABLE))

    def close(self) -> None:
        self._http.close()

    def get(self, path: str, limit_bytes: int) -> Answer:
        """An answer of status 200 or 404. Raises RegistryUnavailable or RegistryFailed."""
        answer = self._request(path, limit_bytes)
        if answer.status in (200, 404):
            return answer
        if answer.status in (401, 403):
            remedy = f"check the login in [{_TABLE}], and its right to read schemas"
            raise RegistryFailed(f"{self.url} refused access ({answer.status}); {remedy}")
        raise self.not_a_registry(f"answered {answer.status}")

    def not_a_registry(self, what_it_did: str) -> RegistryFailed:
        return RegistryFailed(f"{self.url} {what_it_did}, as a registry would not; check {_TABLE}.url")

    def _request(self, path: str, limit_bytes: int) -> Answer:
        try:
            return self._http.request(self._base_path + path, _headers(self._settings), limit_bytes)
        except Outage as error:
            raise RegistryUnavailable(str(error)) from None
        except InputError as error:
            raise RegistryFailed(str(error)) from None
        except TlsFailed as error:
            raise RegistryFailed(f"{error}; check the url and certificates in [{_TABLE}]") from None
        except UnknownHost as error:
            raise RegistryFailed(f"{error}; check {_TABLE}.url") from None
        except NotHttp as error:
            raise self.not_a_registry(str(error)) from None
