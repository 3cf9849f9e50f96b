"""Read a table: its header, its times and its series, and then a `Column` for each quantity."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from itertools import chain, islice
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from controller.arrays import Flags, Ints
from controller.errors import InputError
from controller.recordings.cells import Cells
from controller.recordings.cells.names import Meaning, as_unit, key, meaning, plain_role, unit_of
from controller.recordings.cells.numbers import decimal_shown, is_number, parse_numbers, why_odd
from controller.recordings.columns import (
    BARE,
    EXPORT,
    GRID,
    IGNORE,
    IMPORT,
    PRICE_UNITS,
    USE,
    Basis,
    Column,
    Readings,
    Source,
    excuse,
)
from controller.recordings.hints import Answer, Decimal, Hints, UnclearError
from controller.recordings.layouts import Layout, find, layout_of
from controller.recordings.tables.body import keep_data, title_in
from controller.recordings.tables.header import Header
from controller.recordings.tables.series import Series, split
from controller.recordings.tables.sheet import MAX_COLUMNS, Sheet, each, too_wide
from controller.recordings.tables.sideways import is_stamp_header, upright
from controller.recordings.tables.time_columns import find_time_columns
from controller.recordings.tables.timing import Timing, clock_of, read_starts

_UNIT_NAMES = ("unit", "units", "uom", "eenheid", "einheit", "unite", "enhet", "enhed", "eining")


@dataclass(frozen=True)
class Rows:
    """A file's or a worksheet's rows from the first on, and the header found among them."""

    header: Header
    rows: Iterator[list[str]]
    separator: str  # empty for a worksheet
    label: str = ""  # what a worksheet's title says that it holds


def read_table(path: Path, table: Rows, zone: ZoneInfo, hints: Hints) -> Source:
    header, layout = table.header, layout_of(table.header.names)
    if len(header.names) > MAX_COLUMNS and not is_stamp_header(header.names):
        raise too_wide(path, header.place + 1)
    below = islice(table.rows, header.place + 1, None)
    sheet = upright(Sheet.of(path, header.names, below, header.place + 2, table.separator))
    units = dict(zip(header.names, header.units, strict=True))
    found = find_time_columns(sheet, " ".join(chain.from_iterable(header.preamble)))
    heading = " ".join(f"{sheet.names[i]} {units.get(sheet.names[i], '')}" for i in found.start)
    clock = clock_of(heading, zone, hints.clock)
    wall = read_starts(sheet, found, clock, hints.dates, layout.dates)
    title = title_in(header.preamble)
    wall, blocks, notes = keep_data(sheet, found, wall, title, clock, hints.dates)
    timing = Timing.of(sheet, found, wall, clock, layout, hints)
    free = [place for place in range(len(sheet.names)) if place not in found.places]
    series, labels = split(sheet, wall.clock_s, blocks, free, layout)
    if table.label:
        series = [replace(one, labels=(*one.labels, table.label)) for one in series]
    maker = _Columns(sheet, header, layout, timing, free, max(found.start), hints.decimal)
    proven = wall.order.used if wall.order.proven else None
    return Source(path, layout.name, maker.of(series, labels), (*notes, *timing.notes), proven)


@dataclass(frozen=True)
class _Columns:
    sheet: Sheet
    header: Header
    layout: Layout
    timing: Timing
    free: list[int]  # the columns that hold no times
    last_time: int
    told_decimal: Decimal | None

    def of(self, series: list[Series], labels: list[int]) -> list[Column]:
        sheet = self.sheet
        places = [place for mark in self.layout.values for place in find(mark, sheet.names)]
        places = places or [i for i in self.free if i not in labels and self._holds_values(i)]
        flows = [place for place in places if meaning(sheet.names[place]).role != IGNORE]
        columns = [
            self._column(one, place, alone=flows == [place] or len(places) == 1)
            for one in series
            for place in places
        ]
        if any(one.layer for one in series):
            columns = _by_sign(columns)
        return _named_apart(columns)

    def _holds_values(self, place: int) -> bool:
        name, sample = self.sheet.names[place], self.sheet.sample(place)
        said = meaning(name)
        texts = len(set(sample)) < 4 and any(as_unit(c) or meaning(c).is_flow for c in sample)
        promised = plain_role(name) or (
            said.is_flow and not texts and bool(unit_of(name) or not sample)
        )
        return bool(key(name)) and bool(promised or any(map(is_number, sample)))

    def _column(self, series: Series, place: int, *, alone: bool) -> Column:
        heading, label = series.names[place], " ".join(series.labels)
        said, of_label = _meaning(heading, series.labels, changes_only=self.layout.changes_only)
        name = label if label and alone and of_label else f"{label} {heading}".strip()
        name = heading if meaning(heading).role == IGNORE and not alone else name
        name = f"block {series.layer}" + f" {name}" * (not alone) if series.layer else name
        unit, foreign = self._unit(series, place)
        if unit in PRICE_UNITS:
            said = meaning(f"{label} {heading} {self._unit_under(place)} {unit}")
        others = series.labels[1:] if of_label and said.family else series.labels
        column = Column(
            self.sheet.path,
            name,
            cache(partial(self._read, place, series.places)),
            IGNORE if foreign else said.role,
            unit,
            f"{said.family} {others} {series.layer} {unit}" if said.family else name,
            energy=self.layout.energy,
            stamps_end=self.timing.stamps_end,
            on_change=self.layout.changes_only,
            likely=said.likely,
            route=said.route,
            heading=heading,
        )
        if role := plain_role(name):
            return replace(column, role=role, basis=Basis.FORMAT)
        if not foreign and (listed := self.layout.role_of(name)):
            role, sign = listed
            meter = f"{self.layout.name} {unit}"
            return replace(
                column, role=role, sign=sign, meter=meter, basis=Basis.FORMAT, route=None
            )
        return column

    def _unit(self, series: Series, place: int) -> tuple[str | None, bool]:
        """The unit from the nearest place that gives one, and whether that is of something else."""
        beside = sorted(self._unit_columns, key=lambda other: (other < place, abs(other - place)))
        cells = set(each(self.sheet.cells[beside[0]][series.places])) if beside else set()
        own = (*series.labels, series.names[place], self._unit_under(place))
        if unit := next(filter(None, map(unit_of, own)), None):
            return unit, False
        if len(units := set(map(unit_of, cells)) - {None}) > 1:
            name = self.sheet.names[beside[0]]
            raise InputError(f"{self.sheet.path}: {name}: the units differ; give each its own file")
        if not units and any(meaning(f"({text})").role == IGNORE for text in (own[-1], *cells)):
            return None, True
        above = {as_unit(cell) for row in self.header.preamble for cell in row} - {None}
        units = units or (above if len(above) == 1 else {self.layout.unit})
        return units.pop(), False

    def _unit_under(self, place: int) -> str:
        return (
            self.header.units[place]
            if self.header.names[place:][:1] == [self.sheet.names[place]]
            else ""
        )

    @cached_property
    def _unit_columns(self) -> list[int]:
        return [
            place
            for place in self.free
            if key(self.sheet.names[place]) in _UNIT_NAMES
            or any(map(as_unit, set(self.sheet.sample(place))))
        ]

    def _read(self, place: int, places: Ints) -> Readings:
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
        if self.layout.idle:
            idle = np.logical_or.reduce(
                [_among(sheet.cells[i][at], self.layout.idle) for i in self.free]
            )
            numbers.values[idle & (cells == "")] = 0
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


def _among(cells: Cells, texts: tuple[str, ...]) -> Flags:
    keys = set(map(key, texts))
    found = [cell for cell in islice(set(each(cells)), 50) if key(cell) in keys]
    return np.logical_or.reduce([cells == cell for cell in found] or [np.zeros(len(cells), bool)])


def _meaning(heading: str, labels: tuple[str, ...], *, changes_only: bool) -> tuple[Meaning, bool]:
    """What a series' column holds, and whether its label says so rather than its heading."""
    own = meaning(heading)
    if not labels or own.role not in (BARE, USE, None):
        return own, False
    said = next((m for m in map(meaning, labels) if m.is_flow), meaning(labels[0]))
    if own.role is None and said.is_flow:
        return Meaning(likely=said.role), False
    if said.is_flow or changes_only or (own.role == BARE and said.role != BARE):
        return said, True
    return (said, True) if said.role == IGNORE or said.likely else (own, False)


def _by_sign(columns: list[Column]) -> list[Column]:
    """A meter's blocks, which only their signs tell apart: export is written negative."""
    signed = list(columns)
    for place, column in enumerate(columns):
        if column.role in (USE, BARE):
            values = column.read().values
            role = GRID if (values > 0).any() else EXPORT
            signed[place] = replace(column, role=role if (values < 0).any() else IMPORT)
    return signed


def _named_apart(columns: list[Column]) -> list[Column]:
    """Columns of one name are numbered, so that the owner can name each."""
    seen: Counter[str] = Counter()
    apart = []
    for column in columns:
        seen[key(column.name)] += 1
        if (number := seen[key(column.name)]) > 1 and column.role != IGNORE:
            column = replace(
                column, name=f"{column.name} #{number}", meter=f"{column.meter} #{number}"
            )
        apart.append(column)
    return apart
