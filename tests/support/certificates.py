"""Certificates as most guides have people make them: by `openssl`, with no extension that it does not add itself."""

import shutil
import ssl
import subprocess
import sys

import pytest

_NEW_KEY = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes")


class PlainAuthority:
    """A certificate authority without a key usage. Its certificate is in `file`."""

    def __init__(self, folder):
        if not shutil.which("openssl"):
            pytest.skip("needs openssl")
        folder.mkdir()
        self._folder = folder
        self.file = folder / "ca.pem"
        self._openssl("req", "-x509", *_NEW_KEY, "-subj", "/CN=authority", "-keyout", "ca.key", "-out", "ca.pem")

    def server_context(self, name="IP:127.0.0.1"):
        (self._folder / "names").write_text(f"subjectAltName={name}\n")
        self._openssl("req", *_NEW_KEY, "-subj", "/CN=server", "-keyout", "server.key", "-out", "server.csr")
        signing = ("-CA", "ca.pem", "-CAkey", "ca.key", "-CAcreateserial", "-extfile", "names")
        self._openssl("x509", "-req", "-in", "server.csr", *signing, "-out", "server.pem")
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(self._folder / "server.pem", self._folder / "server.key")
        return context

    def _openssl(self, *arguments):
        subprocess.run(["openssl", *arguments], cwd=self._folder, check=True, capture_output=True)


def be_strict_by_default(monkeypatch):
    """Give an older Python the default that 3.13 has, so that a test means the same on each."""
    create = ssl.create_default_context

    def create_strict(*arguments, **options):
        context = create(*arguments, **options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    if sys.version_info < (3, 13):
        monkeypatch.setattr(ssl, "create_default_context", create_strict)
