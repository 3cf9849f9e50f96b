"""A second copy of the stored rows that would do harm if restored from an old backup.

They are the peaks, the adapters' memory, and the owner's requests. The copy is a few kB of gzipped
JSON, whose checksum detects damage. Every commit that changes one of those rows rewrites it, so it
is either up to date or absent.
"""

import gzip
import sqlite3
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict

from controller.daemon.store.files import mirror_path, put_in_place, scratch_beside

LOSS_NOTE = "loss"
_NOTE_PREFIXES = ("adapter ", "load ", LOSS_NOTE)

Entry = tuple[Any, ...]  # a row, less its key


def is_mirrored(table: str, key: str) -> bool:
    """Whether the mirror holds this row of a keyed table."""
    return table == "overrides" or (table == "notes" and key.startswith(_NOTE_PREFIXES))


class Mirror(BaseModel):
    """The mirrored rows of a store, and the starts of its first and last rows of history."""

    model_config = ConfigDict(ser_json_inf_nan="constants")

    version: Literal[1] = 1
    peaks: list[tuple[str, int, float]]
    notes: dict[str, tuple[str]]
    overrides: dict[str, tuple[str, float]]
    history_s: tuple[int, int] | None

    @classmethod
    def of(cls, connection: sqlite3.Connection) -> Self:
        """Raises ValidationError if a row is garbled."""
        entries = {
            table: {
                key: entry
                for key, *entry in connection.execute(f"SELECT * FROM {table}")
                if is_mirrored(table, str(key))
            }
            for table in ("notes", "overrides")
        }
        first_s, last_s = (
            connection.execute(f"SELECT {edge}(start_s) FROM history").fetchone()[0]
            for edge in ("min", "max")
        )
        peaks = connection.execute("SELECT meter, day, peak_kw FROM peaks").fetchall()
        history_s = None if first_s is None else (first_s, last_s)
        return cls.model_validate({"peaks": peaks, "history_s": history_s, **entries})

    @classmethod
    def read(cls, store: Path) -> Self | None:
        """None if it is missing or damaged."""
        with suppress(OSError, EOFError, zlib.error, ValueError):
            return cls.model_validate_json(gzip.decompress(mirror_path(store).read_bytes()))
        return None

    def write(self, store: Path) -> None:
        with scratch_beside(store) as scratch:
            scratch.write_bytes(gzip.compress(self.model_dump_json().encode()))
            put_in_place(scratch, mirror_path(store))

    def entries(self, table: str) -> Mapping[str, Entry]:
        return self.notes if table == "notes" else self.overrides

    def has_other_rows_than(self, other: "Mirror") -> bool:
        return (self.peaks, self.notes, self.overrides) != (
            other.peaks,
            other.notes,
            other.overrides,
        )

    def lacks_rows_of(self, earlier: "Mirror") -> bool:
        """Peaks and history are never deleted, so a store that has fewer has lost some."""
        if not {peak[:2] for peak in earlier.peaks} <= {peak[:2] for peak in self.peaks}:
            return True
        was, now = earlier.history_s, self.history_s
        return was is not None and (now is None or now[0] > was[0] or now[1] < was[1])

    def amended(
        self,
        raised_kw: Mapping[tuple[str, int], float],
        entries: Mapping[tuple[str, str], Entry | None],
    ) -> Self:
        """A copy with the changes that a damaged store could not write. None deletes an entry."""
        peaks_kw = {(meter, bucket): peak_kw for meter, bucket, peak_kw in self.peaks}
        peaks_kw |= {key: max(kw, peaks_kw.get(key, kw)) for key, kw in raised_kw.items()}
        tables = {table: dict(self.entries(table)) for table in ("notes", "overrides")}
        for (table, key), entry in entries.items():
            if is_mirrored(table, key):
                tables[table].pop(key, None)
                tables[table] |= {} if entry is None else {key: tuple(entry)}
        peaks = [(*key, peak_kw) for key, peak_kw in sorted(peaks_kw.items())]
        return self.model_copy(update={"peaks": peaks, **tables})
