"""Separate a table's data rows from repeated headers, titles, totals and unreadable rows."""

import re
from dataclasses import dataclass, replace
from datetime import tzinfo
from itertools import islice

import numpy as np

from controller.arrays import Flags
from controller.recordings.bad_rows import max_bad_rows, row_error, tolerate_bad_rows, too_few_rows
from controller.recordings.cells.column_names import key, meaning, names_a_time
from controller.recordings.cells.numbers import is_number
from controller.recordings.cells.timestamps import WallTimes, why_invalid
from controller.recordings.hints import DateOrder
from controller.recordings.tables.header import is_comment
from controller.recordings.tables.sheet import Sheet
from controller.recordings.tables.time_columns import TimeColumns
from controller.tariff.calendar import DAY_S

_TOTAL = re.compile(
    r"(grand |sub)?(total[te]?s?|totaal|sum|summ[ea]|som|somme|gesamt|average|i alt|yhteensä)\b",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class TableBlock:
    """A run of data rows under one header or title."""

    row: int  # its data comes after this
    names: tuple[str, ...]
    title: str  # the last line above it that names a flow


def flow_title(rows: list[list[str]]) -> str:
    cells = (cell for row in reversed(rows) for text in row for cell in text.split(":")[::-1])
    return next((cell.strip() for cell in cells if meaning(cell).is_flow), "")


def drop_non_data_rows(
    sheet: Sheet,
    time_columns: TimeColumns,
    wall: WallTimes,
    title: str,
    zone: tzinfo,
    given: DateOrder | None,
) -> tuple[WallTimes, list[TableBlock], list[str]]:
    """Remove all but the data from `sheet`. Returns the rows' times, the blocks, and notes."""
    timed = ~np.isnan(wall.clock_s)
    filled = np.logical_or.reduce([column != "" for column in sheet.cells])
    if not filled.any():
        raise too_few_rows(sheet.path)
    blocks, bad, totals = [TableBlock(0, tuple(sheet.names), title)], [], False
    for place in np.flatnonzero(filled & ~timed).tolist():
        row = sheet.row(place)
        if is_comment(row):
            continue
        if not any(is_number(cell) for i, cell in enumerate(row) if i not in time_columns.places):
            blocks += _next_block(blocks[-1], row, int(sheet.rows[place]), time_columns)
        elif any(map(_TOTAL.match, row)) or not row[time_columns.start[-1]]:
            totals = True
        else:
            bad.append(place)
            if len(bad) > max_bad_rows(len(timed)):
                break
    notes = [f"In {sheet.path.name}, rows with no time are left out as totals."] * totals
    if bad or not timed.any():
        place = bad[0] if bad else int(filled.argmax())
        cause = why_invalid(next(islice(time_columns.starts(sheet), place, None)), zone, given)
        if len(bad) > max_bad_rows(len(timed)) or not timed.any():
            raise row_error(sheet.path, sheet.rows[place], cause)
        notes.append(tolerate_bad_rows(sheet.path, sheet.rows[place], cause, len(bad), len(timed)))
    if 0 < (far := _outlying_dates(wall, timed)).sum() <= max_bad_rows(len(timed)):
        row_number, cause = sheet.rows[far.argmax()], "its date is years from the others"
        notes.append(tolerate_bad_rows(sheet.path, row_number, cause, int(far.sum()), len(timed)))
        timed &= ~far
    sheet.keep(timed)
    return replace(wall, clock_s=wall.clock_s[timed], offset_s=wall.offset_s[timed]), blocks, notes


def _next_block(
    above: TableBlock, row: list[str], number: int, time_columns: TimeColumns
) -> list[TableBlock]:
    """The block that a row of text opens, if it is a header or a title."""
    name, was = row[time_columns.start[0]], above.names[time_columns.start[0]]
    others = [cell for place, cell in enumerate(row) if place not in time_columns.places]
    is_heading = key(name) == key(was) or (names_a_time(name) and not re.search(r"\d", name))
    if any(others) and is_heading:
        return [TableBlock(number, tuple(row), above.title)]
    return [TableBlock(number, above.names, title)] if (title := flow_title([row])) else []


def _outlying_dates(wall: WallTimes, timed: Flags) -> Flags:
    """Rows more than two years from the rest, as from a logger whose clock was reset."""
    low_s, high_s = np.quantile(wall.clock_s[timed], [0.02, 0.98], method="nearest")
    margin_s = 2 * 366 * DAY_S
    return (wall.clock_s < low_s - margin_s) | (wall.clock_s > high_s + margin_s)
