"""The SQLite file: opening, migrating, and setting it aside when it is damaged."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from controller.daemon.store import schema
from controller.errors import InputError

FILE_NAME = "peakhold.db"
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


class StoreError(Exception):
    """The store cannot be used just now: the disk is full, say, or the file is locked."""


class DamageError(StoreError):
    """The file will never be usable again."""


class Database:
    """Connects when first used, and again after a failure. One thread at a time may use it."""

    def __init__(self, directory: Path, patience_s: float) -> None:
        self.path, self._patience_s = directory / FILE_NAME, patience_s
        self._connection: sqlite3.Connection | None = None
        self._openings = 0

    def edition(self) -> tuple[int, int]:
        """Differs from its last value if another process may have written since."""
        version = self.read("PRAGMA data_version")[0][0]  # which counts within one connection
        return self._openings, version

    def read(self, sql: str, *values: Any) -> list[Any]:
        with self._connected() as connection:
            return connection.execute(sql, values).fetchall()

    def peek(self, sql: str, *values: Any) -> list[Any]:
        """Read past any lock, as far as the file allows. For when an answer beats none."""
        rows: list[Any] = []
        with suppress(sqlite3.Error, ValueError), closing(_unlocked(self.path)) as connection:
            rows.extend(connection.execute(sql, values))
        return rows

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        with self._connected() as connection, connection:
            connection.execute("BEGIN IMMEDIATE")
            yield connection

    def check(self) -> None:
        (verdict,), *_ = self.read("PRAGMA quick_check(1)")
        if verdict != "ok":
            raise DamageError(f"{self.path}: is damaged")

    def set_aside(self) -> Path:
        """Move the file to a name not yet taken, and start anew with what can be read from it."""
        self.close()
        names = (self.path.with_name(f"{FILE_NAME}.corrupt-{number}") for number in count(1))
        aside = next(name for name in names if not name.exists())
        try:
            with suppress(FileNotFoundError):
                Path(f"{self.path}-journal").rename(f"{aside}-journal")
            self.path.rename(aside)
        except OSError as error:
            raise StoreError(f"{self.path}: cannot be set aside: {error.strerror}") from None
        with self.transaction() as new, closing(_unlocked(aside)) as old:
            tables = new.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
            for (table,) in tables:
                with suppress(sqlite3.Error, ValueError):
                    # The old file may be of an older schema, which has only the first columns.
                    width = len(new.execute(f"SELECT * FROM {table} LIMIT 0").description)
                    insert = f"INSERT OR IGNORE INTO {table} VALUES ({','.join('?' * width)})"
                    for row in old.execute(f"SELECT * FROM {table}"):
                        new.execute(insert, row + (None,) * (width - len(row)))
        return aside

    def close(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    @contextmanager
    def _connected(self) -> Iterator[sqlite3.Connection]:
        try:
            self._connection = self._connection or self._open()
            yield self._connection
        except OSError as error:
            raise StoreError(f"{self.path}: {error.strerror}") from None
        except UnicodeError:
            raise DamageError(f"{self.path}: is damaged") from None
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
            if code != sqlite3.SQLITE_BUSY:
                self.close()
            raise (DamageError if code in _DAMAGE else StoreError)(
                f"{self.path}: {error}"
            ) from None

    def _open(self) -> sqlite3.Connection:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        is_new = not self.path.exists()
        connection = sqlite3.connect(
            self.path, self._patience_s, isolation_level=None, check_same_thread=False
        )
        try:
            if is_new and os.geteuid() == 0:  # or a command under sudo would lock the daemon out
                folder = self.path.parent.stat()
                os.chown(self.path, folder.st_uid, folder.st_gid)
            # Unlike a write-ahead log, a rollback journal lets a full disk still be read.
            connection.execute("PRAGMA journal_mode = TRUNCATE")
            connection.execute("PRAGMA synchronous = FULL")
            self._migrate(connection)
        except BaseException:
            connection.close()
            raise
        self._openings += 1
        return connection

    def _migrate(self, connection: sqlite3.Connection) -> None:
        if (version := self._version(connection)) == len(schema.MIGRATIONS):
            return
        if version:
            self._keep_copy(connection, Path(f"{self.path}.schema-{version}"))
        with connection:
            connection.execute("BEGIN IMMEDIATE")
            for migration in schema.MIGRATIONS[self._version(connection) :]:
                for statement in migration:
                    connection.execute(statement)
            connection.execute(f"PRAGMA application_id = {schema.APPLICATION_ID}")
            connection.execute(f"PRAGMA user_version = {len(schema.MIGRATIONS)}")

    def _keep_copy(self, connection: sqlite3.Connection, copy: Path) -> None:
        """For going back to an older release. A full disk must not hold up the migration."""
        scratch = copy.with_name(f".{os.getpid()}.{copy.name}")
        try:
            with suppress(sqlite3.OperationalError, OSError):
                scratch.unlink(missing_ok=True)  # a killed one's: in a container, ids repeat
                connection.execute("VACUUM INTO ?", (str(scratch),))
                scratch.replace(copy)
        finally:
            scratch.unlink(missing_ok=True)

    def _version(self, connection: sqlite3.Connection) -> int:
        version, application, tables = connection.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master) "
            "FROM pragma_user_version, pragma_application_id"
        ).fetchone()
        if version > len(schema.MIGRATIONS):
            raise InputError(
                f"{self.path}: written by a newer Peakhold (schema {version}; this one knows "
                f"{len(schema.MIGRATIONS)}). Upgrade, or restore a backup"
            )
        if tables and application != schema.APPLICATION_ID:
            raise DamageError(f"{self.path}: is not a Peakhold store")
        return version


def _unlocked(path: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro&immutable=1", uri=True)
    connection.execute("PRAGMA writable_schema = ON")  # which makes it read a file cut short
    return connection
