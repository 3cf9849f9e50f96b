"""Make a `Column` of each quantity in each of a table's series, with its name, role and unit."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

from controller.errors import InputError
from controller.recordings.cells.names import (
    Meaning,
    as_unit,
    key,
    meaning,
    plain_role,
    price_unit,
    unit_of,
)
from controller.recordings.cells.numbers import is_number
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
)
from controller.recordings.layouts import Layout, find
from controller.recordings.tables.header import Header
from controller.recordings.tables.series import Series
from controller.recordings.tables.sheet import Sheet, each
from controller.recordings.tables.values import Values

_UNIT_NAMES = ("unit", "units", "uom", "eenheid", "einheit", "unite", "enhet", "enhed", "eining")


@dataclass(frozen=True)
class Quantities:
    sheet: Sheet
    header: Header
    layout: Layout
    values: Values

    def columns(self, series: list[Series], labels: list[int]) -> list[Column]:
        sheet = self.sheet
        places = [place for mark in self.layout.values for place in find(mark, sheet.names)]
        places = places or [i for i in self.values.free if i not in labels and self._is_numeric(i)]
        flows = [place for place in places if not self._is_aside(place)] or places
        columns = [self._column(one, i, alone=len(flows) == 1) for one in series for i in flows]
        asides = [
            self._column(replace(series[0], labels=(), layer=0), i, alone=False)
            for i in places
            if i not in flows
        ]
        if any(one.layer for one in series):
            columns = _by_sign(columns)
        return _named_apart(columns + [replace(c, role=c.role or IGNORE) for c in asides])

    def _is_numeric(self, place: int) -> bool:
        """Or named so that it should be, in which case reading it says what is wrong."""
        name, sample = self.sheet.names[place], self.sheet.sample(place)
        digits = not sample or any(cell[0].isdigit() for cell in sample) or unit_of(name)
        promised = plain_role(name) or (meaning(name).is_flow and digits)
        return bool(key(name)) and bool(promised or any(map(is_number, sample)))

    def _is_aside(self, place: int) -> bool:
        """Another quantity, or a number that never changes, like a postcode."""
        name, cells = self.sheet.names[place], self.sheet.cells[place]
        said = meaning(name)
        if said.role is None and not unit_of(name) and len(cells) > 20:
            return bool((cells == cells[0]).all())
        return (
            said.role == IGNORE
            and not plain_role(name)
            and not price_unit(name + self._unit_under(place))
        )

    def _column(self, series: Series, place: int, *, alone: bool) -> Column:
        heading, label = series.names[place], " ".join(series.labels)
        said, of_label = _meaning(heading, series.labels, changes_only=self.layout.changes_only)
        name = label if label and alone and of_label else f"{label} {heading}".strip()
        if series.layer:
            name = f"block {series.layer}" + f" {name}" * (not alone or bool(label))
        unit, foreign = self._unit(series, place)
        if unit in PRICE_UNITS:
            said = meaning(f"{label} {heading} {self._unit_under(place)} {unit}")
        others = series.labels[1:] if of_label and said.family else series.labels
        column = Column(
            self.sheet.path,
            name,
            cache(partial(self.values.read, place, series.places)),
            IGNORE if foreign else said.role,
            unit,
            f"{said.family} {others} {series.layer} {unit}" if said.family else name,
            energy=self.layout.energy,
            stamps_end=self.values.timing.stamps_end,
            on_change=self.layout.changes_only,
            likely=said.likely,
            route=said.route,
            heading=heading,
        )
        if role := plain_role(name if label else heading):
            return replace(column, role=role, meter=name, basis=Basis.FORMAT)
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
            for place in self.values.free
            if key(self.sheet.names[place]) in _UNIT_NAMES
            or any(map(as_unit, set(self.sheet.sample(place))))
        ]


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
    if not any(
        (column.read().values < 0).any() for column in columns if column.role in (USE, BARE)
    ):
        return [replace(c, role=USE) if c.role == BARE else c for c in columns]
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
        if (number := seen[key(column.name)]) > 1:
            column = replace(
                column, name=f"{column.name} #{number}", meter=f"{column.meter} #{number}"
            )
        apart.append(column)
    return apart
