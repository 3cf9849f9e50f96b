"""Make a `Column` for each value column of each row group, with its name, role and unit."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

from controller.errors import InputError
from controller.recordings.cells.column_names import (
    NameMeaning,
    as_unit,
    key,
    meaning,
    native_role,
    price_unit,
    unit_of,
)
from controller.recordings.cells.numbers import is_number
from controller.recordings.columns import PRICE_UNITS, Column, ColumnRole, RoleSource
from controller.recordings.tables.header import TableHeader
from controller.recordings.tables.long_format import RowGroup
from controller.recordings.tables.sheet import Sheet, each
from controller.recordings.tables.value_reader import ValueReader
from controller.recordings.vendor_layouts import VendorLayout, find

_UNIT_NAMES = ("unit", "units", "uom", "eenheid", "einheit", "unite", "enhet", "enhed", "eining")
_UNDIRECTED = (ColumnRole.CONSUMPTION, ColumnRole.UNNAMED)


@dataclass(frozen=True)
class ColumnBuilder:
    """Names a table's columns, from its header, its labels and the vendor's layout."""

    sheet: Sheet
    header: TableHeader
    layout: VendorLayout
    values: ValueReader

    def columns(self, groups: list[RowGroup], labels: list[int]) -> list[Column]:
        sheet = self.sheet
        places = [place for mark in self.layout.values for place in find(mark, sheet.names)]
        unlabelled = (place for place in self.values.untimed if place not in labels)
        places = places or list(filter(self._is_numeric, unlabelled))
        flows = [place for place in places if not self._is_metadata(place)] or places
        columns = [self._column(one, i, alone=len(flows) == 1) for one in groups for i in flows]
        metadata = [
            self._column(replace(groups[0], labels=(), copy_number=0), i, alone=False)
            for i in places
            if i not in flows
        ]
        if any(one.copy_number for one in groups):
            columns = _roles_by_sign(columns)
        columns += [replace(column, role=column.role or ColumnRole.IGNORE) for column in metadata]
        return _with_unique_names(columns)

    def _is_numeric(self, place: int) -> bool:
        """Whether a column holds numbers, or is named so, in which case parsing says why not."""
        name, sample = self.sheet.names[place], self.sheet.sample(place)
        digits = not sample or any(cell[0].isdigit() for cell in sample) or unit_of(name)
        promised = native_role(name) or (meaning(name).is_flow and digits)
        return bool(key(name)) and bool(promised or any(map(is_number, sample)))

    def _is_metadata(self, place: int) -> bool:
        """Whether a column is another quantity, or a constant such as a postcode."""
        name, cells = self.sheet.names[place], self.sheet.cells[place]
        named = meaning(name)
        if named.role is None and not unit_of(name) and len(cells) > 20:
            return bool((cells == cells[0]).all())
        return (
            named.role == ColumnRole.IGNORE
            and not native_role(name)
            and not price_unit(name + self._unit_under(place))
        )

    def _column(self, group: RowGroup, place: int, *, alone: bool) -> Column:
        heading, label = group.names[place], " ".join(group.labels)
        named, of_label = _meaning(heading, group.labels, changes_only=self.layout.changes_only)
        name = label if label and alone and of_label else f"{label} {heading}".strip()
        if group.copy_number:
            name = f"block {group.copy_number}" + f" {name}" * (not alone or bool(label))
        unit, other_quantity = self._unit(group, place)
        if unit in PRICE_UNITS:
            named = meaning(f"{label} {heading} {self._unit_under(place)} {unit}")
        others = group.labels[1:] if of_label and named.family else group.labels
        column = Column(
            path=self.sheet.path,
            name=name,
            read=cache(partial(self.values.read, place, group.places)),
            role=ColumnRole.IGNORE if other_quantity else named.role,
            unit=unit,
            meter=f"{named.family} {others} {group.copy_number} {unit}" if named.family else name,
            energy=self.layout.energy,
            timestamps_end=self.values.row_times.timestamps_end,
            changes_only=self.layout.changes_only,
            likely_role=named.likely_role,
            route=named.route,
            heading=heading,
        )
        if role := native_role(name if label else heading):
            return replace(column, role=role, meter=name, role_source=RoleSource.FORMAT)
        if not other_quantity and (known := self.layout.role_of(name)):
            role, sign = known
            meter = f"{self.layout.name} {unit}"
            return replace(
                column, role=role, sign=sign, meter=meter, role_source=RoleSource.FORMAT, route=None
            )
        return column

    def _unit(self, group: RowGroup, place: int) -> tuple[str | None, bool]:
        """The unit from the nearest cell that gives one, and whether it is not power or energy."""
        beside = sorted(self._unit_columns, key=lambda other: (other < place, abs(other - place)))
        cells = set(each(self.sheet.cells[beside[0]][group.places])) if beside else set()
        own = (*group.labels, group.names[place], self._unit_under(place))
        if unit := next(filter(None, map(unit_of, own)), None):
            return unit, False
        if len(units := set(map(unit_of, cells)) - {None}) > 1:
            name = self.sheet.names[beside[0]]
            raise InputError(f"{self.sheet.path}: {name}: the units differ; give each its own file")
        roles = (meaning(f"({text})").role for text in (own[-1], *cells))
        if not units and ColumnRole.IGNORE in roles:
            return None, True
        above = {as_unit(cell) for row in self.header.preamble for cell in row} - {None}
        units = units or (above if len(above) == 1 else {self.layout.unit})
        return units.pop(), False

    def _unit_under(self, place: int) -> str:
        unmoved = self.header.names[place:][:1] == [self.sheet.names[place]]  # unless unpivoted
        return self.header.units[place] if unmoved else ""

    @cached_property
    def _unit_columns(self) -> list[int]:
        return [
            place
            for place in self.values.untimed
            if key(self.sheet.names[place]) in _UNIT_NAMES
            or any(map(as_unit, set(self.sheet.sample(place))))
        ]


def _meaning(
    heading: str, labels: tuple[str, ...], *, changes_only: bool
) -> tuple[NameMeaning, bool]:
    """What a group's column holds, and whether that comes from its label and not its heading."""
    own = meaning(heading)
    if not labels or own.role not in (*_UNDIRECTED, None):
        return own, False
    named = next((m for m in map(meaning, labels) if m.is_flow), meaning(labels[0]))
    if own.role is None and named.is_flow:
        return NameMeaning(likely_role=named.role), False
    only_label = own.role == ColumnRole.UNNAMED and named.role != ColumnRole.UNNAMED
    if named.is_flow or changes_only or only_label:
        return named, True
    return (named, True) if named.role == ColumnRole.IGNORE or named.likely_role else (own, False)


def _roles_by_sign(columns: list[Column]) -> list[Column]:
    """Assign roles to unlabelled blocks of one meter, in which export is written negative."""
    values = {i: c.read().values for i, c in enumerate(columns) if c.role in _UNDIRECTED}
    signed, result = any((block < 0).any() for block in values.values()), list(columns)
    for place, block in values.items():
        role = ColumnRole.IMPORT if signed else ColumnRole.CONSUMPTION
        if (block < 0).any():
            role = ColumnRole.GRID if (block > 0).any() else ColumnRole.EXPORT
        result[place] = replace(columns[place], role=role)
    return result


def _with_unique_names(columns: list[Column]) -> list[Column]:
    """Number the columns that share a name, so that --column can select each."""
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
