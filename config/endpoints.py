"""The settings for reaching Kafka, and for being reached over HTTP."""

import re
from importlib.util import find_spec
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from .durations import SECOND_US, Microseconds
from .logins import LOGIN_KEYS, AwsRegion, OAuthSettings, check_login
from .secrets import Secret
from .section import Section, SettingsPath, one_of
from .topics import TopicSettings
from .universe import KafkaName
from .urls import is_loopback, is_url

CONFLUENT = "confluent-kafka"
_CLIENTS = ("kafka-python", CONFLUENT)
_PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
_MECHANISMS = tuple(LOGIN_KEYS)


def split_address(address: str) -> tuple[str, int]:
    """The host and port of "127.0.0.1:9108" or "[::1]:9108". Raises ValueError."""
    match = re.fullmatch(r"(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]+)):(\d{1,5})", address.strip())
    if not match or int(match[3]) > 65535:
        shown = re.sub(r".*@", "...@", address)  # it may be a URL with a password
        raise ValueError(f'{shown!r} is not an address; write host:port, as in "127.0.0.1:9092"')
    return match[1] or match[2], int(match[3])


def _installed(client: str) -> str:
    if client == CONFLUENT and find_spec("confluent_kafka") is None:
        raise ValueError(f"{client} is not installed; install volstream with its extra, volstream[confluent]")
    return client


Address = Annotated[str, AfterValidator(lambda address: split_address(address) and address.strip())]
Addresses = Annotated[list[Address], BeforeValidator(lambda text: text.split(",") if isinstance(text, str) else text)]


class KafkaSettings(Section):
    bootstrap_servers: Addresses = Field(default=["127.0.0.1:9092"], min_length=1)
    client: Annotated[str, one_of("client", _CLIENTS), AfterValidator(_installed)] = "kafka-python"
    prefix: Annotated[KafkaName, Field(max_length=100)] = "risk"
    session_timeout_us: Microseconds = Field(default="6s", alias="session_timeout", ge=SECOND_US)  # pyright: ignore
    held_up_after_us: Microseconds = Field(default="10s", alias="held_up_after", ge=SECOND_US)  # pyright: ignore
    topics: TopicSettings = TopicSettings()
    security_protocol: Annotated[str, one_of("security protocol", _PROTOCOLS)] = "PLAINTEXT"
    sasl_mechanism: Annotated[str, one_of("SASL mechanism", _MECHANISMS)] | None = None
    sasl_username: str | None = None
    sasl_password: Secret | None = None
    oauth: OAuthSettings | None = None
    aws_region: AwsRegion | None = None
    ssl_cafile: SettingsPath | None = None
    ssl_certfile: SettingsPath | None = None
    ssl_keyfile: SettingsPath | None = None
    ssl_key_password: Secret | None = None

    @model_validator(mode="after")
    def _matches_protocol(self) -> Self:
        for key in sorted(self.model_fields_set):
            layer = key.partition("_")[0].upper()
            if layer in ("SASL", "SSL") and layer not in self.security_protocol:
                raise ValueError(
                    f'{key} has no effect under {self.security_protocol}; set security_protocol = "SASL_SSL"'
                )
        check_login(self, self.security_protocol, self.sasl_mechanism)
        if (self.ssl_keyfile or self.ssl_key_password) and not self.ssl_certfile:
            raise ValueError("a key needs its certificate; add ssl_certfile")
        return self


def _page_url(text: str) -> str:
    """It becomes a link, so no other scheme will do. The error does not repeat it, as it may hold a password."""
    if not is_url(text):
        raise ValueError('write an http or https URL with no login or query, as in "https://risk-2.example.com:9108"')
    return text


class HttpSettings(Section):
    listen: Address = "127.0.0.1:9108"
    token: Secret | None = None
    allow_unauthenticated: bool = False
    max_assets: int = Field(default=500, ge=0)
    workers: list[Annotated[str, AfterValidator(_page_url)]] = []

    @model_validator(mode="after")
    def _guarded(self) -> Self:
        if not (self.token or self.allow_unauthenticated or is_loopback(split_address(self.listen)[0])):
            raise ValueError(
                f"listening on {self.listen} would show the figures to other machines; "
                'add token = { env = "VARIABLE" }, or allow_unauthenticated = true'
            )
        return self
