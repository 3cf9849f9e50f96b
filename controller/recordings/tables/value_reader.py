"""Parse one value column of one row group into readings."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controller.arrays import Flags, Ints
from controller.recordings.bad_rows import tolerate_bad_rows
from controller.recordings.cells import Cells
from controller.recordings.cells.column_names import key, meaning
from controller.recordings.cells.numbers import (
    detect_decimal_mark,
    is_number,
    parse_numbers,
    why_invalid,
)
from controller.recordings.columns import ColumnRole, RawReadings
from controller.recordings.hints import Answer, DecimalMark, Hints, UnclearError
from controller.recordings.tables.row_times import RowTimes
from controller.recordings.tables.sheet import Sheet, each


@dataclass(frozen=True)
class ValueReader:
    """Parses a table's value columns on demand, with one decimal mark for the whole table."""

    sheet: Sheet
    row_times: RowTimes
    untimed: list[int]  # the columns that hold no times
    last_time: int  # a row that ends before this column is cut short
    idle: tuple[str, ...]  # remarks that make a blank a zero
    given_decimal: DecimalMark | None

    def read(self, place: int, places: Ints) -> RawReadings:
        sheet, name = self.sheet, self.sheet.names[place]
        at = slice(None) if len(places) == len(sheet.rows) else places  # a view saves memory
        cells, rows, widths = sheet.cells[place][at], sheet.rows[at], sheet.widths[at]
        numbers, notes = parse_numbers(cells, self._decimal), []
        ragged = (widths > len(sheet.names)) | (widths <= max(place, self.last_time))
        if ragged.any():
            first = ragged.argmax()
            cause = f"{widths[first]} cells, but the header has {len(sheet.names)}"
            bad = len(np.unique(rows[ragged]))
            notes.append(tolerate_bad_rows(sheet.path, rows[first], cause, bad, len(rows)))
            numbers.values[ragged] = np.nan
        if len(numbers.bad):
            cell, row = str(cells[numbers.bad[0]]), rows[numbers.bad[0]]
            if self._decimal is None and is_number(cell) and not cell.isdecimal():
                raise UnclearError(
                    f"{sheet.path}: row {row}: {name}: {cell!r} could be a decimal or thousands",
                    f"What is the decimal mark in a file that has {cell}?",
                    (Answer(f"The {mark}", Hints(decimal=mark)) for mark in DecimalMark),
                )
            cause = f"{name}: {why_invalid(cell, self._decimal)}"
            notes.append(tolerate_bad_rows(sheet.path, row, cause, len(numbers.bad), len(rows)))
        if self.idle:
            blank = np.flatnonzero(cells == "")
            beside = [_among(sheet.cells[i][places[blank]], self.idle) for i in self.untimed]
            numbers.values[blank[np.logical_or.reduce(beside)]] = 0
        times_s, more = self.row_times.instants(at, numbers.values)
        lengths_s = None if self.row_times.lengths_s is None else self.row_times.lengths_s[at]
        return RawReadings(
            times_s,
            numbers.values,
            rows,
            lengths_s=lengths_s,
            unit=numbers.unit,
            notes=(*notes, *more),
        )

    @cached_property
    def _decimal(self) -> DecimalMark | None:
        sheet = self.sheet
        # The flows first: a meter's number or a version may look like a decimal of either kind.
        roleless = (None, ColumnRole.IGNORE)
        order = sorted(self.untimed, key=lambda i: meaning(sheet.names[i]).role in roleless)
        columns, stride = [sheet.cells[place] for place in order], len(sheet.rows) // 5000 + 1
        samples = (cells[::stride].tolist() for cells in columns)
        if mark := self.given_decimal or detect_decimal_mark(samples):
            return mark
        # Where commas separate the cells, nobody groups thousands with a point.
        commas = any((np.strings.find(cells, ",") >= 0).any() for cells in columns)
        return DecimalMark.POINT if sheet.separator in ("", ",") and not commas else None


def _among(cells: Cells, remarks: tuple[str, ...]) -> Flags:
    keys = set(map(key, remarks))
    found = {cell for cell in set(each(cells)) if not cell[:1].isdigit() and key(cell) in keys}
    return np.fromiter(map(found.__contains__, each(cells)), bool, len(cells))
