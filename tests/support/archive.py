"""An archive as a user meets it: settings, plain SQL through the database's own driver, and made-up messages."""

import json
import re
import sqlite3
from contextlib import closing
from pathlib import Path

from tests.support.postgresql import PASSWORD
from volstream.config.settings import load_settings
from volstream.connectors.archive.entries import Incoming
from volstream.connectors.archive.reader import ArchiveReader
from volstream.connectors.archive.writer import ArchiveWriter

UNIVERSE = '[universes.u]\nsymbols = ["A"]\n'


class Store:
    """With no `server`, it is a SQLite file."""

    def __init__(self, folder, server=None):
        self.folder = folder
        self.server = server
        self.file = folder / "kept.db"
        self.config = folder / "risk.toml"
        self.database = server and server.new_database()
        self.configure()

    def table(self, port=None):
        """Its `[archive]`."""
        if self.server is None:
            return '[archive]\nurl = "sqlite:///kept.db"\n'
        (self.folder / "password").write_text(PASSWORD)
        url = f"postgresql://risk@127.0.0.1:{port or self.server.port}/{self.database}"
        return f'[archive]\nurl = "{url}"\npassword.file = "password"\n'

    def configure(self, universe=UNIVERSE, archive=""):
        self.config.write_text(f"{self.table()}{archive}\n{universe}")
        self.settings = load_settings(self.config)

    def sql(self, statement):
        own = sqlite3.connect(self.file, 30, isolation_level=None) if self.server is None else None
        with closing(own or self.server.connect(self.database)) as connection:
            cursor = connection.execute(statement)
            return cursor.fetchall() if cursor.description else None

    def keep(self, messages, published_us=None, at_once=10**9):
        """Dicts or bytes, so many `at_once`. Returns the last receipt."""
        values = [each if isinstance(each, bytes) else json.dumps(each).encode() for each in messages]
        records = [Incoming(value, f"record {number}", published_us) for number, value in enumerate(values)]
        with closing(ArchiveWriter(self.settings)) as writer:
            return [writer.write_records(records[i : i + at_once]) for i in range(0, len(records) or 1, at_once)][-1]

    def thin(self):
        with closing(ArchiveWriter(self.settings)) as writer:
            return sum(iter(writer.thin, None))

    def reader(self):
        return closing(ArchiveReader(self.settings))


def manuals_query(portfolio):
    """The SQL in docs/archive.md, for that portfolio's closes."""
    (query,) = re.findall(r"```sql\n(.*?)```", (Path(__file__).parents[2] / "docs/archive.md").read_text(), re.S)
    return query.replace("'fx'", "'u'").replace("'desk'", f"'{portfolio}'")


def result(as_of, time=None, value_at_risk=10.0, revision=0, portfolio="book", **fields):
    """A portfolio's message, at a close unless it has a `time`, such as "10:00:00"."""
    risk = value_at_risk and [{"confidence": 0.99, "value_at_risk": value_at_risk, "expected_shortfall": 99.0}]
    return {
        **_header("portfolio", as_of, time, revision, portfolio),
        **{"portfolio": portfolio, "final": time is None, "status": "ok", "value": 100.0, "pnl": 1.0, "risk": risk},
        **fields,
    }


def alert(as_of, kind, state, time=None, revision=0, **fields):
    header = _header("alert", as_of, time, revision, f"{kind}/{state}/{fields.get('portfolio')}")
    return header | {"kind": kind, "state": state} | fields


def _header(kind, as_of, time, revision, subject):
    header = {"type": kind, "schema": 1, "id": f"u/{as_of}/{revision}/{time}/{subject}", "universe": "u"}
    return header | {"as_of": as_of, "revision": revision} | ({"time": f"{as_of[:10]}T{time}Z"} if time else {})


def risk_rows(messages):
    """What `portfolio_risk` should have for them in RISK_COLUMNS, with the closes that restatements list."""
    results = [each for each in messages if each["type"] == "portfolio"]
    for each in messages:
        listed = {"universe": each["universe"], "revision": each.get("revision", 0), "final": True}
        results += [close | listed for close in each.get("closes") or ()]
    return [
        (
            *(each["universe"], each["portfolio"], each["as_of"], each.get("time"), each["final"]),
            *(each.get("revision", 0), each["status"], each["value"], each["pnl"]),
            *(level.get("confidence"), level.get("value_at_risk"), level.get("expected_shortfall")),
        )
        for each in results
        for level in each["risk"] or [{}]
    ]


RISK_COLUMNS = (
    "universe, portfolio, as_of, time, final, revision, status, value, pnl, confidence, value_at_risk, "
    "expected_shortfall"
)
