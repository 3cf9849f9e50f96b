"""Typed access to the store's tables.

Writes are buffered in memory until `commit` gets them to disk, and reads see them meanwhile. So a
full disk or a locked file delays the writing, and loses nothing while the process lives.
"""

import threading
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from pydantic import TypeAdapter, ValidationError

from controller.control.metering.history import COLUMNS, Row, Rows
from controller.daemon.store.backup import UnsoundCopyError, back_up
from controller.daemon.store.database import DamageError, Database, StoreError
from controller.daemon.store.files import has_left_traces
from controller.daemon.store.mirror import LOSS_NOTE, Mirror, is_mirrored
from controller.daemon.store.recovery import recover

T = TypeVar("T")
_ADD_ROW = (
    f"INSERT INTO history (start_s, length_s, {', '.join(COLUMNS)}) "
    f"VALUES (?, ?{', ?' * len(COLUMNS)}) ON CONFLICT (start_s, length_s) DO UPDATE SET "
    + ", ".join(f"{name} = coalesce({name}, excluded.{name})" for name in COLUMNS)
)
_RAISE_PEAK = (
    "INSERT INTO peaks VALUES (?, ?, ?) "
    "ON CONFLICT (meter, day) DO UPDATE SET peak_kw = max(peak_kw, excluded.peak_kw)"
)
_NO_LIMIT_S = 1 << 60


class Override(NamedTuple):
    """An owner's request as it is stored, and when it ends, in Unix seconds."""

    value: str
    expires_s: float


class Feed(NamedTuple):
    """A feed's cached values as JSON, and when they came, in Unix seconds."""

    value: str
    fetched_s: float


class StoredSession(NamedTuple):
    """One session of a flexible load."""

    plugged_s: float
    ready_by_s: float
    energy_kwh: float
    delivered_kwh: float
    seen_s: float
    ended: bool = False

    @property
    def left_kwh(self) -> float:
        return self.energy_kwh - self.delivered_kwh


class Store:
    """A thread-safe store. Of its reads only `history` raises StoreError, and no `put_` does."""

    def __init__(self, directory: Path, patience_s: float = 10.0) -> None:
        self._database = Database(directory, patience_s)
        self._lock = threading.RLock()
        self._rows: list[Row] = []
        self._peaks: dict[tuple[str, int], float] = {}
        self._entries: dict[tuple[str, str], tuple[Any, ...] | None] = {}
        self._sessions: dict[tuple[str, float], StoredSession] = {}
        # The last values read or written, used when the file cannot be read.
        self._known_peaks: dict[tuple[str, int], float] = {}
        self._known_entries: dict[tuple[str, str], tuple[Any, ...] | None] = {}
        self._edition: tuple[int, int] | None = None

    @property
    def path(self) -> Path:
        return self._database.path

    @property
    def is_new(self) -> bool:
        """Whether there has never been a store here."""
        return not (self.path.exists() or has_left_traces(self.path))

    @property
    def is_damaged(self) -> bool:
        """Whether any use of it has found damage, since it was last recovered."""
        return self._database.is_damaged

    def check(self) -> None:
        """Raises InputError for a newer schema, and DamageError for a damaged file."""
        with self._lock:
            self._database.check()

    def recover(self) -> None:
        """Replace a file that was found damaged. Only the daemon with the lock may call it."""
        with self._lock:
            if not self.is_damaged:  # another thread came first
                return
            self._database.close()
            had_mirror = Mirror.read(self.path) is not None
            recover(self.path)
            self._database.is_damaged = False
            # Restore the values cached in this process, except those that the mirror supplied.
            for (meter, bucket), peak_kw in () if had_mirror else self._known_peaks.items():
                self.raise_peak(meter, bucket, peak_kw)
            for key, entry in self._known_entries.items():
                if not (had_mirror and is_mirrored(*key)):
                    self._entries.setdefault(key, entry)
            self._entries.pop(("notes", LOSS_NOTE), None)

    def update_mirror(self) -> None:
        with self._lock:
            self._database.update_mirror()

    def back_up(self, now_s: float) -> None:
        """Other threads may use the store meanwhile."""
        self.update_mirror()
        try:
            back_up(self.path, now_s)
        except UnsoundCopyError:
            self.check()  # raises if the store itself is damaged
            raise
        except DamageError:
            self._database.is_damaged = True
            raise

    def changed_elsewhere(self) -> bool:
        """Whether another process has written since the last call."""
        with self._lock, suppress(StoreError):
            last, self._edition = self._edition, self._database.edition()
            return last != self._edition
        return False

    def commit(self) -> None:
        with self._lock:
            if not (self._rows or self._peaks or self._entries or self._sessions):
                return
            changes_mirror = bool(self._peaks) or any(is_mirrored(*key) for key in self._entries)
            try:
                self._write_pending()
                if changes_mirror:
                    self._database.update_mirror()
            except DamageError:
                # Amend the mirror, or a recovery would revive settings that a release has cleared.
                if changes_mirror and (mirror := Mirror.read(self.path)):
                    with suppress(OSError):
                        mirror.amended(self._peaks, self._entries).write(self.path)
                raise
            self._known_peaks |= self._peaks
            self._known_entries |= self._entries
            self._rows, self._peaks, self._entries, self._sessions = [], {}, {}, {}

    def close(self) -> None:
        with self._lock:
            self._database.close()

    def add_history(self, rows: Iterable[Row]) -> None:
        """A row that is already there keeps its values, and gains those that it lacked."""
        with self._lock:
            self._rows += rows

    def history(self, start_s: int = 0, end_s: int = _NO_LIMIT_S) -> Rows:
        """The rows that start in a span."""
        with self._lock:
            rows = self._database.read(
                f"SELECT start_s, length_s, {', '.join(COLUMNS)} FROM history "
                "WHERE start_s >= ? AND start_s < ?",
                start_s,
                end_s,
            )
            rows += [(*r[:2], *r.values) for r in self._rows if start_s <= r.start_s < end_s]
        try:
            table = np.array(rows, float).reshape(-1, 2 + len(COLUMNS))
        except ValueError:
            self._database.is_damaged = True
            raise DamageError(f"{self.path}: has text among its numbers") from None
        table = table[table[:, 0].argsort(kind="stable")]
        return Rows(table[:, 0].astype(np.int64), table[:, 1].astype(np.int64), table[:, 2:])

    def raise_peak(self, meter: str, bucket: int, peak_kw: float) -> None:
        with self._lock:
            self._peaks[meter, bucket] = max(peak_kw, self._peaks.get((meter, bucket), 0.0))

    def set_peaks(self, meter: str, buckets_kw: Mapping[int, float]) -> None:
        """Write some buckets' peaks at once, even if that lowers them."""
        with self._lock:
            with self._database.transaction() as sql:
                rows = ((meter, bucket, peak_kw) for bucket, peak_kw in buckets_kw.items())
                sql.executemany("REPLACE INTO peaks VALUES (?, ?, ?)", rows)
            self._database.update_mirror()

    def peaks(self, meter: str) -> dict[int, float]:
        """Every bucket's peak."""
        with self._lock:
            rows = self._read("SELECT day, peak_kw FROM peaks WHERE meter = ?", meter)
            if mirror := self._mirror_if_damaged():
                rows = [(bucket, kw) for name, bucket, kw in mirror.peaks if name == meter]
            self._known_peaks |= {(meter, bucket): peak_kw for bucket, peak_kw in rows}
            buckets_kw: dict[int, float] = {}
            for (name, bucket), peak_kw in (*self._known_peaks.items(), *self._peaks.items()):
                if name == meter:
                    buckets_kw[bucket] = max(peak_kw, buckets_kw.get(bucket, 0.0))
            return buckets_kw

    def put_session(self, load: str, session: StoredSession) -> None:
        with self._lock:
            self._sessions[load, session.plugged_s] = session

    def sessions(self, load: str, count: int) -> list[StoredSession]:
        """A load's latest sessions, the oldest first."""
        with self._lock:
            sql = "SELECT * FROM sessions WHERE load = ? ORDER BY plugged_s DESC LIMIT ?"
            found = {row[1]: StoredSession(*row[1:]) for row in self._read(sql, load, count)}
            found |= {
                at_s: session for (name, at_s), session in self._sessions.items() if name == load
            }
            return sorted(found.values())[-count:]

    def note(self, key: str) -> str | None:
        entry = self._get("notes", key)
        return entry[0] if entry else None

    def note_as(self, kind: type[T], key: str) -> T | None:
        """A note in JSON. One that damage has garbled counts as none."""
        try:
            return TypeAdapter(kind).validate_json(self.note(key) or "")
        except ValidationError:
            return None

    def put_note(self, key: str, value: str | None) -> None:
        self._put("notes", key, None if value is None else (value,))

    def override(self, key: str, now_s: float) -> Override | None:
        entry = self._get("overrides", key)
        return Override(*entry) if entry and now_s < entry[1] else None

    def put_override(self, key: str, override: Override | None) -> None:
        self._put("overrides", key, override)

    def feed(self, key: str) -> Feed | None:
        entry = self._get("feeds", key)
        return Feed(*entry) if entry else None

    def put_feed(self, key: str, feed: Feed | None) -> None:
        self._put("feeds", key, feed)

    def _write_pending(self) -> None:
        with self._database.transaction() as sql:
            sql.executemany(_ADD_ROW, ((*row[:2], *row.values) for row in self._rows))
            sql.executemany(_RAISE_PEAK, ((*key, kw) for key, kw in self._peaks.items()))
            sessions = ((load, *session) for (load, _), session in self._sessions.items())
            sql.executemany("REPLACE INTO sessions VALUES (?, ?, ?, ?, ?, ?, ?)", sessions)
            for (table, key), entry in self._entries.items():
                if entry is None:
                    sql.execute(f"DELETE FROM {table} WHERE key = ?", (key,))
                else:
                    sql.execute(
                        f"REPLACE INTO {table} VALUES (?{', ?' * len(entry)})", (key, *entry)
                    )

    def _mirror_if_damaged(self) -> Mirror | None:
        return Mirror.read(self.path) if self.is_damaged else None

    def _get(self, table: str, key: str) -> tuple[Any, ...] | None:
        with self._lock:
            if (table, key) in self._entries:
                return self._entries[table, key]
            sql = f"SELECT * FROM {table} WHERE key = ?"
            try:
                rows = self._database.read(sql, key)
            except StoreError:
                if (table, key) in self._known_entries:
                    return self._known_entries[table, key]
                if is_mirrored(table, key) and (mirror := self._mirror_if_damaged()):
                    return mirror.entries(table).get(key)
                rows = self._database.peek(sql, key)
            entry = self._known_entries[table, key] = rows[0][1:] if rows else None
            return entry

    def _put(self, table: str, key: str, entry: tuple[Any, ...] | None) -> None:
        with self._lock:
            self._entries[table, key] = entry

    def _read(self, sql: str, *values: Any) -> list[Any]:
        try:
            return self._database.read(sql, *values)
        except StoreError:
            return self._database.peek(sql, *values)
