"""Connections to the archive, its transactions, and the version of its schema."""

import re
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

from sqlalchemy import Connection, Engine, NullPool, create_engine, exc, inspect, make_url

from ...config.archive import ArchiveSettings
from ...config.section import InputError
from ..failures import ArchiveUnavailable, Fatal
from . import schema

_WAIT_SECONDS = 20  # for another writer
_WRITERS_LOCK = 0x766F6C73  # any number, so long as all writers use it
_STEPS_PER_CHECK = 1_000_000  # of SQLite's machine, between looks at the clock
_SQLITE_LASTING = ("SQLITE_NOTADB", "SQLITE_CORRUPT", "SQLITE_READONLY", "SQLITE_CANTOPEN", "SQLITE_ERROR")
_POSTGRESQL_OPTIONS = {
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "30000",
    "application_name": "volstream",
    "client_encoding": "utf8",
}


class NoArchive(InputError):
    """Nothing has been archived there yet."""

    def __init__(self, place: str) -> None:
        super().__init__(f"there is no archive at {place} yet; `volstream archive CONFIG` makes it")


class Database:
    """Owns the connections. Threads may share it.

    A transaction raises ArchiveUnavailable if trying again may help, and otherwise Fatal or InputError.
    """

    def __init__(self, settings: ArchiveSettings, may_write: bool) -> None:
        self._file = settings.file
        self.place = str(self._file or settings.url.partition("?")[0])
        self._engine = _postgresql(settings) if self._file is None else _sqlite(self._file, may_write)

    @contextmanager
    def reading(self, seconds: float | None = None) -> Iterator[Connection]:
        """One unchanging view of the archive, whose queries are given up after `seconds`. It changes nothing."""
        if self._file is not None and not self._file.exists():
            raise NoArchive(self.place)
        with self._transaction() as connection:
            if self._file is None:
                connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
                connection.exec_driver_sql(f"SET LOCAL statement_timeout = {int(1000 * (seconds or 0))}")
                connection.exec_driver_sql("SET LOCAL jit = off")
            else:
                connection.exec_driver_sql("BEGIN")
                _limit_time(connection, seconds)
            version = self._version(connection)
            if version is None:
                raise NoArchive(self.place)
            if version < schema.VERSION:
                raise Fatal(f"the archive at {self.place} has schema {version}; `volstream archive` upgrades it")
            yield connection

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """Writers take turns, so each sees all that the others wrote. The schema is made or upgraded first."""
        if self._file is not None and not self._file.parent.is_dir():
            raise InputError(f"archive.url: there is no folder {self._file.parent}; make it, or choose another")
        with self._transaction() as connection:
            if self._file is None:
                connection.exec_driver_sql(f"SET LOCAL lock_timeout = '{_WAIT_SECONDS}s'")
                connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = '60s'")
                connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_WRITERS_LOCK})")
            else:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            version = self._version(connection)
            if version is None:
                self._refuse_others_tables(connection)
            if version != schema.VERSION:
                _migrate(connection)
            yield connection

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def _transaction(self) -> Iterator[Connection]:
        try:
            with self._engine.begin() as connection:
                yield connection
        except exc.DBAPIError as error:
            cause = " ".join(str(error.orig).split())[:300]
            if _may_pass(error):
                raise ArchiveUnavailable(f"the archive at {self.place} is not available: {cause}") from None
            raise Fatal(f"the archive at {self.place} cannot be used: {cause}") from None

    def _version(self, connection: Connection) -> int | None:
        """None if there is no archive. Raises Fatal for one of a later release."""
        if not inspect(connection).has_table(schema.VERSION_TABLE):
            return None
        version = str(connection.exec_driver_sql(f"SELECT version_num FROM {schema.VERSION_TABLE}").scalar())
        if not version.isdecimal() or int(version) > schema.VERSION:
            raise Fatal(
                f"the archive at {self.place} has schema {version}, and this volstream knows only those up to "
                f"{schema.VERSION}; upgrade volstream"
            )
        return int(version)

    def _refuse_others_tables(self, connection: Connection) -> None:
        taken = sorted(schema.metadata.tables.keys() & set(inspect(connection).get_table_names()))
        if taken:
            raise Fatal(f"{self.place} has a table {taken[0]} that is not the archive's; choose another archive.url")


def _sqlite(file: Path, may_write: bool) -> Engine:
    def connect() -> sqlite3.Connection:
        uri = f"{file.as_uri()}?mode={'rwc' if may_write else 'ro'}"
        connection = sqlite3.connect(uri, _WAIT_SECONDS, isolation_level=None, check_same_thread=False, uri=True)
        if may_write:
            connection.execute("PRAGMA page_size = 16384")  # or a message of 2 kB would take a whole page of 4
            connection.execute("PRAGMA journal_mode = WAL")  # so that readers and the writer never wait for each other
            connection.execute("PRAGMA cache_size = -65536")
            connection.execute(f"PRAGMA journal_size_limit = {64 << 20}")
        return connection

    if may_write:
        return create_engine(f"sqlite:///{file.name}", creator=connect, hide_parameters=True)
    return create_engine("sqlite://", creator=connect, poolclass=NullPool)  # the file may be replaced meanwhile


def _postgresql(settings: ArchiveSettings) -> Engine:
    if find_spec("psycopg") is None:
        raise InputError(
            "archive.url: PostgreSQL needs psycopg; install volstream with its extra, volstream[postgresql]"
        )
    url = make_url(settings.url).set(drivername="postgresql+psycopg")
    options = {name: value for name, value in _POSTGRESQL_OPTIONS.items() if name not in url.query}
    if settings.password is not None:
        options["password"] = settings.password.reveal("archive.password")
    return create_engine(url, connect_args=options, hide_parameters=True, pool_pre_ping=True)


def _limit_time(connection: Connection, seconds: float | None) -> None:
    driver = connection.connection.driver_connection
    if seconds is not None and driver is not None:
        deadline = time.monotonic() + seconds
        driver.set_progress_handler(lambda: time.monotonic() > deadline, _STEPS_PER_CHECK)


def _may_pass(error: exc.DBAPIError) -> bool:
    if isinstance(error.orig, sqlite3.Error):
        return not getattr(error.orig, "sqlite_errorname", "SQLITE_ERROR").startswith(_SQLITE_LASTING)
    if re.search("authentication failed|no password supplied|no pg_hba|does not exist", str(error.orig)):
        return False  # a refused login has no code
    is_read_only = getattr(error.orig, "sqlstate", None) == "25006"  # as a standby is, until it is promoted
    return isinstance(error, exc.OperationalError) or error.connection_invalidated or is_read_only


def _migrate(connection: Connection) -> None:
    """Within the caller's transaction, so a crash leaves the version that there was."""
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection, "version_table": schema.VERSION_TABLE})
    config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
    command.upgrade(config, str(schema.VERSION))
