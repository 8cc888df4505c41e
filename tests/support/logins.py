"""An OAuth token endpoint, and a relay that shows what a client says to a real broker. Both are on loopback."""

import base64
import json
import re
import select
import socket
import socketserver
import ssl
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote_plus

CLIENT_ID = "desk:risk"
CLIENT_SECRET = "hunter2 of+the/endpoint%"


def _encoded(fields):
    return base64.urlsafe_b64encode(json.dumps(fields).encode()).decode().rstrip("=")


TOKEN_START = _encoded({"alg": "none"})


def unsigned_token(lifetime_seconds):
    now = time.time()
    return f"{TOKEN_START}.{_encoded({'sub': 'desk', 'iat': now - 1, 'exp': now + lifetime_seconds})}."


def shows_a_secret(text):
    return "hunter2" in text or TOKEN_START in text


def _serve(server, context):
    server.daemon_threads = True
    server.handle_error = lambda *_: None
    if context is not None:
        server.socket = context.wrap_socket(server.socket, server_side=True, do_handshake_on_connect=False)
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()


class TokenEndpoint:
    """Gives unsigned tokens for the client credentials grant, over TLS if it has a `context`.

    It keeps the `forms` that it was sent and the `tokens` that it gave. While `fault` is set, it does that instead:
    "drop", "hang", or a status and a body. Every answer names another of its own paths as a place to be redirected to.
    """

    def __init__(self, lifetime_seconds=600, context=None):
        self.lifetime_seconds = lifetime_seconds
        self.fault = None
        self.forms = []
        self.tokens = []
        self._closed = threading.Event()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _TokenHandler)
        self._server.endpoint = self
        self.url = f"{'https' if context else 'http'}://127.0.0.1:{self._server.server_port}/token/"
        _serve(self._server, context)

    def answer(self, path, authorization, form):
        """A status and a body, or None to drop the connection."""
        self.forms.append(form)
        fault = self.fault
        if fault == "hang":
            self._closed.wait(60)
        if fault is not None:
            return None if isinstance(fault, str) else fault
        if path != "/token/":
            return 404, {}
        login = base64.b64decode(authorization.removeprefix("Basic ")).decode()
        if [unquote_plus(part) for part in login.split(":")] != [CLIENT_ID, CLIENT_SECRET]:
            return 401, {"error": "invalid_client", "error_description": f"{login} is wrong"}
        token = unsigned_token(self.lifetime_seconds)
        self.tokens.append(token)
        return 200, {"access_token": token, "token_type": "Bearer", "expires_in": self.lifetime_seconds}

    def close(self):
        self._closed.set()
        self._server.shutdown()
        self._server.server_close()


class _TokenHandler(BaseHTTPRequestHandler):
    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()))
        answer = self.server.endpoint.answer(self.path, self.headers["Authorization"], form)
        if answer is None:
            return
        status, body = answer
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    do_GET = do_POST

    def log_message(self, *_):
        pass


class Relay:
    """Ends a client's TLS with the certificate in `context`, and passes its bytes to the secured broker."""

    def __init__(self, broker, context):
        self._server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), _RelayHandler)
        self._server.broker = broker
        self._server.heard = bytearray()
        self.address = f"127.0.0.1:{self._server.server_address[1]}"
        _serve(self._server, context)

    def logins(self):
        """The fields of each OAUTHBEARER login that a client has sent."""
        messages = re.findall(rb"n,,\x01(auth=Bearer .*?)\x01\x01", bytes(self._server.heard))
        return [dict(pair.split("=", 1) for pair in message.decode().split("\x01")) for message in messages]

    def close(self):
        self._server.shutdown()
        self._server.server_close()


class _RelayHandler(socketserver.BaseRequestHandler):
    def handle(self):
        client, broker = self.request, self.server.broker
        client.do_handshake()
        context = ssl.create_default_context(cafile=broker.certificate)
        plain = socket.create_connection(("127.0.0.1", broker.secure_port))
        with context.wrap_socket(plain, server_hostname="127.0.0.1") as upstream:
            other_end = {client: upstream, upstream: client}
            while True:
                for source in select.select(list(other_end), [], [])[0]:
                    source.setblocking(False)  # what is readable may be TLS's own, with nothing to pass on
                    with suppress(ssl.SSLWantReadError):
                        data = source.recv(1 << 16)
                        if not data:
                            return
                        if source is client:
                            self.server.heard += data
                        other_end[source].setblocking(True)
                        other_end[source].sendall(data)
