"""An authority from plain `openssl req -x509` is trusted on every Python, and chains and names are still verified."""

from contextlib import closing

import pytest

from tests.support.certificates import PlainAuthority, be_strict_by_default
from tests.support.logins import CLIENT_ID, CLIENT_SECRET, TokenEndpoint
from volstream.config.logins import OAuthSettings
from volstream.config.registry import RegistrySettings
from volstream.connectors.codecs.registry.connection import Connection
from volstream.connectors.failures import Fatal
from volstream.connectors.kafka.oauth import fetch_token


def ask_for_token(url, authority):
    login = {"client_id": CLIENT_ID, "client_secret": {"env": "SECRET"}}
    fetch_token(OAuthSettings.model_validate({"token_url": url, "ssl_cafile": str(authority.file), **login}))


def ask_registry(url, authority):
    settings = RegistrySettings.model_validate({"url": url, "ssl_cafile": str(authority.file)})
    with closing(Connection(settings, url)) as connection:
        connection.get("subjects", 1000)


@pytest.mark.parametrize("ask", [ask_for_token, ask_registry])
def test_a_plain_authority_is_trusted_only_for_what_it_signed(ask, tmp_path, monkeypatch):
    be_strict_by_default(monkeypatch)
    monkeypatch.setenv("SECRET", CLIENT_SECRET)
    authority = PlainAuthority(tmp_path / "own")
    with closing(TokenEndpoint(context=authority.server_context())) as server:
        server.fault = (200, {"access_token": "opaque"})
        ask(server.url, authority)
        with pytest.raises(Fatal, match=r"TLS with .* failed \(.*certificate"):
            ask(server.url, PlainAuthority(tmp_path / "other"))
        assert len(server.forms) == 1

    with closing(TokenEndpoint(context=authority.server_context("DNS:another.invalid"))) as server:
        with pytest.raises(Fatal, match="mismatch"):
            ask(server.url, authority)
        assert server.forms == []
