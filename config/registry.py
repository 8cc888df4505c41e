"""The settings for reaching a schema registry."""

from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from .durations import SECOND_US, Microseconds
from .secrets import Secret
from .section import Section, SettingsPath
from .urls import is_url


def _url(text: str) -> str:
    """No error repeats the text, which may hold a password."""
    url = text.strip().rstrip("/")
    if "@" in url:
        raise ValueError("keep the login out of the URL; give username and password")
    if not is_url(url):
        raise ValueError('this is not a URL; write one such as "https://127.0.0.1:8081"')
    return url


def _listed(urls: object) -> object:
    return urls.split(",") if isinstance(urls, str) else urls


Urls = Annotated[list[Annotated[str, AfterValidator(_url)]], BeforeValidator(_listed)]


class RegistrySettings(Section):
    """One registry with Confluent's API. Several URLs are nodes of it, which are tried in turn."""

    urls: Urls = Field(alias="url", min_length=1)
    username: str | None = None
    password: Secret | None = None
    token: Secret | None = None
    timeout_us: Microseconds = Field(default="5s", alias="timeout", gt=0, le=60 * SECOND_US)  # pyright: ignore
    ssl_cafile: SettingsPath | None = None
    ssl_certfile: SettingsPath | None = None
    ssl_keyfile: SettingsPath | None = None
    ssl_key_password: Secret | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.username is None) != (self.password is None):
            raise ValueError("a login needs both username and password")
        if self.password and self.token:
            raise ValueError("give a username and password, or a token, but not both")
        tls_keys = sorted(key for key in self.model_fields_set if key.startswith("ssl_"))
        if tls_keys and not all(url.startswith("https:") for url in self.urls):
            raise ValueError(f"{tls_keys[0]} has no effect without TLS; start the url with https://")
        if (self.ssl_keyfile or self.ssl_key_password) and not self.ssl_certfile:
            raise ValueError("a key needs its certificate; add ssl_certfile")
        return self
