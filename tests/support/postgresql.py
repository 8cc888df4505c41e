"""A real PostgreSQL on loopback, with a login by password."""

import os
import shutil
import signal
import subprocess
import tempfile
import time
import uuid
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import psycopg

from tests.support.broker import free_port

PASSWORD = "p@ss:w/rd %41'"
_NOBODY = 65534


def programs():
    """The folder of the server's programs, which Debian keeps off the path. None if there is none."""
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    return found and Path(found).resolve().parent


class Server(NamedTuple):
    port: int

    def connect(self, database="postgres"):
        login = {"user": "risk", "password": PASSWORD}
        return psycopg.connect(host="127.0.0.1", port=self.port, dbname=database, autocommit=True, **login)

    def new_database(self):
        name = f"t{uuid.uuid4().hex[:10]}"
        with self.connect() as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return name


@contextmanager
def real_postgresql(durable=False):
    """It will not run as root, so then it runs as nobody. Unless it is `durable`, it does not wait for the disk."""
    with tempfile.TemporaryDirectory(prefix="volstream-postgresql-") as name:
        folder = Path(name)
        as_user = {"cwd": folder}
        (folder / "password").write_text(PASSWORD)
        if os.geteuid() == 0:
            as_user |= {"user": _NOBODY, "group": _NOBODY, "extra_groups": []}
            for path in (folder, folder / "password"):
                os.chown(path, _NOBODY, _NOBODY)
        login = ["--username=risk", "--pwfile=password", "--auth=scram-sha-256"]
        making = [programs() / "initdb", "data", *login, "--encoding=UTF8", "--no-locale", "--no-sync"]
        subprocess.run(making, check=True, capture_output=True, **as_user)

        server = Server(free_port())
        options = ["-D", "data", "-h", "127.0.0.1", "-p", str(server.port), "-k", "", *([] if durable else ["-F"])]
        process = subprocess.Popen([programs() / "postgres", *options], stderr=subprocess.DEVNULL, **as_user)
        try:
            _wait_for(server, process)
            yield server
        finally:
            process.send_signal(signal.SIGQUIT)
            process.wait()


def _wait_for(server, process):
    deadline = time.monotonic() + 60
    while True:
        try:
            return server.connect().close()
        except psycopg.OperationalError:
            if process.poll() is not None or time.monotonic() > deadline:
                raise
            time.sleep(0.05)
