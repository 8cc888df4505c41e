"""The client's side of TLS, from a table of the settings."""

import ssl

from ..config.endpoints import KafkaSettings
from ..config.registry import RegistrySettings
from ..config.section import InputError


def key_password(settings: KafkaSettings | RegistrySettings, table: str) -> str | None:
    """Raises InputError."""
    if settings.ssl_key_password is None:
        return None
    return settings.ssl_key_password.reveal(f"{table}.ssl_key_password")


def ssl_context(settings: KafkaSettings | RegistrySettings, table: str) -> ssl.SSLContext:
    """A context that always verifies the server's certificate and name. Raises InputError."""
    try:
        context = ssl.create_default_context(cafile=settings.ssl_cafile)
    except OSError as error:
        raise _unreadable(f"{table}.ssl_cafile", error) from None

    if settings.ssl_certfile is not None:
        password = key_password(settings, table) or ""  # None would ask at the terminal
        try:
            context.load_cert_chain(settings.ssl_certfile, settings.ssl_keyfile, password)
        except OSError as error:
            raise _unreadable(f"{table}.ssl_certfile and its key", error) from None
    return context


def _unreadable(setting: str, error: OSError) -> InputError:
    return InputError(f"{setting}: {error.strerror}; it must be a readable PEM file")
