"""Asking an OAuth endpoint for a token, with the client credentials grant of RFC 6749."""

import base64
import json
import re
import ssl
import time
from contextlib import closing
from typing import Any
from urllib.parse import quote, urlencode, urlsplit

from ...config.logins import OAuthSettings
from ..failures import Fatal, Unavailable
from ..http_client import Answer, HttpClient, NotHttp, Outage, TlsFailed, UnknownHost
from ..tls import verifying_context
from .tokens import SourceNotFound, Token

_TABLE = "kafka.oauth"
_TIMEOUT_SECONDS = 5
_LIMIT_BYTES = 1 << 18
_ASSUMED_LIFETIME_SECONDS = 300  # of a token that comes with none
_MOST_LIFETIME_SECONDS = 24 * 3600
_REFUSING_STATUSES = (400, 401, 403)
_CREDENTIALS_REMEDY = f"check client_id and client_secret in [{_TABLE}]"
_GRANT_REMEDY = "allow this client the client credentials grant"
# The standard error codes. Nothing else that the endpoint says is repeated, since it may quote the request.
_REMEDIES = {
    "invalid_client": _CREDENTIALS_REMEDY,
    "invalid_grant": _CREDENTIALS_REMEDY,
    "invalid_request": f"check token_url, scope and audience in [{_TABLE}]",
    "invalid_scope": f"check {_TABLE}.scope",
    "access_denied": f"check client_id, client_secret and audience in [{_TABLE}]",
    "unauthorized_client": f"{_CREDENTIALS_REMEDY}, and {_GRANT_REMEDY}",
    "unsupported_grant_type": _GRANT_REMEDY,
}


def check_secrets(settings: OAuthSettings) -> None:
    """Raises InputError if the secret or the certificates cannot be read. It contacts nobody."""
    _headers(settings)
    if settings.ssl_cafile is not None:
        _ssl_context(settings)


def fetch_token(settings: OAuthSettings) -> Token:
    """Raises Unavailable in an outage, and otherwise Fatal or InputError."""
    asked_at = time.monotonic()
    answer = _post(settings)
    fields = _json_object(answer.body)
    if answer.status in _REFUSING_STATUSES:
        raise _refusal(settings, answer.status, fields.get("error"))
    if answer.status != 200:
        raise _not_an_endpoint(settings, f"answered {answer.status}")

    value = fields.get("access_token")
    if not isinstance(value, str) or not re.fullmatch("[!-~]+", value):
        raise _not_an_endpoint(settings, "answered without a token")
    lifetime_seconds = _lifetime_seconds(value, fields.get("expires_in"))
    if lifetime_seconds <= 0:
        raise Fatal(f"the token endpoint {settings.token_url} gave a token that has expired; check both clocks")
    return Token(value, asked_at, min(lifetime_seconds, _MOST_LIFETIME_SECONDS))


def _post(settings: OAuthSettings) -> Answer:
    form = {"grant_type": "client_credentials", "scope": settings.scope, "audience": settings.audience}
    body = urlencode({name: value for name, value in form.items() if value}).encode()
    url = settings.token_url
    try:
        with closing(HttpClient(url, _TIMEOUT_SECONDS, lambda: _ssl_context(settings))) as client:
            return client.request(urlsplit(url).path, _headers(settings), _LIMIT_BYTES, body)
    except Outage as error:
        raise Unavailable(f"the token endpoint is down: {error}") from None
    except TlsFailed as error:
        raise Fatal(f"{error}; check token_url and ssl_cafile in [{_TABLE}]") from None
    except UnknownHost as error:
        raise SourceNotFound(f"{error}; check {_TABLE}.token_url") from None
    except NotHttp as error:
        raise _not_an_endpoint(settings, str(error)) from None


def _ssl_context(settings: OAuthSettings) -> ssl.SSLContext:
    return verifying_context(settings.ssl_cafile, _TABLE)


def _headers(settings: OAuthSettings) -> dict[str, str]:
    """The secret is read afresh each time, so a rotated one is picked up. Raises InputError."""
    secret = settings.client_secret.reveal(f"{_TABLE}.client_secret")
    # Section 2.3.1 has each part percent-encoded, which plain basic authentication does not.
    login = ":".join(quote(part, safe="", errors="surrogateescape") for part in (settings.client_id, secret))
    return {
        "Accept": "application/json",
        "Authorization": f"Basic {base64.b64encode(login.encode()).decode()}",
        "Content-Type": "application/x-www-form-urlencoded",
        "User-Agent": "volstream",
    }


def _refusal(settings: OAuthSettings, status: int, code: object) -> Fatal:
    refused = f"the token endpoint {settings.token_url} refused the login"
    if isinstance(code, str) and code in _REMEDIES:
        return Fatal(f"{refused} ({status}, {code}); {_REMEDIES[code]}")
    return Fatal(f"{refused} ({status}); {_CREDENTIALS_REMEDY}")


def _not_an_endpoint(settings: OAuthSettings, what_it_did: str) -> SourceNotFound:
    remedy = f"check {_TABLE}.token_url"
    return SourceNotFound(f"{settings.token_url} {what_it_did}, as a token endpoint would not; {remedy}")


def _lifetime_seconds(token: str, expires_in: object) -> float:
    """What the endpoint says comes before what the token says, since it does not need our clock to be right."""
    stated_seconds = _number(expires_in)
    if stated_seconds is not None:
        return stated_seconds
    expires_at = _number(_claims(token).get("exp"))
    if expires_at is not None:
        return expires_at - time.time()
    return _ASSUMED_LIFETIME_SECONDS


def _number(value: object) -> float | None:
    """Some endpoints write a number as text."""
    text = str(value)
    return float(text) if re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", text) else None


def _claims(token: str) -> dict[str, Any]:
    """Those of a JSON Web Token, unverified. Any other token has none."""
    try:
        _, payload, _ = token.split(".")
        return _json_object(base64.urlsafe_b64decode(payload + "=="))
    except ValueError:
        return {}


def _json_object(text: bytes) -> dict[str, Any]:
    """Empty if the text is anything else."""
    try:
        parsed = json.loads(text)
    except (ValueError, RecursionError):
        return {}
    return parsed if isinstance(parsed, dict) else {}
