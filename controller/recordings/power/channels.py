"""Turn readings of power, energy or a counter into mean power over intervals."""

from dataclasses import dataclass, replace
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from controller.arrays import Floats
from controller.errors import InputError
from controller.recordings.bad_rows import max_bad_rows, too_few_rows
from controller.recordings.columns import (
    BATTERY_DIRECTIONS,
    Column,
    ColumnRole,
    RoleSource,
    is_power,
)
from controller.recordings.hints import EnergyKind, Hints
from controller.recordings.power.counters import differentiate_counter, energy_kinds
from controller.recordings.power.merging import MergedReadings, group_across_files
from controller.tariff.calendar import DAY_S

LONGEST_S = 4000  # an hour, and some jitter
_LARGEST, _SPIKE_KW = 1e6, 1e3
_STEADY_ROWS = 12
_HOLD_S, _HOLD_ON_CHANGE_S = 300, 3 * 3600
_ONE_WAY = (ColumnRole.SOLAR, ColumnRole.PRODUCTION, ColumnRole.EXPORT, *BATTERY_DIRECTIONS)


@dataclass(frozen=True, eq=False)
class Channel:
    """One column across all files, as mean kW (or a price) over sorted, disjoint intervals."""

    columns: list[Column]  # one from each file
    kind: str  # power, energy, counter or value
    starts_s: Floats
    ends_s: Floats
    values: Floats
    step_s: float  # the usual spacing
    regular: bool  # whether the readings keep to that spacing

    @property
    def column(self) -> Column:
        return self.columns[0]

    @property
    def paths(self) -> set[Path]:
        return {column.path for column in self.columns}


def make_channels(
    columns: list[Column], zone: ZoneInfo, hints: Hints
) -> tuple[list[Channel], list[str]]:
    """A channel for each column that has values, merged across files; and notes."""
    groups, notes = group_across_files(columns)
    last_s: dict[object, float] = {}
    for column in (column for column in columns if column.changes_only):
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
    return channel.step_s > LONGEST_S and is_power(column.role) and not column.changes_only


def _channel(
    columns: list[Column],
    energy: EnergyKind | None,
    until_s: float,
    zone: ZoneInfo,
    hints: Hints,
    notes: list[str],
) -> Channel:
    """`until_s` is the last time in the files, up to which an unchanged value still holds."""
    column, every = columns[0], MergedReadings.of(columns)
    merged = _without_padding_rows(every[np.diff(every.times_s, append=np.inf) > 0])
    given = len(merged.times_s) > 0 and not np.isnan(merged.lengths_s).any()
    if len(merged.times_s) < 2 - given - column.changes_only:
        raise too_few_rows(column.path)
    times_s, step_s, regular = _spacing(merged.times_s, merged.lengths_s if given else None)
    regular &= not column.changes_only
    values = merged.values
    if regular and (step_s <= LONGEST_S or not is_power(column.role)):
        conflicts_s = every.conflicting_times_s(zone, hints.clock, notes)
        values[np.searchsorted(merged.times_s, conflicts_s)] = np.nan
    if energy is EnergyKind.COUNTER:
        if given:  # the count is that at the end of its row
            times_s = times_s + merged.lengths_s
        held_until_s = until_s if column.changes_only else None
        starts_s, ends_s, values = differentiate_counter(times_s, values, held_until_s)
    else:
        if given:
            lengths_s = np.minimum(merged.lengths_s, np.diff(times_s, append=np.inf))
        elif column.changes_only:
            # Solar rests at zero all night, but a steady load means a dead sensor.
            hold_s = np.where(values == 0, DAY_S, _HOLD_ON_CHANGE_S)
            lengths_s = np.minimum(np.diff(times_s, append=until_s), hold_s)
        elif column.timestamps_end:
            lengths_s = _lengths_s(-times_s[::-1], step_s, regular)[::-1]
        else:
            lengths_s = _lengths_s(times_s, step_s, regular)
        starts_s = times_s - lengths_s * column.timestamps_end
        ends_s = starts_s + lengths_s
        if energy:
            values = values / np.maximum(lengths_s, 1e-3) * 3600
        values = _without_spikes(merged, values, notes)
    kind = {None: "power", EnergyKind.INTERVAL: "energy", EnergyKind.COUNTER: "counter"}[energy]
    kind = kind if is_power(column.role) else "value"
    if _written_negative(column, values):
        values, kind = 0 - values, f"{kind}, written negative"
    return Channel(columns, kind, starts_s, ends_s, values, step_s=step_s, regular=regular)


def _without_padding_rows(merged: MergedReadings) -> MergedReadings:
    """Drop the blank rows that pad an hourly column to the rows of a finer one beside it."""
    known = np.flatnonzero(~np.isnan(merged.values))
    if len(known) < _STEADY_ROWS or len(known) > 0.6 * len(merged.values):
        return merged
    apart = np.diff(known)
    spaced = apart.min() > 1 and (apart == apart.min()).mean() > 0.9
    if not spaced or merged.columns[0].changes_only:
        return merged
    return replace(merged[known], lengths_s=np.full(len(known), np.nan))


def _without_spikes(merged: MergedReadings, values: Floats, notes: list[str]) -> Floats:
    """Turn a few impossible values into gaps. Many high ones are left to the check of the unit."""
    spikes = np.abs(values) > (_SPIKE_KW if is_power(merged.columns[0].role) else _LARGEST)
    if spikes.sum() > max_bad_rows(len(values)) or (np.abs(values) > 100).mean() > 0.1:
        spikes = np.abs(values) > _LARGEST
    if spikes.any():
        cause = f"{merged.columns[0].name}: the value is out of range"
        notes.append(merged.tolerate_bad_rows(int(spikes.argmax()), cause, int(spikes.sum())))
    return np.where(spikes, np.nan, values) if spikes.any() else values


def _written_negative(column: Column, values: Floats) -> bool:
    """Whether a flow that has one direction is written below zero."""
    guessed_load = column.role == ColumnRole.LOAD and column.role_source is RoleSource.NAME
    one_way = column.role in _ONE_WAY or guessed_load
    return one_way and bool(np.nansum(values) < -10 * np.nansum(values.clip(0)))


def _spacing(times_s: Floats, lengths_s: Floats | None) -> tuple[Floats, float, bool]:
    """The times with jitter removed, their usual spacing, and whether they keep to it."""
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
    """How long each reading holds. Any time left before the next reading is a gap."""
    gaps_s = np.diff(times_s, append=np.inf)
    if not regular:
        return np.where(gaps_s <= max(_HOLD_S, 2.5 * step_s), gaps_s, step_s)
    # A meter may change its interval: a long run of one spacing is not a run of gaps.
    run = np.cumsum(np.concatenate([[False], gaps_s[1:] != gaps_s[:-1]]))
    steady = (np.bincount(run)[run] >= _STEADY_ROWS) & (gaps_s <= 3600)
    latest = np.maximum.accumulate(np.where(steady, np.arange(len(run)), -1))
    return np.minimum(gaps_s, np.where(latest < 0, step_s, gaps_s[latest]))
