"""The SQLite file: creating, opening and migrating it, and telling when it is damaged."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from controller.daemon.store import schema
from controller.daemon.store.files import (
    FILE_NAME,
    has_left_traces,
    mirror_path,
    put_in_place,
    put_in_place_if_absent,
    scratch_beside,
)
from controller.daemon.store.mirror import Mirror
from controller.errors import InputError

_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_LAST_VERSION = 1000  # a higher one is a garbled header, and no later release
_STORAGE_CLASSES = {"INTEGER": "'integer'", "REAL": "'real', 'integer'", "TEXT": "'text'"}


class StoreError(Exception):
    """The store cannot be used just now: the disk is full, say, or the file is locked."""


class DamageError(StoreError):
    """The file is corrupt, emptied or missing, and will not be usable until it is recovered."""


class Database:
    """Connects when first used, and again after a failure. One thread at a time may use it."""

    def __init__(self, directory: Path, patience_s: float) -> None:
        self.path, self._patience_s = directory / FILE_NAME, patience_s
        self.is_damaged = False  # since a use of it raised DamageError
        self._connection: sqlite3.Connection | None = None
        self._openings = self._inode = 0
        self._waits = True  # for another writer's lock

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
        with suppress(sqlite3.Error, ValueError), closing(open_unlocked(self.path)) as connection:
            rows.extend(connection.execute(sql, values))
        return rows

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        with self._connected() as connection, connection:
            connection.execute("BEGIN IMMEDIATE")
            yield connection

    def check(self) -> None:
        with self._connected() as connection:
            if not is_sound(connection):
                raise DamageError(f"{self.path}: is damaged")

    def update_mirror(self) -> None:
        """Under the write lock, so that of two processes the later writes last."""
        with self.transaction() as connection:
            earlier = Mirror.read(self.path)
            if (mirror := self._compared(connection, earlier)) == earlier:
                return
            try:
                mirror.write(self.path)
            except OSError:  # none is better than one out of date, and the manager reports that
                if earlier is None or mirror.has_other_rows_than(earlier):
                    with suppress(OSError):
                        mirror_path(self.path).unlink()

    def close(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection, self._waits = None, True

    @contextmanager
    def _connected(self) -> Iterator[sqlite3.Connection]:
        try:
            with as_store_errors(self.path):
                if self._connection and not self._is_in_place():
                    self.close()
                self._connection = self._connection or self._open()
                yield self._connection
                self._set_waiting(True)
        except StoreError as error:
            self.is_damaged |= isinstance(error, DamageError)
            if is_locked(error):
                self._set_waiting(False)
            else:
                self.close()
            raise

    def _set_waiting(self, waits: bool) -> None:
        """A lock that has outlasted one wait is not waited for again, or it would slow ticks."""
        if self._connection and waits != self._waits:
            self._connection.execute(f"PRAGMA busy_timeout = {1000 * self._patience_s * waits:.0f}")
            self._waits = waits

    def _is_in_place(self) -> bool:
        """SQLite would go on reading a deleted file, and take an emptied one for a new one."""
        with suppress(FileNotFoundError):
            status = self.path.stat()
            return status.st_ino == self._inode and status.st_size > 0
        return False

    def _open(self) -> sqlite3.Connection:
        self._create_if_new()
        self._inode = self.path.stat().st_ino
        connection = open_existing(self.path, self._patience_s)
        try:
            self._prepare(connection)
            if earlier := Mirror.read(self.path):
                self._compared(connection, earlier)
        except BaseException:
            connection.close()
            raise
        self._openings += 1
        return connection

    def _prepare(self, connection: sqlite3.Connection) -> None:
        """Migrate it. Raises DamageError if its tables are not those that its version names."""
        try:
            # Unlike a write-ahead log, a rollback journal lets a full disk still be read.
            connection.execute("PRAGMA journal_mode = TRUNCATE")
            connection.execute("PRAGMA synchronous = FULL")
            self._migrate(connection)
            for table, columns in schema.tables().items():
                names = ", ".join(column.name for column in columns)
                connection.execute(f"SELECT {names} FROM {table} LIMIT 0")
        except sqlite3.Error as error:
            if _code(error) == sqlite3.SQLITE_ERROR:
                raise DamageError(f"{self.path}: {error}") from error
            raise

    def _create_if_new(self) -> None:
        """It appears whole, so a file with nothing in it has always lost something."""
        # The traces are looked for first, as another process may be creating it.
        has_existed = self._openings or has_left_traces(self.path)
        if self.path.exists():
            return
        if has_existed:
            raise DamageError(f"{self.path}: is missing")
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with scratch_beside(self.path) as scratch:
            with closing(open_scratch(scratch)) as connection:
                schema.migrate(connection, 0)
            put_in_place_if_absent(scratch, self.path)

    def _compared(self, connection: sqlite3.Connection, earlier: Mirror | None) -> Mirror:
        """The mirror as it should be now. Raises DamageError if rows of `earlier` are gone."""
        mirror = Mirror.of(connection)
        if earlier and mirror.lacks_rows_of(earlier):
            raise DamageError(f"{self.path}: has lost rows")
        return mirror

    def _migrate(self, connection: sqlite3.Connection) -> None:
        if (version := self._version(connection)) == len(schema.MIGRATIONS):
            return
        # For going back to an older release. A full disk must not hold up the migration.
        with suppress(sqlite3.OperationalError, OSError), scratch_beside(self.path) as scratch:
            connection.execute("VACUUM INTO ?", (str(scratch),))
            put_in_place(scratch, Path(f"{self.path}.schema-{version}"))
        with connection:
            connection.execute("BEGIN IMMEDIATE")
            schema.migrate(connection, self._version(connection))

    def _version(self, connection: sqlite3.Connection) -> int:
        version, application, tables = connection.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master) "
            "FROM pragma_user_version, pragma_application_id"
        ).fetchone()
        if len(schema.MIGRATIONS) < version <= _LAST_VERSION:
            raise InputError(
                f"{self.path}: written by a newer Peakhold (schema {version}; this one knows "
                f"{len(schema.MIGRATIONS)}). Upgrade, or restore a backup"
            )
        if not tables:
            raise DamageError(f"{self.path}: is empty")
        if application != schema.APPLICATION_ID or not 0 < version <= _LAST_VERSION:
            raise DamageError(f"{self.path}: is not a Peakhold store")
        return version


@contextmanager
def as_store_errors(path: Path) -> Iterator[None]:
    """Raise SQLite's and the system's errors as StoreError, or as DamageError for corruption."""
    try:
        yield
    except OSError as error:
        raise StoreError(f"{path}: {error.strerror}") from error
    except (UnicodeError, ValidationError) as error:
        raise DamageError(f"{path}: is damaged") from error
    except sqlite3.Error as error:
        raise (DamageError if _code(error) in _DAMAGE else StoreError)(
            f"{path}: {error}"
        ) from error


def is_locked(error: StoreError) -> bool:
    cause = error.__cause__
    return isinstance(cause, sqlite3.Error) and _code(cause) == sqlite3.SQLITE_BUSY


def is_sound(connection: sqlite3.Connection) -> bool:
    """Whether its pages hang together, and every table is there with values of the right types."""
    try:
        return connection.execute("PRAGMA integrity_check(1)").fetchall() == [("ok",)] and all(
            has_declared_types(connection, *table) for table in schema.tables().items()
        )
    except sqlite3.Error as error:
        if _code(error) not in (*_DAMAGE, sqlite3.SQLITE_ERROR):  # the last is a missing column
            raise
        return False
    except UnicodeError:
        return False


def has_declared_types(
    connection: sqlite3.Connection, table: str, columns: Sequence[schema.ColumnSpec]
) -> bool:
    """SQLite's own check does not look at the types of values."""
    misfits = " OR ".join(
        f"typeof({column.name}) NOT IN ('null', {classes})"
        for column in columns
        if (classes := _STORAGE_CLASSES.get(column.declared_type))
    )
    return not connection.execute(f"SELECT 1 FROM {table} WHERE {misfits} LIMIT 1").fetchall()


def open_existing(path: Path, patience_s: float) -> sqlite3.Connection:
    """It is never created here. `patience_s` is how long to wait for another writer."""
    uri = f"{path.absolute().as_uri()}?mode=rw"
    return sqlite3.connect(uri, patience_s, isolation_level=None, check_same_thread=False, uri=True)


def open_scratch(path: Path) -> sqlite3.Connection:
    """A file that is thrown away if anything fails needs no journal."""
    connection = sqlite3.connect(path, isolation_level=None)
    connection.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF")
    return connection


def open_unlocked(path: Path) -> sqlite3.Connection:
    """Read-only, and heeding no lock or journal."""
    connection = sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro&immutable=1", uri=True)
    connection.execute("PRAGMA writable_schema = ON")  # which makes it read a file cut short
    return connection


def _code(error: sqlite3.Error) -> int:
    """Python's own errors, such as for text that is not UTF-8, have none."""
    return getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
