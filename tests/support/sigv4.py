"""Made-up AWS credentials, and Signature Version 4 worked out without AWS's libraries."""

import base64
import hashlib
import hmac
import os
import socket
from urllib.parse import parse_qsl, quote, urlsplit

ACCESS_KEY = "AKIDMADEUP"
SECRET_KEY = "hunter2-of-aws"
SESSION_TOKEN = "made/up+session="


def use_made_up_credentials(monkeypatch, folder):
    """They are the only ones to be found: no file of this machine is read, and no metadata service is asked."""
    for name in list(os.environ):
        if name.startswith("AWS_") or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "AWS_CREDENTIAL_FILE", "BOTO_CONFIG"):
        (folder / name).touch()
        monkeypatch.setenv(name, str(folder / name))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", ACCESS_KEY)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET_KEY)
    monkeypatch.setenv("AWS_SESSION_TOKEN", SESSION_TOKEN)
    look_up = socket.getaddrinfo

    def look_up_only_loopback(host, *arguments, **options):
        assert host == "127.0.0.1"
        return look_up(host, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", look_up_only_loopback)


def check_msk_token(token, region, secret_key=SECRET_KEY):
    """A token is a signed URL that asks to connect, in base 64."""
    url = urlsplit(base64.urlsafe_b64decode(token + "==").decode())
    query = dict(parse_qsl(url.query))
    signature = query.pop("X-Amz-Signature")
    del query["User-Agent"]  # which is added after signing
    moment = query["X-Amz-Date"]
    scope = f"{moment[:8]}/{region}/kafka-cluster/aws4_request"
    assert url.netloc == f"kafka.{region}.amazonaws.com"
    assert query["Action"] == "kafka-cluster:Connect"
    assert query["X-Amz-Credential"] == f"{ACCESS_KEY}/{scope}"
    assert query["X-Amz-Security-Token"] == SESSION_TOKEN

    sorted_query = "&".join(f"{name}={quote(value, safe='')}" for name, value in sorted(query.items()))
    request = "\n".join(["GET", "/", sorted_query, f"host:{url.netloc}\n", "host", hashlib.sha256().hexdigest()])
    to_sign = "\n".join(["AWS4-HMAC-SHA256", moment, scope, hashlib.sha256(request.encode()).hexdigest()])
    key = f"AWS4{secret_key}".encode()
    for part in scope.split("/"):
        key = hmac.digest(key, part.encode(), "sha256")
    assert signature == hmac.digest(key, to_sign.encode(), "sha256").hex()
