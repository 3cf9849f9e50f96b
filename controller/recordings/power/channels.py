"""Turn readings of power, energy or a counter into mean power over intervals."""

from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np

from controller.arrays import Floats
from controller.errors import InputError
from controller.recordings.columns import (
    CHARGE,
    DISCHARGE,
    EXPORT,
    LOAD,
    MADE,
    SOLAR,
    Basis,
    Column,
    is_power,
    odd_rows_allowed,
    too_short,
)
from controller.recordings.hints import Energy, Hints
from controller.recordings.power.counters import counted
from controller.recordings.power.joining import Joined, join
from controller.recordings.power.kinds import energy_kinds
from controller.tariff.calendar import DAY_S

LONGEST_S = 4000  # an hour, and some jitter
_LARGEST, _SPIKE_KW = 1e6, 1e3
_STEADY_ROWS = 12
_HOLD_S, _HOLD_ON_CHANGE_S = 300, 3 * 3600
_ONE_WAY = (SOLAR, MADE, EXPORT, CHARGE, DISCHARGE)


@dataclass(frozen=True, eq=False)
class Channel:
    """Rising intervals that do not overlap, and the mean over each."""

    columns: list[Column]  # one from each file
    kind: str
    starts_s: Floats
    ends_s: Floats
    values: Floats
    step_s: float  # the usual spacing
    regular: bool

    @property
    def column(self) -> Column:
        return self.columns[0]


def make_channels(
    columns: list[Column], zone: ZoneInfo, hints: Hints
) -> tuple[list[Channel], list[str]]:
    """One for each column that has values, joined across files; and notes."""
    groups, notes = join(columns)
    last_s: dict[object, float] = {}
    for column in (column for column in columns if column.on_change):
        times_s = column.read().times_s
        last_s[column.path] = np.fmax.reduce(times_s, initial=last_s.get(column.path, 0))
    channels = [
        _channel(group, kind, max(last_s.get(c.path, 0) for c in group), zone, hints, notes)
        for group, kind in zip(groups, energy_kinds(groups, zone, hints), strict=True)
    ]
    # A download may repeat the same energy by the day.
    fine = {channel.column.role for channel in channels if not _is_coarse(channel)}
    for channel in filter(_is_coarse, channels):
        if channel.column.role not in fine:
            hours = channel.step_s / 3600
            apart = "a day" if 21 < hours < 27 else f"{hours:.3g} hours"
            raise InputError(
                f"{channel.column.path}: rows are {apart} apart, which is too coarse to show "
                "peaks or when energy is used; download hourly data or finer"
            )
        notes.append(f"{channel.column.name} in {channel.column.path.name} is too coarse to use.")
    return [channel for channel in channels if not _is_coarse(channel)], notes


def _is_coarse(channel: Channel) -> bool:
    column = channel.column
    return channel.step_s > LONGEST_S and is_power(column.role) and not column.on_change


def _channel(
    columns: list[Column],
    energy: Energy | None,
    until_s: float,
    zone: ZoneInfo,
    hints: Hints,
    notes: list[str],
) -> Channel:
    """`until_s` is the last time in the files, up to which an unchanged value still holds."""
    column, listed = columns[0], Joined.of(columns)
    merged = _without_spacers(listed[np.diff(listed.times_s, append=np.inf) > 0])
    given = len(merged.times_s) > 0 and not np.isnan(merged.lengths_s).any()
    if len(merged.times_s) < 2 - given - column.on_change:
        raise too_short(column.path)
    times_s, step_s, regular = _spacing(merged.times_s, merged.lengths_s if given else None)
    regular &= not column.on_change
    values = merged.values
    if regular and (step_s <= LONGEST_S or not is_power(column.role)):
        values[np.searchsorted(merged.times_s, listed.twins_s(zone, hints.clock, notes))] = np.nan
    if energy is Energy.COUNTER:
        if given:  # the count is that at the end of its row
            times_s = times_s + merged.lengths_s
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
        values = _without_spikes(merged, values, notes)
    kind = {None: "power", Energy.INTERVAL: "energy", Energy.COUNTER: "counter"}[energy]
    kind = kind if is_power(column.role) else "value"
    if _written_negative(column, values):
        values, kind = 0 - values, f"{kind}, written negative"
    return Channel(columns, kind, starts_s, ends_s, values, step_s, regular)


def _without_spacers(merged: Joined) -> Joined:
    """An hourly column beside a finer one is blank in the rows between its own."""
    known = np.flatnonzero(~np.isnan(merged.values))
    if len(known) < _STEADY_ROWS or len(known) > 0.6 * len(merged.values):
        return merged
    apart = np.diff(known)
    spaced = apart.min() > 1 and (apart == apart.min()).mean() > 0.9
    if not spaced or merged.columns[0].on_change:
        return merged
    return replace(merged[known], lengths_s=np.full(len(known), np.nan))


def _without_spikes(merged: Joined, values: Floats, notes: list[str]) -> Floats:
    """A few impossible values are gaps. Many high ones are left for the check on the unit."""
    wild = np.abs(values) > (_SPIKE_KW if is_power(merged.columns[0].role) else _LARGEST)
    if wild.sum() > odd_rows_allowed(len(values)) or (np.abs(values) > 100).mean() > 0.1:
        wild = np.abs(values) > _LARGEST
    if wild.any():
        cause = f"{merged.columns[0].name}: the value is out of range"
        notes.append(merged.excuse(int(wild.argmax()), cause, int(wild.sum())))
    return np.where(wild, np.nan, values) if wild.any() else values


def _written_negative(column: Column, values: Floats) -> bool:
    """Whether a flow that has one direction is written below zero."""
    one_way = column.role in _ONE_WAY or (column.role == LOAD and column.basis is Basis.NAME)
    return one_way and bool(np.nansum(values) < -10 * np.nansum(values.clip(0)))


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
