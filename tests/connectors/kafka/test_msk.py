"""Tokens for Amazon MSK, from made-up credentials."""

from contextlib import closing

import pytest

from tests.support.logins import TokenEndpoint, shows_a_secret
from tests.support.sigv4 import ACCESS_KEY, SECRET_KEY, SESSION_TOKEN, check_msk_token, use_made_up_credentials
from volstream.connectors.failures import Fatal, Unavailable
from volstream.connectors.kafka.msk import sign_token

REGION = "eu-west-1"
ASSUMED = f"""<AssumeRoleWithWebIdentityResponse><AssumeRoleWithWebIdentityResult><Credentials>
<AccessKeyId>{ACCESS_KEY}</AccessKeyId><SecretAccessKey>{SECRET_KEY}</SecretAccessKey>
<SessionToken>{SESSION_TOKEN}</SessionToken><Expiration>2200-01-01T00:00:00Z</Expiration>
</Credentials></AssumeRoleWithWebIdentityResult></AssumeRoleWithWebIdentityResponse>""".encode()
DENIED = b"<ErrorResponse><Error><Code>AccessDenied</Code><Message>hunter2</Message></Error></ErrorResponse>"


@pytest.fixture(autouse=True)
def credentials(monkeypatch, tmp_path):
    use_made_up_credentials(monkeypatch, tmp_path)


@pytest.fixture
def role_service(credentials, monkeypatch, tmp_path):
    """A server on loopback in the place of the one that hands out a role's credentials."""
    (tmp_path / "identity").write_text("made-up")
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.setenv("AWS_ROLE_ARN", "arn:aws:iam::000000000000:role/made-up")
    monkeypatch.setenv("AWS_WEB_IDENTITY_TOKEN_FILE", str(tmp_path / "identity"))
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")
    with closing(TokenEndpoint()) as endpoint:
        monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint.url)
        yield endpoint


def test_a_token_is_signed_with_the_credentials_of_the_moment(monkeypatch):
    token = sign_token(REGION)
    check_msk_token(token.value, REGION)
    assert 800 < token.lifetime_seconds <= 900
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "rotated")
    check_msk_token(sign_token("us-east-2").value, "us-east-2", secret_key="rotated")


def test_credentials_that_are_missing_or_partial_have_a_remedy(monkeypatch):
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    with pytest.raises(Fatal, match=r"PartialCredentialsError.*AWS_SECRET_ACCESS_KEY"):
        sign_token(REGION)
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    with pytest.raises(Fatal, match="no AWS credentials were found; set AWS_PROFILE"):
        sign_token(REGION)


def test_a_role_is_assumed_under_a_steady_name_or_the_users_own(role_service, monkeypatch):
    role_service.fault = (200, ASSUMED)
    check_msk_token(sign_token(REGION).value, REGION)
    monkeypatch.setenv("AWS_ROLE_SESSION_NAME", "desk")
    sign_token(REGION)
    assert [form["RoleSessionName"] for form in role_service.forms] == ["volstream", "desk"]


@pytest.mark.parametrize(
    ("fault", "error"), [("drop", Unavailable), ((503, b""), Unavailable), ((403, DENIED), Fatal)], ids=range(3)
)
def test_a_refused_role_is_told_from_an_outage(role_service, fault, error):
    role_service.fault = fault
    with pytest.raises(error, match="AccessDenied" if error is Fatal else "is down") as failure:
        sign_token(REGION)
    assert not shows_a_secret(str(failure.value))
