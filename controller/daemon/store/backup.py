"""The store's daily backup. It replaces the last only if it is sound and has lost no rows."""

import os
import shutil
import sqlite3
from contextlib import closing, suppress
from itertools import count
from math import inf
from pathlib import Path

from controller.daemon.store.database import (
    DamageError,
    StoreError,
    as_store_errors,
    is_sound,
    open_existing,
    open_scratch,
    open_unlocked,
)
from controller.daemon.store.files import backup_path, put_in_place, scratch_beside, size_bytes

_STEP_BYTES, _PAGE_BYTES = 256 << 10, 4096  # a writer waits for one step at most
_MOST_PASSES = 20  # a write by another connection starts the copy again
_BUSY_WAIT_S = 0.05
_SPARE_BYTES = 8 << 20


class UnsoundCopyError(StoreError):
    """The copy failed its check, so either it or the store is damaged."""


def backup_age_s(store: Path, now_s: float) -> float:
    """The backup's absolute age, in case it is dated in the future. Infinite if there is none."""
    with suppress(OSError):
        status = backup_path(store).stat()
        return abs(now_s - status.st_mtime) if status.st_size else inf
    return inf


def check_room(store: Path) -> None:
    """Raise StoreError unless a backup leaves room for a recovery and for the store to grow."""
    with as_store_errors(store):
        needed_bytes = 2 * size_bytes(store) + _SPARE_BYTES
        free_bytes = shutil.disk_usage(store.parent).free
    if free_bytes < needed_bytes:
        raise StoreError(f"{store.parent}: has under {needed_bytes / 2**20:.0f} MiB free")


def back_up(store: Path, now_s: float) -> None:
    """Renew the backup. It uses its own connection, so it needs no lock within the process."""
    check_room(store)
    earlier_rows = _rows_if_sound(backup_path(store))
    with as_store_errors(store), scratch_beside(store) as scratch:
        _copy(store, scratch)
        if (rows := _rows_if_sound(scratch)) is None:
            raise UnsoundCopyError(f"{store}: its copy is damaged")
        if rows < (earlier_rows or 0):
            raise DamageError(f"{store}: has lost rows")
        os.utime(scratch, (now_s, now_s))
        put_in_place(scratch, backup_path(store))


def _copy(store: Path, scratch: Path) -> None:
    steps, most_steps = count(), _MOST_PASSES * (size_bytes(store) // _STEP_BYTES + 2)

    def give_up_in_time(status: int, remaining: int, total: int) -> None:
        if next(steps) > most_steps:
            raise StoreError(f"{store}: is locked, or written too often to be copied")

    with closing(open_existing(store, 0.0)) as source, closing(open_scratch(scratch)) as copy:
        pages = _STEP_BYTES // _PAGE_BYTES
        source.backup(copy, pages=pages, progress=give_up_in_time, sleep=_BUSY_WAIT_S)


def _rows_if_sound(path: Path) -> int | None:
    """The number of history and peak rows, which never falls, or None if the file is damaged."""
    with suppress(sqlite3.Error, UnicodeError), closing(open_unlocked(path)) as connection:
        connection.execute("PRAGMA writable_schema = OFF")
        if is_sound(connection):
            query = "SELECT (SELECT count(*) FROM history) + (SELECT count(*) FROM peaks)"
            return connection.execute(query).fetchone()[0]
    return None
