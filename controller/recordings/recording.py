"""A home's recording: mean load and solar at even steps, from the files that its owner has."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from controller.arrays import Flags, Floats, Ints
from controller.errors import InputError
from controller.forecast.series import VARIABLES, Series
from controller.recordings.channels import Channel, energy_kinds, make_channel
from controller.recordings.columns import (
    BATTERY,
    EXPORT,
    EXPORT_SPOT,
    FORECAST,
    GRID,
    IMPORT,
    LOAD,
    SOLAR,
    SPOT,
    Column,
)
from controller.recordings.files import read_source
from controller.recordings.hints import Hints
from controller.recordings.names import key
from controller.recordings.nights import asleep
from controller.recordings.roles import adds_up, choose, is_power
from controller.recordings.steps import Steps

_TOO_MUCH_KW = 100


@dataclass(frozen=True)
class Use:
    """How one column was read."""

    column: str
    role: str
    unit: str | None
    kind: str


@dataclass(frozen=True)
class Origin:
    """What the files held, and what was assumed in reading them."""

    formats: Mapping[Path, str] = field(default_factory=dict)
    uses: tuple[Use, ...] = ()
    totals_kwh: Mapping[str, float] = field(default_factory=dict)  # only what the files give
    grain_s: int = 0  # the longest rows that make up a fair part of the load
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Recording:
    path: Path
    home: Series  # columns as in VARIABLES
    spot: Series
    listed: Flags  # whether the file has a row for the step
    origin: Origin = Origin()
    solar_forecast: Series | None = None  # as it stood at the start of each row's day
    export_spot: Series | None = None


def read_recording(
    path: Path | Sequence[Path], zone: ZoneInfo, hints: Hints | None = None
) -> Recording:
    """Read one file or several. Timestamps without an offset are taken in `zone`."""
    paths = [path] if isinstance(path, Path) else list(dict.fromkeys(path))
    channels, formats, notes = _read_channels(paths, zone, hints or Hints())
    steps = Steps.holding(channels, zone)
    means, totals_kwh = _by_role(channels, steps, notes)
    notes += _complete(means)
    if any(not channel.regular for channel in channels):
        notes.append(f"Uneven readings are averaged over {steps.step_s / 60:g}-minute steps.")
    unknown = np.full(steps.count, np.nan)
    home = np.column_stack([means.get(name, unknown) for name in VARIABLES])
    uses = (
        Use(c.column.name, str(c.column.role).rpartition("_")[0], c.column.unit, c.kind)
        for c in channels
    )
    grain_s = max(map(_grain_s, channels))
    whole = steps.whole(channels)
    start_s = steps.start_s + whole.start * steps.step_s
    return Recording(
        paths[0],
        Series(start_s, steps.step_s, home[whole]),
        Series(start_s, steps.step_s, means.get(SPOT, unknown)[whole]),
        np.logical_or.reduce([steps.listed(channel) for channel in channels])[whole],
        Origin(formats, tuple(uses), totals_kwh, grain_s, tuple(dict.fromkeys(notes))),
        Series(start_s, steps.step_s, means[FORECAST][whole]) if FORECAST in means else None,
        Series(start_s, steps.step_s, means[EXPORT_SPOT][whole]) if EXPORT_SPOT in means else None,
    )


def find_gaps(times_s: Ints, step_s: int, known: Flags) -> list[tuple[int, int]]:
    """The start and end of each run of steps that are not known."""
    edges = np.flatnonzero(np.diff(known, prepend=True, append=True))
    return [(a, b) for a, b in (times_s[0] + edges.reshape(-1, 2) * step_s).tolist()]


def _read_channels(
    paths: list[Path], zone: ZoneInfo, hints: Hints
) -> tuple[list[Channel], dict[Path, str], list[str]]:
    sources = [read_source(path, zone, hints) for path in paths]
    used, unused = choose(sources, hints)
    filled = {key(c.name) for c in used if not np.isnan(c.read().values).all()}
    empty = [column for column in used if key(column.name) not in filled]
    if not filled:
        raise InputError(f"{empty[0].path}: {empty[0].name!r} has no values")
    # A column is joined across files before anything else, so that a counter loses no interval.
    joined: dict[tuple[object, ...], list[Column]] = {}
    for column in (column for column in used if column not in empty):
        identity = column.role, key(column.name), str(column.unit).endswith("h"), column.stamps_end
        joined.setdefault(identity, []).append(column)
    groups = list(joined.values())
    last_s = dict.fromkeys(paths, 0.0)
    for column in (column for column in used if column.on_change):
        last_s[column.path] = np.fmax.reduce(column.read().times_s, initial=last_s[column.path])
    channels = [
        make_channel(group, kind, max(last_s[column.path] for column in group))
        for group, kind in zip(groups, energy_kinds(groups, hints), strict=True)
    ]
    notes = [note for source in sources for note in source.notes]
    notes += [f"{column.name} has no values." for column in empty]
    if names := list(dict.fromkeys(column.name for column in unused)):
        notes.append(f"Not used: {', '.join(names[:10])}{' and more' * (len(names) > 10)}.")
    return channels, {source.path: source.format for source in sources}, notes


def _by_role(
    channels: list[Channel], steps: Steps, notes: list[str]
) -> tuple[dict[str, Floats], dict[str, float]]:
    """Each role's means and its total. A signed meter counts as import and export."""
    accounts: dict[str, list[tuple[Column, Floats, Floats]]] = {}
    has_export = any(channel.column.role == EXPORT for channel in channels)
    for channel in channels:
        column, values = channel.column, channel.values
        parts = {str(column.role): values}
        if column.role == GRID or (column.role == IMPORT and not has_export and (values < 0).any()):
            parts = {IMPORT: values.clip(0), EXPORT: (0 - values).clip(0)}
            notes.append(f"Negative values of {column.name} are taken as export.")
        for role, part in parts.items():
            mean, amount = steps.means(channel, part)
            if role == SOLAR and column.on_change and (night := asleep(mean, steps.step_s)).any():
                mean[night] = amount[night] * 3600 / steps.step_s
                notes.append(
                    f"{column.name} has no reading for {night.sum() * steps.step_s / 3600:,.1f} "
                    "hours of night, which count as no sun. Its gaps by day are still gaps."
                )
            for other, other_mean, other_amount in accounts.setdefault(role, []):
                if adds_up(column, other):
                    other_mean += mean
                    other_amount += amount
                    break
            else:
                accounts[role].append((column, mean, amount))
    means, totals_kwh = {}, {}
    for role, ((first, mean, amount), *later) in accounts.items():
        for column, other_mean, other_amount in later:
            open_ = np.isnan(mean) & ~np.isnan(other_mean)
            if (~open_ & ~np.isnan(other_mean)).any():
                notes.append(f"Where {column.path} overlaps {first.path}, the latter is used.")
            mean[open_], amount[open_] = other_mean[open_], other_amount[open_]
        means[role] = mean
        if role in (LOAD, SOLAR, IMPORT, EXPORT):
            totals_kwh[f"{role}h"] = float(amount.sum())
    return means, totals_kwh


def _complete(means: dict[str, Floats]) -> list[str]:
    """Work out whichever of load and solar the files lack, and say how."""
    notes = []
    net_kw = None
    if IMPORT in means:
        net_kw = means[IMPORT] - means.get(EXPORT, 0.0) - means.get(BATTERY, 0.0)
    if LOAD in means and SOLAR not in means:
        if net_kw is not None and (means.get(EXPORT, np.zeros(1)) > 0).any():
            means[SOLAR] = (means[LOAD] - net_kw).clip(0)
            notes.append("Solar is worked out as load, less import, plus export.")
        else:
            means[SOLAR] = np.zeros_like(means[LOAD])
            notes.append("There is no solar column, so the home is taken to have no solar.")
    elif LOAD not in means and net_kw is not None:
        if SOLAR in means:
            means[LOAD] = net_kw + means[SOLAR]
            notes.append("Load is worked out as import, less export, plus solar.")
            if EXPORT not in means:
                notes.append("There is no export column, so all solar counts as used at home.")
        else:
            means[LOAD], means[SOLAR] = net_kw.clip(0), (0 - net_kw).clip(0)
            notes.append(
                "Only the meter is known, so net import stands for load and net export for solar. "
                "A battery that was already there is hidden in them."
            )
    for role in (LOAD, SOLAR):
        kw = means.get(role, np.empty(0))
        if (kw > _TOO_MUCH_KW).sum() > (kw > 0).sum() / 2:
            name = role.removesuffix("_kw")
            notes.append(f"The {name} is mostly over {_TOO_MUCH_KW} kW; if it is in W, see --unit.")
    return notes


def _grain_s(channel: Channel) -> int:
    lengths_s = np.sort((channel.ends_s - channel.starts_s)[channel.values > 0])
    if not len(lengths_s) or not is_power(channel.column.role) or channel.column.role == SOLAR:
        return 0
    elapsed_s = lengths_s.cumsum()
    return min(round(lengths_s[np.searchsorted(elapsed_s, 0.8 * elapsed_s[-1])]), 3600)
