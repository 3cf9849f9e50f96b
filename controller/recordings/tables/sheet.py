"""Hold a table's cells by column, within the limits."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np

from controller.arrays import Flags, Ints
from controller.errors import InputError
from controller.recordings.bad_rows import row_error, too_few_rows
from controller.recordings.cells import Cells

MAX_ROWS = 5_000_000
MAX_CELLS = 25_000_000
MAX_COLUMNS = 500
_CHUNK_CELLS = 5000


@dataclass
class Sheet:
    """A table's cells as text, held by column."""

    path: Path
    separator: str  # empty for a worksheet
    names: list[str]
    cells: list[Cells]  # by column, trimmed
    rows: Ints  # as a spreadsheet numbers them
    widths: Ints  # the cells that each row had, less any empty ones beyond the header's

    @classmethod
    def of(
        cls, path: Path, names: list[str], rows: Iterator[list[str]], first: int, separator: str
    ) -> "Sheet":
        """`rows` are those under the names, from row number `first`."""
        named = max(i + 1 for i, name in enumerate(names) if name)
        names = names if separator else names[:named]
        width = len(names)
        parts: list[list[Cells]] = [[] for _ in names]
        widths: list[int] = []
        while chunk := list(islice(rows, max(_CHUNK_CELLS // width, 10))):
            done = len(widths)
            widths += map(len, chunk)
            for place in np.flatnonzero(np.array(widths[done:]) != width).tolist():
                if len(row := chunk[place]) > max(width, MAX_COLUMNS):
                    raise too_wide(path, first + done + place)
                # A worksheet's rows have no set width, and a line may end in a separator.
                fits = (len(row) >= named or not separator) and not "".join(row[named:]).strip()
                widths[done + place] = width if fits else len(row)
                chunk[place] = (row + [""] * width)[:width]
            check_size(path, len(widths), width)
            for part, cells in zip(parts, zip(*chunk, strict=True), strict=True):
                part.append(np.array(list(map(str.strip, cells)), np.dtypes.StringDType()))
        if not widths:
            raise too_few_rows(path)
        parts.reverse()
        columns = [_unwrapped(np.concatenate(parts.pop())) for _ in names]
        numbers = np.arange(len(widths)) + first
        return cls(path, separator, names, columns, numbers, np.array(widths))

    def row(self, place: int) -> list[str]:
        return [str(column[place]) for column in self.cells]

    def sample(self, column: int) -> list[str]:
        """Up to 100 filled cells: the first 50, and 50 from all over the column."""
        cells = self.cells[column]
        filled = np.flatnonzero(cells != "")
        return [str(cells[i]) for i in np.union1d(filled[:50], filled[:: len(filled) // 50 + 1])]

    def keep(self, kept: Flags) -> None:
        """Drop the other rows, a column at a time so that no second copy is ever held."""
        if not kept.all():
            for place, column in enumerate(self.cells):
                self.cells[place] = column[kept]
            self.rows, self.widths = self.rows[kept], self.widths[kept]


def check_size(path: Path, rows: int, width: int) -> None:
    if rows > min(MAX_ROWS, MAX_CELLS // width):
        raise InputError(f"{path}: more than the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")


def too_wide(path: Path, row: int) -> InputError:
    return row_error(path, row, f"more than the limit of {MAX_COLUMNS} columns")


def each(cells: Cells) -> Iterator[str]:
    """Iterate over cells as `str`, in chunks, since all at once take four times the memory."""
    firsts = range(0, len(cells), _CHUNK_CELLS)
    return chain.from_iterable(cells[first : first + _CHUNK_CELLS].tolist() for first in firsts)


def _unwrapped(cells: Cells) -> Cells:
    """Without the ="..." or the apostrophe that keeps a spreadsheet from changing them."""
    wrapped = any(cell.startswith(('="', "'")) for cell in cells[:10].tolist())
    return np.strings.strip(cells, "=\"'") if wrapped else cells
