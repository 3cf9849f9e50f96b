"""Read as many rows as possible from a damaged store.

A query stops at the first bad page, and reads nothing if that is the schema's or a table's root. So
where a table is damaged, each page of the file is given to SQLite separately, as the only page of a
table. https://www.sqlite.org/fileformat2.html describes the pages.
"""

import sqlite3
import struct
from collections.abc import Container, Iterator, Sequence
from contextlib import closing, suppress
from itertools import chain
from pathlib import Path
from typing import Any, Literal

from controller.daemon.store import schema
from controller.daemon.store.database import has_declared_types, open_unlocked
from controller.daemon.store.schema import ColumnSpec

Cells = tuple[Any, ...]

# A freed page may hold deleted rows, so only tables that never delete any are read by page.
_READ_BY_PAGE = ("history", "peaks", "sessions")
_PAGE_BYTES = 4096
_LEAF, _INTERIOR = 0x0A, 0x02  # the first byte of a page of a table WITHOUT ROWID
_LARGEST = 1e10  # no instant, power or price is larger
_UNREADABLE = (sqlite3.Error, ValueError, MemoryError)  # the last for a garbled length
_TYPES = {"INTEGER": (int,), "REAL": (float, int), "TEXT": (str,)}


class SalvagedTable:
    """One table of a file. Iterating reads its rows, with the present schema's columns."""

    def __init__(self, path: Path, name: str, columns: Sequence[ColumnSpec]) -> None:
        self._path, self._name, self._columns = path, name, columns
        self.is_whole, self.row_count = False, 0
        with suppress(*_UNREADABLE), closing(open_unlocked(path)) as file:
            width = len(file.execute(f"SELECT * FROM {name} LIMIT 0").description)
            if _passes_check(file, name) and has_declared_types(file, name, columns[:width]):
                (self.row_count,) = file.execute(f"SELECT count(*) FROM {name}").fetchone()
                self.is_whole = True

    def __iter__(self) -> Iterator[Cells]:
        return self.rows_besides(())

    def rows_besides(self, known: Container[Cells]) -> Iterator[Cells]:
        """The rows whose first two cells are not in `known`. Known rows are not even checked."""
        if self.is_whole:
            return (row for row in self._scan("ASC") if row[:2] not in known)
        if self._name in _READ_BY_PAGE:
            rows = _by_page(self._path)
        else:
            rows = chain(self._scan("ASC"), self._scan("DESC"))
        width = len(self._columns)
        return (row[:width] for row in rows if row[:2] not in known and self._is_plausible(row))

    def last_key_reached(self, direction: Literal["ASC", "DESC"]) -> int | None:
        """The last integer key that a scan reads before the damage or the table's end."""
        sign, reached = 1 if direction == "ASC" else -1, None
        for key, *_ in self._scan(direction, self._columns[0].name):
            if not isinstance(key, int) or (reached is not None and sign * (key - reached) < 0):
                break
            reached = key if abs(key) < _LARGEST else reached
        return reached

    def _scan(self, direction: str, wanted: str = "*") -> Iterator[Cells]:
        """The rows up to the first error."""
        order = ", ".join(f"{column.name} {direction}" for column in self._columns if column.is_key)
        padding = (None,) * len(self._columns)  # an older schema has only the first columns
        with suppress(*_UNREADABLE), closing(open_unlocked(self._path)) as file:
            for row in file.execute(f"SELECT {wanted} FROM {self._name} ORDER BY {order}"):
                yield (row + padding)[: len(padding)]

    def _is_plausible(self, row: Cells) -> bool:
        """Whether it is a row of this table, and not another's or a garbled one."""
        for cell, column in zip(row, self._columns, strict=False):
            if cell is None:
                if column.is_required:
                    return False
            elif type(cell) not in _TYPES[column.declared_type] or (
                type(cell) is not str and abs(cell) >= _LARGEST
            ):
                return False
        return all(cell is None for cell in row[len(self._columns) :])


def salvage(path: Path) -> dict[str, SalvagedTable]:
    """Every table of a file, by name. A missing file gives empty ones."""
    return {name: SalvagedTable(path, name, columns) for name, columns in schema.tables().items()}


def _by_page(path: Path) -> Iterator[Cells]:
    """The rows of every sound page, whatever their table, padded to the widest."""
    width = max(map(len, schema.tables().values()))
    with closing(sqlite3.connect(":memory:")) as reader, suppress(FileNotFoundError):
        names = ", ".join(f"c{place}" for place in range(width))
        reader.execute(f"PRAGMA page_size = {_PAGE_BYTES}")
        reader.execute(f"CREATE TABLE page ({names}, PRIMARY KEY (c0, c1)) WITHOUT ROWID")
        schema_page = reader.serialize()[:_PAGE_BYTES]
        for page in _pages(path):
            with suppress(*_UNREADABLE, struct.error):
                is_leaf = page[0] == _LEAF
                reader.deserialize(schema_page + (page if is_leaf else _as_leaf(page)))
                if not is_leaf or _passes_check(reader, "page"):
                    yield from reader.execute("SELECT * FROM page").fetchall()


def _pages(path: Path) -> Iterator[bytes]:
    """The file's b-tree pages, skipping any that the disk cannot read."""
    with path.open("rb", buffering=0) as file:
        for offset in range(_PAGE_BYTES, path.stat().st_size, _PAGE_BYTES):
            with suppress(OSError):
                file.seek(offset)
                page = file.read(_PAGE_BYTES)
                if len(page) == _PAGE_BYTES and page[0] in (_LEAF, _INTERIOR):
                    yield page


def _as_leaf(page: bytes) -> bytes:
    """Recast an interior page, which also holds rows, as a leaf: drop its 4-byte child links."""
    (cells,) = struct.unpack_from(">H", page, 3)
    offsets = (offset + 4 for offset in struct.unpack_from(f">{cells}H", page, 12))
    header = bytes([_LEAF]) + page[1:8] + struct.pack(f">{cells}H", *offsets)
    return header + page[len(header) :]


def _passes_check(connection: sqlite3.Connection, table: str) -> bool:
    return connection.execute(f"PRAGMA integrity_check({table})").fetchall() == [("ok",)]
