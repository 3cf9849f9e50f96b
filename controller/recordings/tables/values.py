"""Read the numbers of one series from one column of a table."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controller.arrays import Flags, Ints
from controller.recordings.cells import Cells
from controller.recordings.cells.names import key, meaning
from controller.recordings.cells.numbers import decimal_shown, is_number, parse_numbers, why_odd
from controller.recordings.columns import IGNORE, Readings, excuse
from controller.recordings.hints import Answer, Decimal, Hints, UnclearError
from controller.recordings.tables.sheet import Sheet, each
from controller.recordings.tables.timing import Timing


@dataclass(frozen=True)
class Values:
    sheet: Sheet
    timing: Timing
    free: list[int]  # the columns that hold no times
    last_time: int  # a row that ends before this column is cut short
    idle: tuple[str, ...]
    told_decimal: Decimal | None

    def read(self, place: int, places: Ints) -> Readings:
        sheet, name = self.sheet, self.sheet.names[place]
        at = slice(None) if len(places) == len(sheet.rows) else places  # a view saves memory
        cells, rows, widths = sheet.cells[place][at], sheet.rows[at], sheet.widths[at]
        numbers, notes = parse_numbers(cells, self._decimal), []
        ragged = (widths > len(sheet.names)) | (widths <= max(place, self.last_time))
        if ragged.any():
            cause = f"{widths[ragged.argmax()]} cells, but the header has {len(sheet.names)}"
            odd = len(np.unique(rows[ragged]))
            notes.append(excuse(sheet.path, rows[ragged.argmax()], cause, odd, len(rows)))
            numbers.values[ragged] = np.nan
        if len(numbers.odd):
            cell, row = str(cells[numbers.odd[0]]), rows[numbers.odd[0]]
            if self._decimal is None and is_number(cell) and not cell.isdecimal():
                raise UnclearError(
                    f"{sheet.path}: row {row}: {name}: {cell!r} could be a decimal or thousands",
                    f"What is the decimal mark in a file that has {cell}?",
                    (Answer(f"The {mark}", Hints(decimal=mark)) for mark in Decimal),
                )
            cause = f"{name}: {why_odd(cell, self._decimal)}"
            notes.append(excuse(sheet.path, row, cause, len(numbers.odd), len(rows)))
        if self.idle:
            blank = np.flatnonzero(cells == "")
            beside = [_among(sheet.cells[i][places[blank]], self.idle) for i in self.free]
            numbers.values[blank[np.logical_or.reduce(beside)]] = 0
        times_s, more = self.timing.instants(at, numbers.values)
        lengths_s = None if self.timing.lengths_s is None else self.timing.lengths_s[at]
        return Readings(times_s, numbers.values, rows, lengths_s, numbers.unit, (*notes, *more))

    @cached_property
    def _decimal(self) -> Decimal | None:
        sheet = self.sheet
        # The flows first: a meter's number or a version may look like a decimal of either kind.
        order = sorted(self.free, key=lambda i: meaning(sheet.names[i]).role in (None, IGNORE))
        columns, stride = [sheet.cells[place] for place in order], len(sheet.rows) // 5000 + 1
        if shown := self.told_decimal or decimal_shown(c[::stride].tolist() for c in columns):
            return shown
        # Where commas separate the cells, nobody groups thousands with a point.
        commas = any((np.strings.find(cells, ",") >= 0).any() for cells in columns)
        return Decimal.POINT if sheet.separator in ("", ",") and not commas else None


def _among(cells: Cells, remarks: tuple[str, ...]) -> Flags:
    keys = set(map(key, remarks))
    found = {cell for cell in set(each(cells)) if not cell[:1].isdigit() and key(cell) in keys}
    return np.fromiter(map(found.__contains__, each(cells)), bool, len(cells))
