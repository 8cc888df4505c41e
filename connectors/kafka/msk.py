"""Tokens for Amazon MSK, signed with the credentials that AWS's libraries find. It needs the extra `msk`."""

import time
from importlib import import_module
from typing import Any

from ..failures import Fatal, Unavailable
from .tokens import SourceNotFound, Token

# Untyped, since they are optional.
signer: Any = import_module("aws_msk_iam_sasl_signer.MSKAuthTokenProvider")
aws_credentials: Any = import_module("botocore.credentials")
aws_errors: Any = import_module("botocore.exceptions")
aws_session: Any = import_module("botocore.session")

_OUTAGES = (aws_errors.ConnectionError, aws_errors.HTTPClientError)
_PASSING_CODES = ("Throttling", "ThrottlingException", "RequestLimitExceeded", "IDPCommunicationError")
_REMEDY = "set AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or run under a role"


class _FoundCredentials(aws_credentials.CredentialProvider):
    """Hands the signer credentials that were already found, since its own search does not say when there are none."""

    def __init__(self, credentials: Any) -> None:
        super().__init__()
        self._credentials = credentials

    def load(self) -> Any:
        return self._credentials


def sign_token(region: str) -> Token:
    """Raises Unavailable in an outage, and otherwise Fatal."""
    provider = _FoundCredentials(_find_credentials())
    asked_at = time.monotonic()
    value, expires_at_ms = signer.generate_auth_token_from_credentials_provider(region, provider)
    return Token(value, asked_at, lifetime_seconds=expires_at_ms / 1000 - time.time())


def _find_credentials() -> Any:
    """Afresh each time, so rotated ones are picked up. An error's text may quote a credential, so it is left out."""
    try:
        credentials = _session().get_credentials()
        if credentials is None:
            raise SourceNotFound(f"no AWS credentials were found; {_REMEDY}")
        return credentials.get_frozen_credentials()
    except _OUTAGES as error:
        raise Unavailable(f"the source of AWS credentials is down ({type(error).__name__})") from None
    except aws_errors.ClientError as error:
        raise _meaning_of(error.response) from None
    except aws_errors.BotoCoreError as error:
        raise SourceNotFound(f"the AWS credentials cannot be loaded ({type(error).__name__}); {_REMEDY}") from None


def _session() -> Any:
    """One that assumes any role under a steady session name, unless the user has chosen a name.

    The library's own has the time in it. It is part of the principal, which a broker lets no connection change.
    """
    session = aws_session.Session()
    profiles = session.full_config["profiles"]
    profiles.setdefault("default", {})
    for profile in profiles.values():
        profile.setdefault("role_session_name", "volstream")
    return session


def _meaning_of(response: dict[str, Any]) -> Exception:
    """Of an error from the service that hands out a role's credentials."""
    code = response.get("Error", {}).get("Code")
    status = response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
    if status >= 500 or code in _PASSING_CODES:
        return Unavailable(f"the source of AWS credentials is down ({status}, {code})")
    return Fatal(f"AWS refused to give credentials ({status}, {code}); check the role and who may assume it")
