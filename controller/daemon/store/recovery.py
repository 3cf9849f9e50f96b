"""Builds a new store from the mirror, the backup and what can be read of the damaged file."""

import shutil
import sqlite3
from collections.abc import Iterable, Mapping
from contextlib import closing, suppress
from itertools import count
from pathlib import Path

from pydantic import ValidationError

from controller.daemon.store import schema
from controller.daemon.store.data_loss import Gap, Loss
from controller.daemon.store.database import StoreError, as_store_errors, open_scratch
from controller.daemon.store.files import (
    backup_path,
    journal_path,
    put_in_place,
    put_in_place_keeping,
    scratch_beside,
    size_bytes,
)
from controller.daemon.store.mirror import LOSS_NOTE, Mirror, is_mirrored
from controller.daemon.store.salvage import Cells, SalvagedTable, salvage

Tables = Mapping[str, SalvagedTable]
_GROWING = ("history", "peaks")  # tables that never lose a row
# Notes on the open intervals. From a backup, they could raise a peak that the owner has lowered.
_METERING_NOTES = ("open ", "meters")


def recover(store: Path) -> None:
    """Rebuild the store. The damaged file moves only once the new one and its `Loss` exist."""
    with as_store_errors(store):
        store.parent.mkdir(parents=True, exist_ok=True)
        needed_bytes = max(size_bytes(store), size_bytes(backup_path(store)))
        if shutil.disk_usage(store.parent).free < needed_bytes:
            raise StoreError(f"{store}: is damaged, and the disk has no room to recover it")
        backup, damaged = salvage(backup_path(store)), salvage(store)
        mirror = Mirror.read(store)
        # The mirror was written after the loss.
        if mirror and len(mirror.peaks) < backup["peaks"].row_count:
            mirror = None
        names = (Path(f"{store}.corrupt-{number}") for number in count(1))
        aside = next(name for name in names if not name.exists()) if size_bytes(store) else None
        with scratch_beside(store) as scratch:
            with closing(open_scratch(scratch)) as new:
                new.execute("BEGIN")
                schema.migrate(new, 0)
                _merge(new, mirror, backup, damaged)
                loss = _assess(
                    new, mirror, backup=backup, damaged=damaged, store=store, aside=aside
                )
                _insert(new, "notes", [(LOSS_NOTE, loss.model_dump_json())], "REPLACE")
                new.execute("COMMIT")
                Mirror.of(new).write(store)  # first, so a kill from here on cannot hide the loss
            # A stale journal would be rolled back into the new file.
            with suppress(FileNotFoundError):
                journal = journal_path(store)
                journal.rename(journal_path(aside)) if aside else journal.unlink()
            if aside:
                put_in_place_keeping(scratch, store, aside)
            else:
                put_in_place(scratch, store)


def _merge(new: sqlite3.Connection, mirror: Mirror | None, backup: Tables, damaged: Tables) -> None:
    """Fill the new store. Where sources share a key, the row inserted first is kept."""
    _insert(new, "history", backup["history"])
    copied = set(new.execute("SELECT start_s, length_s FROM history"))
    _insert(new, "history", damaged["history"].rows_besides(copied))
    if mirror:
        _insert(new, "peaks", mirror.peaks)
        for table in ("notes", "overrides"):
            _insert(new, table, ((key, *entry) for key, entry in mirror.entries(table).items()))
    for source in (damaged, backup):
        _insert(new, "peaks", source["peaks"])
    _insert(new, "sessions", damaged["sessions"])
    # Only those that had ended.
    _insert(new, "sessions", (row for row in backup["sessions"] if row[-1]))
    for table in ("notes", "overrides", "feeds"):
        # A row missing from the mirror was deleted. A row only in the backup may have been.
        recent = (row for row in damaged[table] if not (mirror and is_mirrored(table, row[0])))
        _insert(new, table, recent)
        _insert(new, table, (row for row in backup[table] if _is_safe_from_backup(table, row[0])))


def _is_safe_from_backup(table: str, key: str) -> bool:
    return not is_mirrored(table, key) and not key.startswith(_METERING_NOTES)


def _insert(
    new: sqlite3.Connection, table: str, rows: Iterable[Cells], on_conflict: str = "IGNORE"
) -> None:
    marks = ", ".join("?" * len(new.execute(f"SELECT * FROM {table} LIMIT 0").description))
    new.executemany(f"INSERT OR {on_conflict} INTO {table} VALUES ({marks})", rows)


def _assess(
    new: sqlite3.Connection,
    mirror: Mirror | None,
    backup: Tables,
    damaged: Tables,
    store: Path,
    aside: Path | None,
) -> Loss:
    whole = {name for name, table in damaged.items() if table.is_whole}
    cause = "was damaged" if aside else "was empty" if store.exists() else "was missing"
    if whole == damaged.keys() and _is_behind(damaged, new, mirror):
        whole, cause = set(), "had lost rows"
    histories = backup["history"], damaged["history"]
    loss = Loss(
        cause=cause,
        set_aside_as=aside.name if aside else None,
        history_gaps=[] if "history" in whole else _gaps(new, mirror, *histories),
        peaks_in_doubt=not mirror and "peaks" not in whole,
        settings_lost=not mirror and not {"notes", "overrides"} <= whole,
    )
    for (text,) in new.execute("SELECT value FROM notes WHERE key = ?", [LOSS_NOTE]).fetchall():
        with suppress(ValidationError):  # keep what an earlier, unresolved loss left uncertain
            earlier = Loss.model_validate_json(text)
            loss.settings_lost |= earlier.settings_lost
            if earlier.peaks_in_doubt and not loss.peaks_in_doubt:
                loss.peaks_in_doubt, loss.confirmed_meters = True, earlier.confirmed_meters
    return loss


def _is_behind(damaged: Tables, new: sqlite3.Connection, mirror: Mirror | None) -> bool:
    """Whether a file whose tables are whole lacks rows that it is known to have had."""
    counts = {name: new.execute(f"SELECT count(*) FROM {name}").fetchone()[0] for name in _GROWING}
    gained = any(rows > damaged[name].row_count for name, rows in counts.items())
    return gained or bool(mirror and Mirror.of(new).lacks_rows_of(mirror))


def _gaps(
    new: sqlite3.Connection, mirror: Mirror | None, backup: SalvagedTable, damaged: SalvagedTable
) -> list[Gap]:
    """The holes in the new history, where neither the backup nor the damaged file was whole."""
    before_s, after_s = damaged.last_key_reached("ASC"), damaged.last_key_reached("DESC")
    if damaged.is_whole:  # so it is an earlier state of the store, and ends too soon
        after_s = None
    elif before_s is not None and after_s is not None and before_s > after_s:
        before_s, after_s = after_s, before_s  # both passed the damage, so it could be anywhere
    copied_s = backup.last_key_reached("ASC") if backup.is_whole else None
    from_s = max((at_s for at_s in (before_s, copied_s) if at_s is not None), default=None)
    query = """SELECT start_s, start_s + length_s FROM history
        WHERE start_s BETWEEN coalesce(?, start_s) AND coalesce(?, start_s) ORDER BY start_s"""
    gaps: list[Gap] = []
    first_s = mirror.history_s[0] if mirror and mirror.history_s else None
    reached_s = first_s if from_s is None else from_s
    for start_s, end_s in new.execute(query, (from_s, after_s)):
        if reached_s is None or start_s > reached_s:
            gaps.append((reached_s, start_s))
        reached_s = max(end_s, reached_s or 0)
    return [*gaps, (reached_s, None)] if after_s is None else gaps
