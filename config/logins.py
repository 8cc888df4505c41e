"""The settings for logging in to Kafka with a token: from an OAuth endpoint, or signed for Amazon MSK."""

import re
from importlib.util import find_spec
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from .secrets import Secret
from .section import Section, SettingsPath
from .urls import is_loopback, is_url

OAUTHBEARER = "OAUTHBEARER"
AWS_MSK_IAM = "AWS_MSK_IAM"
_PASSWORD_KEYS = ("sasl_username", "sasl_password")
# Each SASL mechanism, and the keys of `[kafka]` that it needs. It takes none of the others.
LOGIN_KEYS = {
    "PLAIN": _PASSWORD_KEYS,
    "SCRAM-SHA-256": _PASSWORD_KEYS,
    "SCRAM-SHA-512": _PASSWORD_KEYS,
    OAUTHBEARER: ("oauth",),
    AWS_MSK_IAM: ("aws_region",),
}
_ALL_LOGIN_KEYS = sorted({key for keys in LOGIN_KEYS.values() for key in keys})


def check_login(kafka: Section, protocol: str, mechanism: str | None) -> None:
    """Raises ValueError unless the table `kafka` has the keys that its mechanism needs, and no other login's."""
    given = [key for key in _ALL_LOGIN_KEYS if getattr(kafka, key)]
    if "SASL" not in protocol:
        if given:
            raise ValueError(f'{given[0]} has no effect under {protocol}; set security_protocol = "SASL_SSL"')
        return
    if mechanism is None:
        raise ValueError(f"{protocol} needs sasl_mechanism, which is one of {', '.join(LOGIN_KEYS)}")

    needed = LOGIN_KEYS[mechanism]
    if not set(needed) <= set(given):
        raise ValueError(f"{mechanism} needs {' and '.join(needed)}")
    for key in given:
        if key not in needed:
            raise ValueError(f"{key} has no effect under {mechanism}; remove it, or change sasl_mechanism")
    if mechanism == AWS_MSK_IAM and protocol != "SASL_SSL":
        raise ValueError(f'{mechanism} needs security_protocol = "SASL_SSL"')
    if mechanism == AWS_MSK_IAM and find_spec("aws_msk_iam_sasl_signer") is None:
        raise ValueError(f"{mechanism} needs AWS's signer; install volstream with its extra, volstream[msk]")


def _token_url(text: str) -> str:
    """No error repeats the text, which may hold a secret."""
    url = text.strip()
    if "@" in url or "?" in url:
        raise ValueError("keep the login and any query out of the URL; give client_id, client_secret and scope")
    if not is_url(url):
        raise ValueError('this is not a URL; write one such as "https://login.example.com/oauth2/token"')
    parts = urlsplit(url)
    if parts.scheme == "http" and not is_loopback(parts.hostname or ""):
        raise ValueError("plain http would show the secret to the network; start the URL with https://")
    return url


def _extensions(extensions: dict[str, str]) -> dict[str, str]:
    """The limits are those of RFC 7628, section 3.1."""
    for name, value in extensions.items():
        if not re.fullmatch("[A-Za-z]+", name) or name == "auth":
            raise ValueError(f'{name!r} cannot name an extension; use only letters, and not "auth"')
        if not re.fullmatch("[ -~]+", value):
            raise ValueError(f"the value of {name} must be one line of ASCII")
    return extensions


def _region(text: str) -> str:
    if not re.fullmatch(r"[a-z]+(-[a-z]+)+-[0-9]+", text):
        raise ValueError('this is not a region; write one such as "eu-west-1"')
    return text


AwsRegion = Annotated[str, AfterValidator(_region)]


class OAuthSettings(Section):
    """An OAuth client that gets tokens with its own credentials, and what it tells the broker beside each token."""

    token_url: Annotated[str, AfterValidator(_token_url)]
    client_id: str = Field(min_length=1)
    client_secret: Secret
    scope: str | None = None
    audience: str | None = None
    extensions: Annotated[dict[str, str], AfterValidator(_extensions)] = {}
    ssl_cafile: SettingsPath | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.ssl_cafile is not None and not self.token_url.startswith("https:"):
            raise ValueError("ssl_cafile has no effect without TLS; start the token_url with https://")
        return self
