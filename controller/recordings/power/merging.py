"""Merge a column across files before converting it, so that a counter loses no interval."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from controller.arrays import Flags, Floats, Ints
from controller.errors import InputError
from controller.recordings.bad_rows import max_bad_rows, row_error, tolerate_bad_rows
from controller.recordings.cells.column_names import key
from controller.recordings.columns import (
    METER_ROLES,
    PRICE_UNITS,
    UNITS,
    Column,
    ColumnRole,
    is_power,
    role_keyword,
)
from controller.recordings.hints import Answer, FileClock, Hints, UnclearError
from controller.recordings.roles.answers import LABELS
from controller.tariff.calendar import DAY_S

_CHANGE_MONTHS = (3, 4, 9, 10, 11)


def group_across_files(columns: list[Column]) -> tuple[list[list[Column]], list[str]]:
    """Group the non-empty columns with their namesakes in other files; and notes."""
    groups: dict[tuple[object, ...], list[Column]] = {}
    for column in columns:
        named = column.is_overridden
        flags = column.sign, named, (named or column.role == ColumnRole.UNNAMED) and column.alias
        kind = str(column.unit).endswith("h"), column.timestamps_end
        groups.setdefault((column.role, key(column.name), *flags, *kind), []).append(column)
    filled = {
        name: any(not np.isnan(c.read().values).all() for c in g) for name, g in groups.items()
    }
    if not any(filled[name] and is_power(group[0].role) for name, group in groups.items()):
        raise InputError(f"{columns[0].path}: {columns[0].name!r} has no values")
    notes = [note for column in columns for note in column.read().notes]
    notes += [f"{g[0].name} has no values." for name, g in groups.items() if not filled[name]]
    return [group for name, group in groups.items() if filled[name]], notes


@dataclass(frozen=True)
class MergedReadings:
    """One column's readings from all its files, sorted by time, in kW, kWh or money per kWh."""

    columns: list[Column]
    times_s: Floats
    values: Floats
    lengths_s: Floats  # NaN where not given
    rows: Ints
    files: Ints  # each reading's index in `columns`

    @classmethod
    def of(cls, columns: list[Column]) -> "MergedReadings":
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
        times_s, values, lengths, rows, files = map(np.concatenate, zip(*parts, strict=True))
        merged = cls(columns, times_s, values, lengths_s=lengths, rows=rows, files=files)
        # Of two readings at one time the last is kept: a known one, and else that of the file
        # which starts later, since a day's file may end on the next one's first time.
        starts_s = np.array([np.fmin.reduce(part[0]) for part in parts])
        order = np.lexsort((starts_s[merged.files], ~np.isnan(merged.values), merged.times_s))
        return merged[order[~np.isnan(merged.times_s[order])]]

    def __getitem__(self, kept: Ints | Flags) -> "MergedReadings":
        arrays = {name: array[kept] for name, array in vars(self).items() if name != "columns"}
        return replace(self, **arrays)

    def tolerate_bad_rows(self, place: int, cause: str, bad: int) -> str:
        path = self.columns[self.files[place]].path
        return tolerate_bad_rows(path, self.rows[place], cause, bad, len(self.rows))

    def conflicting_times_s(
        self, zone: ZoneInfo, given: FileClock | None, notes: list[str]
    ) -> Floats:
        """The times that have two different values. Raises if they are more than a few."""
        values = self.values
        clashes = np.flatnonzero(np.diff(self.times_s) == 0)
        clashes = clashes[
            ~np.isclose(values[clashes], values[clashes + 1]) & ~np.isnan(values[clashes])
        ]
        if len(clashes) and len(self.columns) > 1:
            last_s = np.zeros(len(self.columns))
            np.maximum.at(last_s, self.files, self.times_s)
            ended_s = last_s[self.files[clashes]]
            clashes = clashes[
                (self.times_s[clashes] < ended_s) | (last_s[self.files[clashes + 1]] <= ended_s)
            ]
        if not len(clashes):
            return np.empty(0)
        first = int(clashes[0])
        one, other = (self.columns[file].path for file in self.files[first : first + 2])
        row = self.rows[first + 1]
        cause = (
            f"same time as row {self.rows[first]}{f' of {one}' * (one != other)}, with other values"
        )
        clashes_s = self.times_s[clashes]
        repeated = one == other and _looks_like_clock_change(clashes_s, self.times_s, zone)
        if repeated and given is not FileClock.LOCAL:
            raise UnclearError(
                f"{other}: row {row}: {cause}, as if the clock went back; in {zone} it did not",
                f"Is {zone} the home's time zone?",
                [Answer("Yes, so leave those rows out", Hints(clock=FileClock.LOCAL))],
                "put the home's zone in --timezone or site.timezone, or add --clock local if it is",
            )
        if repeated:
            notes.append(f"In {one.name}, times that are listed twice are left out.")
            return clashes_s
        if len(clashes) <= max_bad_rows(len(values)):
            notes.append(self.tolerate_bad_rows(first + 1, cause, len(clashes)))
            return clashes_s
        if one == other:
            advice = "if it holds two series, add a column that names each"
            raise row_error(one, row, f"{cause}; {advice}")
        raise UnclearError(
            f"{other}: row {row}: {cause}, so the files may hold different things",
            "Which of these is so?",
            _conflict_answers(self.columns[0].role, other, one),
        )


def _conflict_answers(role: ColumnRole | None, *paths: Path) -> Iterator[Answer]:
    vague = role in (ColumnRole.CONSUMPTION, ColumnRole.UNNAMED)
    others = (ColumnRole.EXPORT, ColumnRole.SOLAR) if vague else ()
    for path in paths:
        for other in (*others, ColumnRole.IGNORE):
            flag = f"{role_keyword(other)}={path}"
            yield Answer(f"{path.name} is {LABELS[other]}", Hints(columns=(flag,)))
    whole = ColumnRole.SOLAR if role == ColumnRole.PRODUCTION else role
    whole = ColumnRole.IMPORT if vague else whole
    if whole in (ColumnRole.LOAD, ColumnRole.SOLAR, *METER_ROLES):
        yield Answer("They add up", Hints(tuple(f"{role_keyword(whole)}={path}" for path in paths)))


def _looks_like_clock_change(clashes_s: Floats, times_s: Floats, zone: ZoneInfo) -> bool:
    """Whether the duplicates fill an hour of a Sunday night on which other zones go back."""
    moment = datetime.fromtimestamp(clashes_s[0], zone)
    before, after = ((moment + timedelta(days=days)).utcoffset() for days in (-1, 1))
    hour_s = np.unique(times_s[(times_s >= clashes_s[0]) & (times_s < clashes_s[0] + 3600)])
    sunday_night = moment.weekday() == 6 and moment.hour < 4 and moment.month in _CHANGE_MONTHS
    few = len(clashes_s) <= len(hour_s) * (1 + int(np.ptp(times_s)) // (365 * DAY_S))
    return sunday_night and few and before == after and bool(np.isin(hour_s, clashes_s).all())
