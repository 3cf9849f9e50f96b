"""Read a table with a column for each quantity, or with a row for each entity or register."""

import re
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from itertools import chain
from zoneinfo import ZoneInfo

import numpy as np

from controller.arrays import Ints
from controller.errors import InputError
from controller.recordings import names
from controller.recordings.columns import (
    EXPORT,
    GRID,
    IMPORT,
    LOAD,
    Column,
    Readings,
    Source,
    fault,
)
from controller.recordings.hints import Dates, Decimal, Energy, Hints
from controller.recordings.numbers import decimal_shown, is_number, parse_numbers
from controller.recordings.sheet import Sheet, is_comment, is_units_row
from controller.recordings.stamps import BadCell, is_dated, is_serial
from controller.recordings.timing import Timing

MAX_ENTITIES = 500
_TOTAL = re.compile(r"(grand |sub)?(totals?|totaal|sum|summe|gesamt|average)\b", re.IGNORECASE)
_NO_USE = ("geenverbruik", "noconsumption")


@dataclass(frozen=True)
class Layout:
    name: str
    marks: tuple[str, ...] = ()  # how some of its column names begin, as keys
    dates: Dates | None = None
    energy: Energy | None = None


HOME_ASSISTANT = Layout("Home Assistant history", ("entityid", "state"), None, Energy.COUNTER)
FLUVIUS = Layout("Fluvius", ("register", "volume"), Dates.DAY_FIRST, Energy.INTERVAL)
GREEN_BUTTON = Layout("Green Button CSV", ("energyconsumptiontimeperiod",), None, Energy.INTERVAL)
TESLA = Layout("Tesla", ("datetime", "home", "solar"), None, Energy.INTERVAL)
_LAYOUTS = (
    HOME_ASSISTANT,
    FLUVIUS,
    GREEN_BUTTON,
    TESLA,
    Layout(GREEN_BUTTON.name, ("type", "date", "starttime"), Dates.MONTH_FIRST, Energy.INTERVAL),
    Layout("Enphase", ("datetime", "energyproduced"), Dates.MONTH_FIRST, Energy.INTERVAL),
    Layout("Octopus", ("consumptionkwh", "start", "end"), Dates.DAY_FIRST, Energy.INTERVAL),
    Layout("APS", ("date", "time", "usagekwh", "demandkw"), Dates.MONTH_FIRST, Energy.INTERVAL),
    Layout("HomeWizard", ("time", "importt1"), None, Energy.COUNTER),
    Layout("plain table"),
)


def read_table(sheet: Sheet, zone: ZoneInfo, hints: Hints) -> Source:
    table = _Table(sheet, zone, hints)
    if table.layout is HOME_ASSISTANT:
        columns = table.entities()
    elif table.layout is FLUVIUS:
        columns = table.registers()
    else:
        columns = table.quantities()
    return Source(sheet.path, table.layout.name, columns, table.timing.notes)


class _Table:
    def __init__(self, sheet: Sheet, zone: ZoneInfo, hints: Hints) -> None:
        self._sheet, self._hints = sheet, hints
        self._keys = [names.key(name) for name in sheet.names]
        self.layout = next(
            layout for layout in _LAYOUTS if all(self._find(m) is not None for m in layout.marks)
        )
        head = [sheet.row(place) for place in range(min(len(sheet.rows), 100))]
        head = [row for row in head if any(row) and not is_comment(row)]
        self._units = head.pop(0) if head and is_units_row(head[0]) else [""] * len(sheet.names)
        if not head:
            raise InputError(f"{sheet.path}: needs at least two rows of data")
        self.timing = Timing(sheet, head[0], zone, hints, self.layout.dates)
        self._block_rows = self._drop_other_rows()
        self._all = np.arange(len(sheet.rows))

    def _find(self, *starts: str) -> int | None:
        return next((i for i, key in enumerate(self._keys) if key.startswith(starts)), None)

    def _drop_other_rows(self) -> list[int]:
        """Keep only data. Returns the rows at which the header is repeated."""
        sheet, repeats = self._sheet, []
        stamps = sheet.cells[self.timing.date]
        kept = np.logical_or.reduce([column != "" for column in sheet.cells])
        for place in np.flatnonzero(kept & ((stamps < "0") | (stamps >= ":"))).tolist():
            row = sheet.row(place)
            if is_dated(stamps[place]) or is_serial(stamps[place]):
                continue
            if [names.key(cell) for cell in row] == self._keys:
                repeats.append(int(sheet.rows[place]))
            elif not (
                self.layout is GREEN_BUTTON
                or is_comment(row)
                or any(map(_TOTAL.match, row))
                or not any(map(is_number, row))
            ):
                break  # a row of data with a bad time, which is reported when it is read
            kept[place] = False
        sheet.keep(kept)
        return repeats

    def quantities(self) -> list[Column]:
        sheet, unit = self._sheet, self._unit_column(self._all)
        places = [i for i, key in enumerate(self._keys) if key and i not in self.timing.places]
        plain = {names.plain_role(sheet.names[place]) for place in places} - {None}
        columns = []
        for place in places:
            name = sheet.names[place]
            column = self._column(name, place, self._all, unit)
            if role := names.plain_role(name):
                column = replace(column, role=role, sign=1)
            elif column.role in plain:
                column = replace(column, role=None)
            elif self.layout is TESLA and self._keys[place].startswith("vehicle"):
                column = replace(column, role=LOAD, meter=names.meter_of(f"home {column.unit}"))
            if column.role and self._keys.count(self._keys[place]) > 1:
                raise fault(sheet.path, sheet.header_row, f"two columns are named {name}")
            cells = sheet.cells[place]
            if column.role or any(map(is_number, cells[cells != ""][:100].tolist())):
                blocks = self.layout is GREEN_BUTTON and self._block_rows and column.role
                columns += self._blocks(column, place) if blocks else [column]
        return columns

    def _blocks(self, whole: Column, place: int) -> list[Column]:
        """Green Button repeats its table for each direction, and only the signs tell which."""
        block = np.searchsorted(self._block_rows, self._sheet.rows)
        columns = []
        for number in np.unique(block).tolist():
            column = self._column(whole.name, place, np.flatnonzero(block == number), None)
            values = column.read().values
            role = GRID if (values > 0).any() else EXPORT
            role = role if (values < 0).any() else IMPORT
            name = f"block {number + 1}"
            columns.append(replace(column, name=name, meter=name, role=role))
        if len({column.read().times_s.min() for column in columns}) == len(columns):
            return [whole]  # one table, in several spans of time
        return columns

    def entities(self) -> list[Column]:
        place = self._keys.index("state") if "state" in self._keys else self._find("state") or 0
        return [
            replace(self._column(name, place, rows, self._unit_column(rows)), on_change=True)
            for name, rows in self._groups(self._find("entityid")).items()
        ]

    def registers(self) -> list[Column]:
        """Fluvius lists the day or the night register, whichever was running."""
        sheet, place = self._sheet, self._find("volume") or 0
        if (status := self._find("validati")) is not None:
            for name, rows in self._groups(status).items():
                if names.key(name) in _NO_USE:
                    sheet.cells[place][rows[sheet.cells[place][rows] == ""]] = "0"
        flows: dict[str, list[Ints]] = {}
        for name, rows in self._groups(self._find("register")).items():
            flows.setdefault(names.meter_of(name), []).append(rows)
        merged = {name: np.sort(np.concatenate(parts)) for name, parts in flows.items()}
        return [self._column(n, place, rows, self._unit_column(rows)) for n, rows in merged.items()]

    def _groups(self, place: int | None) -> dict[str, Ints]:
        codes: dict[str, int] = {}
        cells = self._sheet.cells[place or 0].tolist()
        code = np.array([codes.setdefault(cell, len(codes)) for cell in cells])
        if len(codes) > MAX_ENTITIES:
            raise InputError(f"{self._sheet.path}: more than the limit of {MAX_ENTITIES} entities")
        return {name: np.flatnonzero(code == number) for name, number in codes.items()}

    def _unit_column(self, rows: Ints) -> str | None:
        if (place := self._find("unit", "eenheid", "uom")) is None:
            return None
        units = {names.as_unit(cell) for cell in set(self._sheet.cells[place][rows].tolist())}
        if len(units - {None}) > 1:
            raise InputError(f"{self._sheet.path}: {self._sheet.names[place]}: the units differ")
        return next(iter(units - {None}), None)

    def _column(self, name: str, place: int, rows: Ints, unit: str | None) -> Column:
        role, sign = names.role_of(name)
        return Column(
            self._sheet.path,
            name,
            cache(partial(self._read, place, rows)),
            role,
            names.unit_of(name) or names.as_unit(self._units[place]) or unit,
            names.meter_of(name),
            sign,
            self.layout.energy,
            self.timing.stamps_end,
        )

    def _read(self, place: int, rows: Ints) -> Readings:
        sheet = self._sheet
        widths, width = sheet.widths[rows], len(sheet.names)
        if (ragged := (widths > width) | (widths <= max(place, self.timing.last_place))).any():
            cause = f"{widths[ragged.argmax()]} cells, but the header has {width}"
            raise fault(sheet.path, sheet.rows[rows[ragged.argmax()]], cause)
        cells = sheet.cells[place] if rows is self._all else sheet.cells[place][rows]
        try:
            values, unit = parse_numbers(cells, self._decimal)
        except BadCell as error:
            row = sheet.rows[rows[error.place]]
            raise fault(sheet.path, row, f"{sheet.names[place]}: {error}") from None
        times_s, lengths_s = self.timing.of(rows, values)
        numbers = sheet.rows if rows is self._all else sheet.rows[rows]  # shared, to save memory
        return Readings(times_s, values, numbers, lengths_s, unit)

    @cached_property
    def _decimal(self) -> Decimal | None:
        sheet = self._sheet
        columns = [cells for i, cells in enumerate(sheet.cells) if i not in self.timing.places]
        stride = len(sheet.rows) // 5000 + 1
        spread = chain.from_iterable(cells[::stride].tolist() for cells in columns)
        if shown := self._hints.decimal or decimal_shown(spread):
            return shown
        # Where commas separate the cells, nobody groups thousands with a point.
        commas = any((np.strings.find(cells, ",") >= 0).any() for cells in columns)
        return Decimal.POINT if sheet.separator in ("", ",") and not commas else None
