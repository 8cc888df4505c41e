"""The settings of a login."""

import re
from pathlib import Path

import pytest

from volstream.config import logins
from volstream.config.section import InputError
from volstream.config.settings import load_settings
from volstream.connectors.kafka.security import security_options

PAGE = Path(__file__).parents[2] / "docs/managed.md"
SASL = '[kafka]\nsecurity_protocol = "SASL_SSL"\n'
MSK = f'{SASL}sasl_mechanism = "AWS_MSK_IAM"\naws_region = "eu-west-1"\n'
OAUTH = f"""{SASL}sasl_mechanism = "OAUTHBEARER"
[kafka.oauth]
token_url = "https://login.invalid/token"
client_id = "desk"
client_secret = {{ env = "SECRET" }}
"""


@pytest.fixture
def load(tmp_path):
    def load(table):
        (tmp_path / "risk.toml").write_text(f'{table}\n[universes.u]\nsymbols = ["A"]\n')
        return load_settings(tmp_path / "risk.toml").kafka

    return load


def test_each_table_of_the_page_on_managed_kafka_gives_a_clients_options(load, monkeypatch):
    text = PAGE.read_text()
    for variable in re.findall(r'env = "(\w+)"', text):
        monkeypatch.setenv(variable, "made-up")
    tables = re.findall(r"```toml\n(.*?)```", text, re.S)
    mechanisms = [security_options(load(table))["sasl_mechanism"] for table in tables]
    assert mechanisms == ["PLAIN", "OAUTHBEARER", "OAUTHBEARER", "SCRAM-SHA-512", "SCRAM-SHA-256"]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (OAUTH.replace("https:", "http:"), "plain http would show the secret"),
        (OAUTH.replace("https://login", "http://127.0.0.1"), "plain http would show the secret"),
        (OAUTH.replace("//", "//desk:hunter2@"), "keep the login"),
        (OAUTH.replace("/token", "/token?client_secret=hunter2"), "keep the login"),
        (OAUTH.replace("https://", "hunter2"), "not a URL"),
        (OAUTH.replace('{ env = "SECRET" }', '"hunter2"'), "keep the secret out"),
        (OAUTH.replace("https://login.invalid", "http://[::1]") + 'ssl_cafile = "ca.pem"', "no effect without TLS"),
        (OAUTH + 'extensions = { extension_logicalCluster = "lkc-1" }', "use only letters"),
        (OAUTH + 'extensions = { auth = "hunter2" }', "cannot name an extension"),
        (OAUTH + 'extensions = { pool = "a\\u0001b" }', "one line of ASCII"),
        (OAUTH.replace("SASL_SSL", "SSL").replace("sasl_mechanism", "#"), "oauth has no effect under SSL"),
        (OAUTH.replace("OAUTHBEARER", "PLAIN"), "PLAIN needs sasl_username and sasl_password"),
        (f'{SASL}sasl_mechanism = "OAUTHBEARER"', "OAUTHBEARER needs oauth"),
        (MSK + 'sasl_username = "desk"', "sasl_username has no effect under AWS_MSK_IAM"),
        (MSK.replace("aws_region", "#"), "needs aws_region"),
        (MSK.replace("eu-west-1", "eu-west-1a"), "not a region"),
        (MSK.replace("SASL_SSL", "SASL_PLAINTEXT"), 'needs security_protocol = "SASL_SSL"'),
    ],
    ids=range(17),
)
def test_a_wrong_login_says_why_and_repeats_no_secret(load, table, words):
    with pytest.raises(InputError, match=words) as failure:
        load(table)
    assert "hunter2" not in str(failure.value)


def test_a_missing_secret_is_noticed_before_anything_is_contacted(load, monkeypatch):
    monkeypatch.delenv("SECRET", raising=False)
    with pytest.raises(InputError, match=r"kafka\.oauth\.client_secret: its environment variable is not set"):
        security_options(load(OAUTH))


def test_a_missing_extra_is_named(load, monkeypatch):
    monkeypatch.setattr(logins, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=r"volstream\[msk\]"):
        load(MSK)
