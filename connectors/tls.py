"""The client's side of TLS, from a table of the settings."""

import ssl
from pathlib import Path

from ..config.endpoints import KafkaSettings
from ..config.registry import RegistrySettings
from ..config.section import InputError


def key_password(settings: KafkaSettings | RegistrySettings, table: str) -> str | None:
    """Raises InputError."""
    if settings.ssl_key_password is None:
        return None
    return settings.ssl_key_password.reveal(f"{table}.ssl_key_password")


def verifying_context(cafile: Path | None, table: str) -> ssl.SSLContext:
    """A context that verifies the server's chain and name, by the same rules on every Python. Raises InputError."""
    try:
        context = ssl.create_default_context(cafile=cafile)
    except OSError as error:
        raise _unreadable(f"{table}.ssl_cafile", error) from None
    # Python 3.13 turns both flags on. The first refuses an authority without a key usage, which is what plain
    # `openssl req -x509` makes and other Kafka clients accept. The second lets `cafile` hold an intermediate alone.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    return context


def ssl_context(settings: KafkaSettings | RegistrySettings, table: str) -> ssl.SSLContext:
    """A verifying context that also presents the client's certificate, if there is one. Raises InputError."""
    context = verifying_context(settings.ssl_cafile, table)
    if settings.ssl_certfile is not None:
        password = key_password(settings, table) or ""  # None would ask at the terminal
        try:
            context.load_cert_chain(settings.ssl_certfile, settings.ssl_keyfile, password)
        except OSError as error:
            raise _unreadable(f"{table}.ssl_certfile and its key", error) from None
    return context


def _unreadable(setting: str, error: OSError) -> InputError:
    return InputError(f"{setting}: {error.strerror}; it must be a readable PEM file")
