"""Turn readings of power, energy or a counter into mean power over intervals."""

from dataclasses import dataclass

import numpy as np

from controller.arrays import Flags, Floats, Ints
from controller.errors import InputError
from controller.recordings.columns import CLOCK_HINT, EXPORT, SOLAR, UNITS, Column, fault
from controller.recordings.counters import counted, looks_like
from controller.recordings.hints import Energy, Hints
from controller.recordings.roles import is_power
from controller.tariff.calendar import DAY_S

LONGEST_S = 4000  # an hour, and some jitter
_LARGEST = 1e6
_STEADY_ROWS = 12
_HOLD_S, _HOLD_ON_CHANGE_S = 300, 3 * 3600


@dataclass(frozen=True)
class Channel:
    """Rising intervals that do not overlap, and the mean over each."""

    column: Column
    kind: str
    starts_s: Floats
    ends_s: Floats
    values: Floats
    step_s: float  # the usual spacing
    regular: bool


@dataclass(frozen=True)
class _Merged:
    """One column's readings from all its files, by time."""

    columns: list[Column]
    times_s: Floats
    values: Floats
    lengths_s: Floats  # NaN where not given
    rows: Ints
    files: Ints

    @classmethod
    def of(cls, columns: list[Column]) -> "_Merged":
        parts = []
        for file, column in enumerate(columns):
            read = column.read()
            if read.unit and read.unit != column.unit:
                cause = f"{column.name!r} is in {column.unit}, but its cells say {read.unit}"
                raise InputError(f"{column.path}: {cause}")
            scale = column.sign * (UNITS[column.unit or "kW"] if is_power(column.role) else 1)
            lengths_s = np.nan if read.lengths_s is None else read.lengths_s
            fields = (read.times_s, read.values * scale, lengths_s, read.rows, file)
            parts.append(np.broadcast_arrays(*fields))
        merged = cls(columns, *map(np.concatenate, zip(*parts, strict=True)))
        # Of two readings at one time a known one sorts last, and the last is kept.
        order = np.lexsort((~np.isnan(merged.values), merged.times_s))
        return merged[order[~np.isnan(merged.times_s[order])]]

    def __getitem__(self, kept: Ints | Flags) -> "_Merged":
        return _Merged(self.columns, *(array[kept] for array in list(vars(self).values())[1:]))

    def fault(self, place: int, cause: str) -> InputError:
        return fault(self.columns[self.files[place]].path, self.rows[place], cause)

    def refuse_twins(self) -> None:
        values = self.values
        differs = ~np.isclose(values[:-1], values[1:]) & ~np.isnan(values[:-1])
        if (twins := differs & (np.diff(self.times_s) == 0)).any():
            first = int(twins.argmax())
            path = self.columns[self.files[first]].path
            other = f" of {path}" if self.files[first] != self.files[first + 1] else ""
            way_out = "; if the files hold different things, add --column ROLE=FILE"
            way_out = way_out if other else CLOCK_HINT
            cause = f"same time as row {self.rows[first]}{other}, with other values{way_out}"
            raise self.fault(first + 1, cause)


def energy_kinds(groups: list[list[Column]], hints: Hints) -> list[Energy | None]:
    """Whether each column of energy is a counter. One that cannot tell follows the others."""
    kinds: dict[int, Energy | None] = {}
    for place, group in enumerate(groups):
        if is_power(group[0].role) and str(group[0].unit).endswith("h"):
            kinds[place] = hints.energy or group[0].energy
            if kinds[place] is None:
                merged = _Merged.of(group)
                kinds[place] = looks_like(merged.times_s, merged.values)
    told = set(kinds.values()) - {None}
    for place, kind in kinds.items():
        if kind is None and len(told) != 1:
            column = groups[place][0]
            raise InputError(
                f"{column.path}: {column.name!r} could be a running total or each interval's "
                "energy; add --energy counter or --energy interval"
            )
        kinds[place] = kind or next(iter(told))
    return [kinds.get(place) for place in range(len(groups))]


def make_channel(columns: list[Column], energy: Energy | None, until_s: float) -> Channel:
    """`until_s` is the last time in the files, up to which an unchanged value still holds."""
    column, listed = columns[0], _Merged.of(columns)
    merged = listed[np.diff(listed.times_s, append=np.inf) > 0]
    given = len(merged.times_s) > 0 and not np.isnan(merged.lengths_s).any()
    if len(merged.times_s) < 2 - given - column.on_change:
        raise InputError(f"{column.path}: needs at least two rows of data")
    times_s, step_s, regular = _spacing(merged.times_s, merged.lengths_s if given else None)
    if step_s > LONGEST_S and is_power(column.role) and not column.on_change:
        apart = "a day" if 0.9 < step_s / DAY_S < 1.1 else f"{step_s / 3600:.3g} hours"
        raise InputError(
            f"{column.path}: rows are {apart} apart, which is too coarse to show peaks or when "
            "energy is used; download hourly data or finer"
        )
    regular &= not column.on_change
    if regular:
        listed.refuse_twins()
    values = merged.values
    if energy is Energy.COUNTER:
        starts_s, ends_s, values = counted(times_s, values, until_s if column.on_change else None)
    else:
        if given:
            lengths_s = np.minimum(merged.lengths_s, np.diff(times_s, append=np.inf))
        elif column.on_change:
            # Solar rests at zero all night, but a steady load means a dead sensor.
            hold_s = np.where(values == 0, DAY_S, _HOLD_ON_CHANGE_S)
            lengths_s = np.minimum(np.diff(times_s, append=until_s), hold_s)
        elif column.stamps_end:
            lengths_s = _lengths_s(-times_s[::-1], step_s, regular)[::-1]
        else:
            lengths_s = _lengths_s(times_s, step_s, regular)
        starts_s = times_s - lengths_s * column.stamps_end
        ends_s = starts_s + lengths_s
        if energy:
            values = values / np.maximum(lengths_s, 1e-3) * 3600
        if (huge := np.abs(values) > _LARGEST).any():
            raise merged.fault(int(huge.argmax()), f"{column.name}: the value is out of range")
    kind = {None: "power", Energy.INTERVAL: "energy", Energy.COUNTER: "counter"}[energy]
    kind = kind if is_power(column.role) else "value"
    if column.role in (SOLAR, EXPORT) and np.nansum(values) < -10 * np.nansum(values.clip(0)):
        values, kind = 0 - values, f"{kind}, written negative"
    return Channel(column, kind, starts_s, ends_s, values, step_s, regular)


def _spacing(times_s: Floats, lengths_s: Floats | None) -> tuple[Floats, float, bool]:
    """The times without a logger's jitter, their usual spacing, and whether they keep to it."""
    gaps_s = np.diff(times_s) if lengths_s is None else lengths_s
    if not len(gaps_s):
        return times_s, LONGEST_S, False
    usual_s = float(np.quantile(gaps_s, 0.5, method="lower"))
    least_s = float(gaps_s.min())
    if least_s >= 300 and not (gaps_s % least_s).any() and (gaps_s == least_s).mean() >= 0.2:
        usual_s = least_s  # even if most rows have a gap after them
    if (minutes := round(usual_s / 60)) and 60 % minutes == 0:
        marks_s = np.round(times_s / (60 * minutes)) * 60 * minutes
        near = np.abs(times_s - marks_s).max() <= min(6 * minutes, 30)
        if near and (np.diff(marks_s) > 0).all():
            return marks_s, 60 * minutes, True
    if usual_s < 60:  # a fast logger that skips a beat has lost nothing
        return times_s, usual_s, bool((gaps_s == usual_s).mean() >= 0.99)
    return times_s, usual_s, bool((gaps_s % usual_s == 0).mean() >= 0.9)


def _lengths_s(times_s: Floats, step_s: float, regular: bool) -> Floats:
    """How long each reading lasts. What is left before the next one is a gap."""
    gaps_s = np.diff(times_s, append=np.inf)
    if not regular:
        return np.where(gaps_s <= max(_HOLD_S, 2.5 * step_s), gaps_s, step_s)
    # A meter may change its interval: a long run of one spacing is not a run of gaps.
    run = np.cumsum(np.concatenate([[False], gaps_s[1:] != gaps_s[:-1]]))
    steady = (np.bincount(run)[run] >= _STEADY_ROWS) & (gaps_s <= 3600)
    latest = np.maximum.accumulate(np.where(steady, np.arange(len(run)), -1))
    return np.minimum(gaps_s, np.where(latest < 0, step_s, gaps_s[latest]))
