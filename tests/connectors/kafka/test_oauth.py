"""What each answer of a token endpoint means, and how long a token is kept."""

import threading
import time
from contextlib import closing
from functools import partial

import pytest

from tests.support.logins import CLIENT_ID, CLIENT_SECRET, TokenEndpoint, shows_a_secret, unsigned_token
from tests.support.stack import eventually
from volstream.config.logins import OAuthSettings
from volstream.connectors.failures import Fatal, Unavailable
from volstream.connectors.kafka import tokens
from volstream.connectors.kafka.oauth import fetch_token
from volstream.connectors.kafka.tokens import Token, TokenKeeper

soon = partial(eventually, seconds=20, pause=0.01)


@pytest.fixture
def endpoint():
    with closing(TokenEndpoint()) as endpoint:
        yield endpoint


@pytest.fixture
def settings(endpoint, tmp_path):
    (tmp_path / "secret").write_text(CLIENT_SECRET)
    secret = {"file": str(tmp_path / "secret")}
    return OAuthSettings.model_validate({"token_url": endpoint.url, "client_id": CLIENT_ID, "client_secret": secret})


@pytest.fixture
def keeper(settings):
    with closing(TokenKeeper(partial(fetch_token, settings))) as keeper:
        yield keeper


@pytest.fixture
def pass_time(monkeypatch):
    """Makes every token that has been given older."""
    real_age = Token.age_seconds.fget

    def pass_time(seconds):
        now = time.monotonic()
        aged = property(lambda token: real_age(token) + (seconds if token.asked_at < now else 0))
        monkeypatch.setattr(Token, "age_seconds", aged)

    return pass_time


def test_the_request_has_the_grant_and_only_what_was_set(endpoint, settings):
    token = fetch_token(settings)
    fetch_token(settings.model_copy(update={"scope": "read write", "audience": "api://kafka"}))
    grant = {"grant_type": "client_credentials"}
    assert endpoint.forms == [grant, grant | {"scope": "read write", "audience": "api://kafka"}]
    assert token.value == endpoint.tokens[0]
    assert not shows_a_secret(repr(token))


@pytest.mark.parametrize(
    ("fault", "error", "words"),
    [
        ("drop", Unavailable, "is down: .* dropped"),
        ((503, b"hunter2"), Unavailable, "answered 503"),
        ((429, b""), Unavailable, "answered 429"),
        ((400, {"error": "invalid_scope", "error_description": "hunter2"}), Fatal, r"invalid_scope\); check .*scope"),
        ((401, {"error": "hunter2"}), Fatal, r"refused the login \(401\)"),
        ((403, {"error": ["hunter2"]}), Fatal, r"refused the login \(403\)"),
        ((302, b""), Fatal, "answered 302"),
        ((307, b""), Fatal, "answered 307"),
        ((200, b"<html>hunter2</html>"), Fatal, "without a token"),
        ((200, b"[" * (1 << 20)), Fatal, "without a token"),
        ((200, {"access_token": "hunter2\x01more=fields"}), Fatal, "without a token"),
        ((200, {"access_token": unsigned_token(-60)}), Fatal, "has expired"),
    ],
    ids=range(12),
)
def test_each_failure_has_its_cause_and_sends_the_secret_nowhere_else(endpoint, settings, fault, error, words):
    endpoint.fault = fault
    with pytest.raises(error, match=words) as failure:
        fetch_token(settings)
    assert len(endpoint.forms) == 1
    assert not shows_a_secret(str(failure.value))


def test_a_lifetime_is_the_answers_or_else_the_tokens_own(endpoint, settings):
    def lifetime_seconds(**answer):
        endpoint.fault = (200, answer)
        return fetch_token(settings).lifetime_seconds

    assert lifetime_seconds(access_token=unsigned_token(7200), expires_in="3599") == 3599
    assert lifetime_seconds(access_token=unsigned_token(7200)) == pytest.approx(7200, abs=60)
    assert lifetime_seconds(access_token="opaque", expires_in=None) == 300


@pytest.mark.parametrize(
    ("fault", "error", "level"),
    [("drop", Unavailable, "WARNING"), ((404, b""), Unavailable, "WARNING"), ((401, b""), Fatal, "ERROR")],
)
def test_a_valid_token_is_used_whatever_the_endpoint_does(endpoint, keeper, pass_time, caplog, fault, error, level):
    first = keeper.obtain()
    endpoint.fault = fault
    pass_time(100)
    assert keeper.obtain() == first
    (record,) = soon(lambda: caplog.records)
    assert (record.message, record.levelname) == ("token not renewed", level)
    assert keeper.obtain() == first
    keeper.raise_if_refused()

    pass_time(601)
    with pytest.raises(error):
        keeper.obtain()
    if error is Fatal:
        with pytest.raises(Fatal, match="refused the login"):
            keeper.raise_if_refused()
    else:
        keeper.raise_if_refused()
    endpoint.fault = None
    assert keeper.obtain().value == endpoint.tokens[1]


def test_a_wrong_url_is_a_failure_if_it_has_never_given_a_token(endpoint, keeper):
    endpoint.fault = (404, b"")
    with pytest.raises(Fatal, match=r"check kafka\.oauth\.token_url"):
        keeper.obtain()


def test_a_rotated_secret_is_picked_up(keeper, tmp_path):
    (tmp_path / "secret").write_text("an old one")
    with pytest.raises(Fatal, match="invalid_client"):
        keeper.obtain()
    (tmp_path / "secret").write_text(CLIENT_SECRET)
    assert keeper.obtain()


def test_a_client_never_waits_for_a_renewal_and_gets_the_new_token_after(pass_time):
    renewing, may_answer = threading.Event(), threading.Event()
    values = ["second", "first"]

    def fetch():
        if len(values) == 1:
            renewing.set()
            may_answer.wait(60)
        return Token(values.pop(), time.monotonic(), 600)

    with closing(TokenKeeper(fetch)) as keeper:
        keeper.obtain()
        pass_time(tokens._RECENT_SECONDS)
        keeper.obtain()
        assert renewing.wait(20)
        assert keeper.current().value == "first"
        may_answer.set()
        soon(lambda: keeper.current().value == "second")


def test_an_unforeseen_error_is_named_but_not_repeated():
    with closing(TokenKeeper(lambda: int("hunter2"))) as keeper, pytest.raises(Fatal, match="ValueError") as failure:
        keeper.obtain()
    assert not shows_a_secret(str(failure.value))
