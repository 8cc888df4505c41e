"""TLS and SASL, as each client's options.

Secrets are read afresh each time, so a rotated one is picked up on reconnecting.
"""

from typing import Any

from ...config.endpoints import KafkaSettings
from ...config.logins import OAUTHBEARER
from ..tls import key_password, ssl_context
from .oauth import check_secrets
from .token_login import TokenProvider, obtain_token, uses_tokens


def security_options(settings: KafkaSettings) -> dict[str, Any]:
    """The options for kafka-python. It contacts nobody, so call `obtain_token` before making a client with them.

    Raises InputError if a secret, a certificate or a key cannot be read.
    """
    options: dict[str, Any] = {"security_protocol": settings.security_protocol}
    if settings.sasl_password is not None:
        options["sasl_mechanism"] = settings.sasl_mechanism
        options["sasl_plain_username"] = settings.sasl_username
        options["sasl_plain_password"] = _sasl_password(settings)
    if settings.oauth is not None:
        check_secrets(settings.oauth)
    if uses_tokens(settings):
        options["sasl_mechanism"] = OAUTHBEARER
        options["sasl_oauth_token_provider"] = TokenProvider(settings)
    if "SSL" in settings.security_protocol:
        options["ssl_context"] = ssl_context(settings, "kafka")
    return options


def confluent_security_options(settings: KafkaSettings) -> dict[str, Any]:
    """The options for confluent-kafka, which opens the files itself.

    Raises InputError if a secret cannot be read, and Unavailable or Fatal if the login needs a token and gets none.
    """
    obtain_token(settings)
    values = {
        "security.protocol": settings.security_protocol,
        "sasl.mechanism": settings.sasl_mechanism,
        "sasl.username": settings.sasl_username,
        "sasl.password": _sasl_password(settings),
        "ssl.ca.location": settings.ssl_cafile,
        "ssl.certificate.location": settings.ssl_certfile,
        "ssl.key.location": settings.ssl_keyfile or settings.ssl_certfile,  # one file may hold both
        "ssl.key.password": key_password(settings, "kafka"),
    }
    options: dict[str, Any] = {name: str(value) for name, value in values.items() if value is not None}
    if uses_tokens(settings):
        options["sasl.mechanism"] = OAUTHBEARER
        options["oauth_cb"] = TokenProvider(settings).for_confluent
    return options


def _sasl_password(settings: KafkaSettings) -> str | None:
    if settings.sasl_password is None:
        return None
    return settings.sasl_password.reveal("kafka.sasl_password")
