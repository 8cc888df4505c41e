"""TLS and SASL, as each client's options."""

import ssl
from typing import Any

from ...config.endpoints import KafkaSettings
from ...config.section import InputError


def security_options(settings: KafkaSettings) -> dict[str, Any]:
    """Secrets are read afresh each time, so a rotated one is picked up on reconnecting. Raises InputError."""
    options: dict[str, Any] = {"security_protocol": settings.security_protocol}
    if settings.sasl_password is not None:
        options["sasl_mechanism"], options["sasl_plain_username"] = settings.sasl_mechanism, settings.sasl_username
        options["sasl_plain_password"] = settings.sasl_password.reveal("kafka.sasl_password")
    if "SSL" in settings.security_protocol:
        options["ssl_context"] = _context(settings)
    return options


def confluent_security_options(settings: KafkaSettings) -> dict[str, str]:
    password, key_password = settings.sasl_password, settings.ssl_key_password
    options = {
        "security.protocol": settings.security_protocol,
        "sasl.mechanism": settings.sasl_mechanism,
        "sasl.username": settings.sasl_username,
        "sasl.password": password and password.reveal("kafka.sasl_password"),
        "ssl.ca.location": settings.ssl_cafile,
        "ssl.certificate.location": settings.ssl_certfile,
        "ssl.key.location": settings.ssl_keyfile or settings.ssl_certfile,
        "ssl.key.password": key_password and key_password.reveal("kafka.ssl_key_password"),
    }
    return {name: str(value) for name, value in options.items() if value is not None}


def _context(settings: KafkaSettings) -> ssl.SSLContext:
    """The broker's certificate and name are always verified."""
    key = "ssl_cafile"
    try:
        context = ssl.create_default_context(cafile=settings.ssl_cafile)
        key = "ssl_certfile and its key"
        if settings.ssl_certfile is not None:
            secret = settings.ssl_key_password
            password = secret.reveal("kafka.ssl_key_password") if secret else ""  # None would ask at the terminal
            context.load_cert_chain(settings.ssl_certfile, settings.ssl_keyfile, password)
    except OSError as error:
        raise InputError(f"kafka.{key}: {error.strerror}; it must be a readable PEM file") from None
    return context
