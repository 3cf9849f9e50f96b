"""Find the table in rows of cells: its header, and the cells below it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from controller.arrays import Flags, Ints
from controller.errors import InputError
from controller.recordings.columns import fault
from controller.recordings.names import words
from controller.recordings.stamps import is_dated, is_serial

MAX_ROWS = 5_000_000
MAX_CELLS = 25_000_000
MAX_COLUMNS = 500
HEADER_WITHIN_ROWS = 100
_CHUNK_CELLS = 5000
_TOO_WIDE = f"more than the limit of {MAX_COLUMNS} columns"
_TIME = re.compile(
    r"(date|time|datum|zeit|tijd)\w*|start|end|from|period|interval|changed|ts|epoch|unix"
)

Cells = np.ndarray[Any, Any]  # of StringDType: 16 bytes a cell, where a str takes 60


@dataclass
class Sheet:
    path: Path
    separator: str  # empty for a worksheet
    header_row: int
    names: list[str]
    cells: list[Cells]  # by column, trimmed
    rows: Ints  # as a spreadsheet numbers them
    widths: Ints  # the cells that each row had, less any empty ones beyond the header's

    @classmethod
    def of(cls, path: Path, header: int, rows: Iterator[list[str]], separator: str) -> "Sheet":
        names = [name.strip() for name in next(islice(rows, header, None))]
        while not (separator or names[-1]):
            names.pop()
        width, named = len(names), max(i + 1 for i, name in enumerate(names) if name)
        if width > MAX_COLUMNS:
            raise fault(path, header + 1, _TOO_WIDE)
        parts: list[list[Cells]] = [[] for _ in names]
        widths: list[int] = []
        while chunk := list(islice(rows, _CHUNK_CELLS // width)):
            first = len(widths)
            widths += map(len, chunk)
            for place in np.flatnonzero(np.array(widths[first:]) != width).tolist():
                if len(row := chunk[place]) > MAX_COLUMNS:
                    raise fault(path, header + first + place + 2, _TOO_WIDE)
                # A worksheet's rows have no set width, and a line may end in a separator.
                fits = (len(row) > width or not separator) and not "".join(row[named:]).strip()
                widths[first + place] = width if fits else len(row)
                chunk[place] = (row + [""] * width)[:width]
            if len(widths) > min(MAX_ROWS, MAX_CELLS // width):
                raise InputError(
                    f"{path}: more than the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells"
                )
            for part, cells in zip(parts, zip(*chunk, strict=True), strict=True):
                part.append(np.strings.strip(np.array(cells, np.dtypes.StringDType())))
        if not widths:
            raise InputError(f"{path}: needs at least two rows of data")
        columns = [np.concatenate(parts.pop(0)) for _ in names]
        numbers = np.arange(len(widths)) + header + 2
        return cls(path, separator, header + 1, names, columns, numbers, np.array(widths))

    def row(self, place: int) -> list[str]:
        return [str(column[place]) for column in self.cells]

    def keep(self, kept: Flags) -> None:
        """Drop the other rows, a column at a time so that no second copy is ever held."""
        if not kept.all():
            for place, column in enumerate(self.cells):
                self.cells[place] = column[kept]
            self.rows, self.widths = self.rows[kept], self.widths[kept]


def find_header(head: list[list[str]], *, by_name: bool) -> int | None:
    """The last row of names above the dated rows. `by_name` wants one of them to name a time."""
    filled = [(i, [c.strip() for c in row]) for i, row in enumerate(head) if "".join(row).strip()]
    filled = [(place, row) for place, row in filled if not is_comment(row)]
    for order, (place, names) in enumerate(filled):
        if len(names) < 2 or not any(names[1:]) or any(map(is_dated, names)):
            continue
        below = [row for _, row in filled[order + 1 : order + 5]]
        if below and is_units_row(below[0]):
            below.pop(0)
        times = [i for i, name in enumerate(names) if not by_name or names_a_time(name)]
        if by_name and times and not below:
            return place
        for column in times:
            cells = [row[column] if column < len(row) else "" for row in below]
            dated = [is_dated(cell) or (by_name and is_serial(cell)) for cell in cells]
            if dated and dated[0] and (by_name or all(dated)):
                return place
    return None


def names_a_time(name: str) -> bool:
    return any(_TIME.fullmatch(word) for word in words(name))


def is_comment(row: list[str]) -> bool:
    return row[0].startswith("#") and not any(map(is_dated, row[1:]))  # unlike #REF!


def is_units_row(row: list[str]) -> bool:
    return not any(is_dated(c) or is_serial(c) or names_a_time(c) for c in row)
