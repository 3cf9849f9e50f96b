"""Unpivot tables whose times run across the header: a day to a row, or a sensor to a row."""

import re

import numpy as np

from controller.recordings.cells import Cells
from controller.recordings.cells.column_names import meaning, unit_of
from controller.recordings.cells.numbers import is_number
from controller.recordings.cells.timestamps import is_dated, seconds_of_day
from controller.recordings.columns import ColumnRole
from controller.recordings.tables.sheet import Sheet, check_size

_FEWEST_SLOTS = 23
_CLOCK = r"\d{1,2}(?:(?::\d\d){1,2}(?: ?[ap]\.?m\b\.?)?| ?[ap]\.?m\b\.?)"
_SLOT = re.compile(rf"{_CLOCK}(?: *(?:[-–]|to) *{_CLOCK})?|\b\d\d? ?[-–] ?\d\d?\b", re.IGNORECASE)
_NUMBERED = re.compile(r"(?<![\d.,])\d{1,3}(?![\d.,])")


def is_timestamp_header(names: list[str]) -> bool:
    """Whether a row is a few names and then nothing but dates."""
    dated = [is_dated(name) for name in names[:100] if name]
    return sum(dated) > 2 and not dated[0] and dated == sorted(dated)


def has_time_slots(names: list[str]) -> bool:
    return len(names) > _FEWEST_SLOTS and not any(map(is_dated, names)) and bool(_slots(names))


def unpivot(sheet: Sheet) -> Sheet:
    """The same table with a row for each time. A table that is not wide is returned as it is."""
    if is_timestamp_header(sheet.names):
        slots = {"": {i: name for i, name in enumerate(sheet.names) if is_dated(name)}}
    elif not (slots := _slots(sheet.names)):
        return sheet
    times = list(next(iter(slots.values())).values())
    across = {place for group in slots.values() for place in group}
    slots = {name: group for name, group in slots.items() if list(group.values()) == times}
    labels = [i for i in range(len(sheet.names)) if i not in across and _is_label(sheet, i)]
    count = len(times)
    check_size(sheet.path, len(sheet.rows) * count, len(labels) + 1 + len(slots))
    time_cells: Cells = np.tile(np.array(times, np.dtypes.StringDType()), len(sheet.rows))
    values = [np.stack([sheet.cells[i] for i in group], 1).ravel() for group in slots.values()]
    names = [*(sheet.names[i] for i in labels), "time", *(name or "value" for name in slots)]
    cells = [*(sheet.cells[i].repeat(count) for i in labels), time_cells, *values]
    widths = np.where(sheet.widths > len(sheet.names), len(names) + 1, len(names)).repeat(count)
    flipped = Sheet(sheet.path, sheet.separator, names, cells, sheet.rows.repeat(count), widths)
    if not is_dated(times[0]):
        # A row with no date is a title or a total, and stays one row.
        dated = np.array(
            [any(map(is_dated, _cells(sheet, labels, i))) for i in range(len(sheet.rows))]
        )
        time_cells[~dated.repeat(count)] = ""
        flipped.keep(dated.repeat(count) | (np.arange(len(time_cells)) % count == 0))
    return flipped


def _cells(sheet: Sheet, columns: list[int], place: int) -> list[str]:
    return [str(sheet.cells[column][place]) for column in columns]


def _slots(names: list[str]) -> dict[str, dict[int, str]]:
    """The times of day in a header by column index, grouped by the rest of the column's name."""
    for form in (_SLOT, _NUMBERED):
        groups: dict[str, dict[int, str]] = {}
        for place, name in enumerate(names):
            if match := form.search(name):
                rest = (name[: match.start()] + name[match.end() :]).strip(" _")
                groups.setdefault(rest, {})[place] = match[0]
        groups = {rest: g for rest, g in groups.items() if len(g) >= _FEWEST_SLOTS}
        if form is _NUMBERED:
            groups = {_value_name(rest): g for rest, g in groups.items() if _counts_a_day(rest, g)}
        for group in groups.values():
            *_, before, last = group.values()
            if seconds_of_day(last) == 0 and seconds_of_day(before) >= 23 * 3600:
                group[max(group)] = "24:00"
        if groups:
            return groups
    return {}


def _counts_a_day(name: str, group: dict[int, str]) -> bool:
    """Whether numbered columns are a day's hours or intervals, and not a panel's circuits."""
    numbers = [int(number) for number in group.values()]
    timely = re.fullmatch(r"(?i)(h[re]?|hour|q|v|p|period|interval|kwh|value)?\W*(kwh\W*)?", name)
    return bool(timely) and numbers[0] < 2 and (np.diff(numbers) == 1).all().item()


def _value_name(rest: str) -> str:
    return unit_of(rest) or ""


def _is_label(sheet: Sheet, column: int) -> bool:
    """Whether a column says what its row is, unlike the day's total."""
    sample, name = sheet.sample(column), sheet.names[column]
    if any(is_dated(cell) for cell in sample) or sum(map(is_number, sample)) <= len(sample) / 2:
        return True
    named = meaning(name).role in (None, ColumnRole.IGNORE) and not unit_of(name)
    return named and all(cell.isdecimal() for cell in sample)
