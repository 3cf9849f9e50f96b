"""Sort a table's rows into data, the headers and titles of further blocks, totals and odd rows."""

import re
from dataclasses import dataclass, replace
from datetime import tzinfo
from itertools import islice

import numpy as np

from controller.arrays import Flags
from controller.recordings.cells.names import key, meaning, names_a_time
from controller.recordings.cells.numbers import is_number
from controller.recordings.cells.stamps import Wall, why_odd
from controller.recordings.columns import excuse, fault, odd_rows_allowed, too_short
from controller.recordings.hints import Dates
from controller.recordings.tables.header import is_comment
from controller.recordings.tables.sheet import Sheet
from controller.recordings.tables.time_columns import TimeColumns
from controller.tariff.calendar import DAY_S

_TOTAL = re.compile(
    r"(grand |sub)?(total[te]?s?|totaal|sum|summ[ea]|som|somme|gesamt|average|i alt|yhteensä)\b",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Block:
    row: int  # its data comes after this
    names: tuple[str, ...]
    title: str  # the last line above it that names a flow


def title_in(rows: list[list[str]]) -> str:
    cells = (cell for row in reversed(rows) for text in row for cell in text.split(":")[::-1])
    return next((cell.strip() for cell in cells if meaning(cell).is_flow), "")


def keep_data(
    sheet: Sheet, found: TimeColumns, wall: Wall, title: str, zone: tzinfo, told: Dates | None
) -> tuple[Wall, list[Block], list[str]]:
    """Drop from `sheet` the rows that are not data. Returns their times, the blocks, and notes."""
    timed = ~np.isnan(wall.clock_s)
    filled = np.logical_or.reduce([column != "" for column in sheet.cells])
    if not filled.any():
        raise too_short(sheet.path)
    blocks, odd, totals = [Block(0, tuple(sheet.names), title)], [], False
    for place in np.flatnonzero(filled & ~timed).tolist():
        row = sheet.row(place)
        if is_comment(row):
            continue
        if not any(is_number(cell) for i, cell in enumerate(row) if i not in found.places):
            blocks += _next_block(blocks[-1], row, int(sheet.rows[place]), found)
        elif any(map(_TOTAL.match, row)) or not row[found.start[-1]]:
            totals = True
        else:
            odd.append(place)
            if len(odd) > odd_rows_allowed(len(timed)):
                break
    notes = [f"In {sheet.path.name}, rows with no time are left out as totals."] * totals
    if odd or not timed.any():
        place = odd[0] if odd else int(filled.argmax())
        cause = why_odd(next(islice(found.starts(sheet), place, None)), zone, told)
        if len(odd) > odd_rows_allowed(len(timed)) or not timed.any():
            raise fault(sheet.path, sheet.rows[place], cause)
        notes.append(excuse(sheet.path, sheet.rows[place], cause, len(odd), len(timed)))
    if 0 < (far := _far_off(wall, timed)).sum() <= odd_rows_allowed(len(timed)):
        row_number, cause = sheet.rows[far.argmax()], "its date is years from the others"
        notes.append(excuse(sheet.path, row_number, cause, int(far.sum()), len(timed)))
        timed &= ~far
    sheet.keep(timed)
    return replace(wall, clock_s=wall.clock_s[timed], offset_s=wall.offset_s[timed]), blocks, notes


def _next_block(above: Block, row: list[str], number: int, found: TimeColumns) -> list[Block]:
    """The block that a row of text opens, if it is a header or a title."""
    name, was = row[found.start[0]], above.names[found.start[0]]
    others = [cell for place, cell in enumerate(row) if place not in found.places]
    if any(others) and (
        key(name) == key(was) or (names_a_time(name) and not re.search(r"\d", name))
    ):
        return [Block(number, tuple(row), above.title)]
    return [Block(number, above.names, title)] if (title := title_in([row])) else []


def _far_off(wall: Wall, timed: Flags) -> Flags:
    """Rows from a logger that had lost its clock."""
    low_s, high_s = np.quantile(wall.clock_s[timed], [0.02, 0.98], method="nearest")
    margin_s = 2 * 366 * DAY_S
    return (wall.clock_s < low_s - margin_s) | (wall.clock_s > high_s + margin_s)
