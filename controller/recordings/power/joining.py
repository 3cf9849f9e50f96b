"""Join a column across files before anything else, so that a counter loses no interval."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from controller.arrays import Flags, Floats, Ints
from controller.errors import InputError
from controller.recordings.cells.names import key
from controller.recordings.columns import (
    BARE,
    EXPORT,
    GRID,
    IGNORE,
    IMPORT,
    LOAD,
    MADE,
    PRICE_UNITS,
    SOLAR,
    UNITS,
    USE,
    Basis,
    Column,
    excuse,
    fault,
    is_power,
    odd_rows_allowed,
    word_for,
)
from controller.recordings.hints import Answer, Clock, Hints, UnclearError
from controller.recordings.roles.answers import LABELS
from controller.tariff.calendar import DAY_S

_CHANGE_MONTHS = (3, 4, 9, 10, 11)


def join(columns: list[Column]) -> tuple[list[list[Column]], list[str]]:
    """The columns that have values, each with its like from other files; and notes."""
    groups: dict[tuple[object, ...], list[Column]] = {}
    for column in columns:
        named = column.basis is Basis.OWNER
        told = column.sign, named, (named or column.role == BARE) and column.handle
        kind = str(column.unit).endswith("h"), column.stamps_end
        groups.setdefault((column.role, key(column.name), *told, *kind), []).append(column)
    filled = {
        name: any(not np.isnan(c.read().values).all() for c in g) for name, g in groups.items()
    }
    if not any(filled[name] and is_power(group[0].role) for name, group in groups.items()):
        raise InputError(f"{columns[0].path}: {columns[0].name!r} has no values")
    notes = [note for column in columns for note in column.read().notes]
    notes += [f"{g[0].name} has no values." for name, g in groups.items() if not filled[name]]
    return [group for name, group in groups.items() if filled[name]], notes


@dataclass(frozen=True)
class Joined:
    """One column's readings from all its files, by time, and in kW, kWh or money a kWh."""

    columns: list[Column]
    times_s: Floats
    values: Floats
    lengths_s: Floats  # NaN where not given
    rows: Ints
    files: Ints

    @classmethod
    def of(cls, columns: list[Column]) -> "Joined":
        parts = []
        for file, column in enumerate(columns):
            read = column.read()
            if read.unit and read.unit != column.unit:
                cause = f"{column.name!r} is in {column.unit}, but its cells say {read.unit}"
                raise InputError(f"{column.path}: {cause}")
            scales = UNITS if is_power(column.role) else PRICE_UNITS
            scale = column.sign * scales.get(column.unit or "", 1)
            lengths_s = np.nan if read.lengths_s is None else read.lengths_s
            fields = (read.times_s, read.values * scale, lengths_s, read.rows, file)
            parts.append(np.broadcast_arrays(*fields))
        joined = cls(columns, *map(np.concatenate, zip(*parts, strict=True)))
        # Of two readings at one time the last is kept: a known one, and else that of the file
        # which starts later, since a day's file may end on the next one's first time.
        starts_s = np.array([np.fmin.reduce(part[0]) for part in parts])
        order = np.lexsort((starts_s[joined.files], ~np.isnan(joined.values), joined.times_s))
        return joined[order[~np.isnan(joined.times_s[order])]]

    def __getitem__(self, kept: Ints | Flags) -> "Joined":
        return Joined(self.columns, *(array[kept] for array in list(vars(self).values())[1:]))

    def excuse(self, place: int, cause: str, odd: int) -> str:
        path = self.columns[self.files[place]].path
        return excuse(path, self.rows[place], cause, odd, len(self.rows))

    def twins_s(self, zone: ZoneInfo, told: Clock | None, notes: list[str]) -> Floats:
        """The few times that have two different values. Raises if they are more than slips."""
        values = self.values
        twins = np.flatnonzero(np.diff(self.times_s) == 0)
        twins = twins[~np.isclose(values[twins], values[twins + 1]) & ~np.isnan(values[twins])]
        if len(twins) and len(self.columns) > 1:
            last_s = np.zeros(len(self.columns))
            np.maximum.at(last_s, self.files, self.times_s)
            ended_s = last_s[self.files[twins]]
            twins = twins[
                (self.times_s[twins] < ended_s) | (last_s[self.files[twins + 1]] <= ended_s)
            ]
        if not len(twins):
            return np.empty(0)
        first = int(twins[0])
        one, other = (self.columns[file].path for file in self.files[first : first + 2])
        row = self.rows[first + 1]
        cause = (
            f"same time as row {self.rows[first]}{f' of {one}' * (one != other)}, with other values"
        )
        repeated = one == other and _repeat_an_hour(self.times_s[twins], self.times_s, zone)
        if repeated and told is not Clock.LOCAL:
            raise UnclearError(
                f"{other}: row {row}: {cause}, as if the clock went back; in {zone} it did not",
                f"Is {zone} the home's time zone?",
                [Answer("Yes, so leave those rows out", Hints(clock=Clock.LOCAL))],
                "put the home's zone in --timezone or site.timezone, or add --clock local if it is",
            )
        if repeated:
            notes.append(f"In {one.name}, times that are listed twice are left out.")
            return self.times_s[twins]
        if len(twins) <= odd_rows_allowed(len(values)):
            notes.append(self.excuse(first + 1, cause, len(twins)))
            return self.times_s[twins]
        if one == other:
            raise fault(one, row, f"{cause}; if it holds two series, add a column that names each")
        raise UnclearError(
            f"{other}: row {row}: {cause}, so the files may hold different things",
            "Which of these is so?",
            _ways_apart(self.columns[0].role, other, one),
        )


def _ways_apart(role: str | None, *paths: Path) -> Iterator[Answer]:
    for path in paths:
        for other in (EXPORT, SOLAR, IGNORE) if role in (USE, BARE) else (IGNORE,):
            yield Answer(f"{path.name} is {LABELS[other]}", Hints((f"{word_for(other)}={path}",)))
    whole = {USE: IMPORT, BARE: IMPORT, MADE: SOLAR}.get(str(role), role)
    if whole in (IMPORT, EXPORT, SOLAR, LOAD, GRID):
        yield Answer("They add up", Hints(tuple(f"{word_for(whole)}={path}" for path in paths)))


def _repeat_an_hour(twins_s: Floats, times_s: Floats, zone: ZoneInfo) -> bool:
    """Whether the twins fill an hour of a Sunday night on which other zones change their clock."""
    moment = datetime.fromtimestamp(twins_s[0], zone)
    before, after = ((moment + timedelta(days=days)).utcoffset() for days in (-1, 1))
    hour_s = np.unique(times_s[(times_s >= twins_s[0]) & (times_s < twins_s[0] + 3600)])
    sunday_night = moment.weekday() == 6 and moment.hour < 4 and moment.month in _CHANGE_MONTHS
    few = len(twins_s) <= len(hour_s) * (1 + int(np.ptp(times_s)) // (365 * DAY_S))
    return sunday_night and few and before == after and bool(np.isin(hour_s, twins_s).all())
