"""A real, empty schema registry on loopback, and a front that gives it TLS, a login and outages."""

import base64
import http.client
import shutil
import ssl
import subprocess
import tarfile
import tempfile
import threading
import time
from contextlib import closing, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from tests.support.broker import JARS, POM, free_port
from tests.support.sharing import locked
from tests.support.stack import get

VERSION = "2.3.1.Final"
FOLDER = JARS.with_name(f"apicurio-{VERSION}")
PASSWORD = "hunter2-of-the-registry"  # of the user `desk`, and also a token, at a secured front


class Registry(NamedTuple):
    url: str
    process_id: int


def _runner_jar():
    FOLDER.parent.mkdir(exist_ok=True)
    with locked(FOLDER.parent / "registry.lock"):
        if not FOLDER.exists():
            partial = Path(tempfile.mkdtemp(dir=FOLDER.parent))
            artifact = f"-Dartifact=io.apicurio:apicurio-registry-app:{VERSION}:tar.gz:all"
            fetch = ["mvn", "-q", "-B", "-f", POM, "dependency:copy", artifact, f"-DoutputDirectory={partial}"]
            subprocess.run(fetch, check=True)
            with tarfile.open(next(partial.glob("*.tar.gz"))) as archive:
                archive.extractall(partial / "unpacked", filter="data")
            (partial / "unpacked").rename(FOLDER)
            shutil.rmtree(partial)
    return FOLDER / f"apicurio-registry-app-{VERSION}-runner.jar"


@contextmanager
def real_registry(folder):
    """Apicurio Registry, through its copy of Confluent's API."""
    port, log = free_port(), folder / "registry.log"
    options = ["-Xmx400m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-Dquarkus.http.host=127.0.0.1"]
    command = ["java", *options, f"-Dquarkus.http.port={port}", "-jar", _runner_jar()]
    with log.open("wb") as output:
        process = subprocess.Popen(command, stdout=output, stderr=output, cwd=folder)
    try:
        url = f"http://127.0.0.1:{port}/apis/ccompat/v6"
        deadline = time.monotonic() + 120
        while get(f"{url}/subjects")[0] != 200:
            if process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"the registry did not start:\n{log.read_text()[-3000:]}")
            time.sleep(0.2)
        yield Registry(url, process.pid)
    finally:
        process.kill()
        process.wait()


class Front:
    """A proxy before the real registry. With a `folder` for its certificates, it asks for TLS and a login.

    While `fault` is set, it does that in place of passing a request on: "drop", "hang", or a status and a body.
    """

    def __init__(self, registry_url, folder=None, needs_certificate=False):
        self.fault, self.paths = None, []
        self._target = urlsplit(registry_url)
        self._is_secured = folder is not None
        self._closed = threading.Event()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.front, self._server.handle_error = self, lambda *_: None
        if folder is not None:
            context = self._certify(folder, needs_certificate)
            self._server.socket = context.wrap_socket(self._server.socket, True, do_handshake_on_connect=False)
        self.url = f"{'https' if folder else 'http'}://127.0.0.1:{self._server.server_port}{self._target.path}"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def _certify(self, folder, needs_certificate):
        import trustme

        authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        authority.issue_cert("127.0.0.1").configure_cert(context)
        self.authority_file, self.client_file = folder / "registry-ca.pem", folder / "registry-client.pem"
        authority.cert_pem.write_to_path(self.authority_file)
        authority.issue_cert("desk@example.org").private_key_and_cert_chain_pem.write_to_path(self.client_file)
        if needs_certificate:
            authority.configure_trust(context)
            context.verify_mode = ssl.CERT_REQUIRED
        return context

    def answer(self, path, authorization):
        """A status and a body, or None to drop the connection."""
        self.paths.append(path)
        fault = self.fault
        if fault == "hang":
            self._closed.wait(5)
        if fault is not None:
            return None if isinstance(fault, str) else fault
        logins = (f"Basic {base64.b64encode(f'desk:{PASSWORD}'.encode()).decode()}", f"Bearer {PASSWORD}")
        if self._is_secured and authorization not in logins:
            return 401, f"{authorization} is wrong".encode()
        with closing(http.client.HTTPConnection(self._target.netloc, timeout=30)) as connection:
            connection.request("GET", path)
            response = connection.getresponse()
            return response.status, response.read()

    def close(self):
        self._closed.set()
        self.fault = "drop"  # for the connections that are still open
        self._server.shutdown()
        self._server.server_close()


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        answer = self.server.front.answer(self.path, self.headers.get("Authorization"))
        self.close_connection = answer is None
        if answer is not None:
            with suppress(OSError):
                self.send_response(answer[0])
                self.send_header("Content-Length", str(len(answer[1])))
                self.end_headers()
                self.wfile.write(answer[1])

    def log_message(self, *_):
        pass
