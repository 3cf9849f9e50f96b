"""A home's recording: mean load and solar at even steps, from the files that its owner has."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from controller.arrays import Flags, Floats, Ints
from controller.errors import InputError
from controller.forecast.series import VARIABLES, Series
from controller.recordings.columns import (
    PRICE_ROLES,
    ColumnRole,
    SourceFile,
    is_power,
    role_keyword,
)
from controller.recordings.files.format_detection import read_sources
from controller.recordings.flows.ambiguous_roles import resolve_roles
from controller.recordings.flows.balance import PowerBalance, first_known
from controller.recordings.flows.balance_checks import check_balance
from controller.recordings.flows.duplicate_columns import resolve_duplicates
from controller.recordings.flows.sign_convention import check_signs
from controller.recordings.flows.totals import totals_kwh
from controller.recordings.flows.unused_columns import check_unused_columns
from controller.recordings.hints import Hints
from controller.recordings.power.aggregation import MeasuredFlow, aggregate_flows
from controller.recordings.power.channels import Channel, make_channels
from controller.recordings.power.resampling import TimeGrid
from controller.recordings.roles.overrides import apply_column_flags, apply_unit_flags
from controller.recordings.roles.selection import select_columns, unknown_load_error

_TOO_MUCH_KW = 100
_TOO_HIGH_PRICE = 20  # per kWh, in most currencies
_MOST_NOTES = 20


@dataclass(frozen=True)
class ColumnUse:
    """How one column was read, as `inspect` lists it."""

    column: str
    role: str  # as --column spells it
    unit: str | None
    kind: str  # power, energy, counter or value, and whether its sign was reversed


@dataclass(frozen=True)
class Origin:
    """A recording's provenance: what the files held, and what was assumed in reading them."""

    formats: Mapping[Path, str] = field(default_factory=dict)
    uses: tuple[ColumnUse, ...] = ()
    totals_kwh: Mapping[str, float] = field(default_factory=dict)  # given, or fixed exactly
    grain_s: int = 0  # the longest rows that make up a fair part of the load
    notes: tuple[str, ...] = ()
    hints: Hints = field(default_factory=Hints)


@dataclass(frozen=True)
class Recording:
    """A home's history on even steps: mean power in kW, and prices per kWh. NaN is a gap."""

    path: Path
    home: Series  # columns as in VARIABLES
    spot: Series
    listed: Flags  # whether the file has a row for the step
    origin: Origin = Origin()
    solar_forecast: Series | None = None  # as it stood at the start of each row's day
    export_spot: Series | None = None  # where exports have a price of their own


def read_recording(
    path: Path | Sequence[Path], zone: ZoneInfo, hints: Hints | None = None
) -> Recording:
    """Read files, folders or patterns as one. Timestamps without an offset are taken in `zone`.

    Raises `UnclearError` where the owner's answer would settle how to read them.
    """
    paths = [path] if isinstance(path, Path) else path
    return recording_of(read_sources(paths, zone, hints or Hints()), zone, hints)


def recording_of(
    sources: list[SourceFile], zone: ZoneInfo, hints: Hints | None = None
) -> Recording:
    """Stages 3 to 5, on columns that are already in memory. Paths serve only in messages."""
    hints = hints or Hints()
    columns, unused, unit_notes = select_columns(sources, hints)
    channels, channel_notes = make_channels(columns, zone, hints)
    steps = TimeGrid.covering(channels, zone)
    flows, flow_notes = aggregate_flows(channels, steps)
    candidates = resolve_roles(flows, steps.hours_of_day)
    flows = resolve_duplicates(candidates)
    if any(flow.role in (ColumnRole.LOAD, ColumnRole.IMPORT, ColumnRole.GRID) for flow in flows):
        check_unused_columns(unused, flows, zone)
        check_signs(flows, steps.hours_of_day)
    elif unknown := [c for c in unused if not c.role or c.likely_role == ColumnRole.LOAD]:
        raise unknown_load_error(sources[0].path, unknown)
    notes = [note for source in sources for note in source.notes]
    notes = _limit_notes(notes + unit_notes + channel_notes + flow_notes)
    notes += check_balance(flows, candidates)
    used = {column.name for flow in flows for column in flow.columns}
    # A column that the owner left out needs no note.
    left_out = [column for column in unused if not column.is_overridden]
    left_out += [channel.column for channel in channels]
    if names := list(dict.fromkeys(column.name for column in left_out if column.name not in used)):
        notes.append(f"Not used: {', '.join(names[:10])}{' and more' * (len(names) > 10)}.")
    return _assemble(sources, flows, steps, notes, hints)


def read_column(paths: Sequence[Path], name: str, zone: ZoneInfo, hints: Hints) -> Series:
    """Read one column as though it were the whole load, ignoring all the others."""
    sources = read_sources(paths, zone, hints)
    columns = [column for source in sources for column in source.columns]
    columns, unit = apply_unit_flags(apply_column_flags(columns, Hints((f"load={name}",))), hints)
    named = [
        column for column in columns if column.is_overridden and column.role == ColumnRole.LOAD
    ]
    rest = replace(hints, columns=(), units=(unit,) if unit else ())
    return recording_of([replace(sources[0], columns=named)], zone, rest).home


def find_gaps(times_s: Ints, step_s: int, known: Flags) -> list[tuple[int, int]]:
    """The start and end of each run of steps that are not known."""
    edges = np.flatnonzero(np.diff(known, prepend=True, append=True))
    return [(a, b) for a, b in (times_s[0] + edges.reshape(-1, 2) * step_s).tolist()]


def _limit_notes(notes: list[str]) -> list[str]:
    """Drop repeats and cap the number, since a folder may have a note for each of its files."""
    notes = list(dict.fromkeys(notes))
    if (more := len(notes) - _MOST_NOTES) < 2:
        return notes
    return [*notes[:_MOST_NOTES], f"There are {more} more such notes."]


def _assemble(
    sources: list[SourceFile],
    flows: list[MeasuredFlow],
    steps: TimeGrid,
    notes: list[str],
    hints: Hints,
) -> Recording:
    balance = PowerBalance.of(flows, lambda flow: flow.mean)
    load_kw, solar_kw, how = balance.load_and_solar()
    channels = [channel for flow in flows for channel in flow.channels]
    whole = steps.complete_steps(channels)
    _refuse_empty(sources[0].path, flows, load_kw, solar_kw, whole)
    totals, overlaps = totals_kwh(flows, balance, steps)
    notes += overlaps + how + _warnings(flows, load_kw, solar_kw, steps)
    start_s = steps.start_s + whole.start * steps.step_s

    def mean(role: ColumnRole) -> Floats | None:
        return first_known([flow.mean for flow in flows if flow.role == role])

    def series(values: Floats | None) -> Series | None:
        return None if values is None else Series(start_s, steps.step_s, values[whole])

    unknown = np.full(steps.count, np.nan)
    given = (load_kw, solar_kw, *(mean(ColumnRole(name)) for name in VARIABLES[2:]))
    home = np.column_stack([unknown if values is None else values for values in given])
    origin = Origin(
        formats={source.path: source.format for source in sources},
        uses=tuple(_column_use(flow, channel) for flow in flows for channel in flow.channels),
        totals_kwh=totals,
        grain_s=max(map(_grain_s, channels)),
        notes=tuple(dict.fromkeys(notes)),
        hints=hints,
    )
    return Recording(
        path=sources[0].path,
        home=Series(start_s, steps.step_s, home[whole]),
        spot=series(mean(ColumnRole.SPOT)) or Series(start_s, steps.step_s, unknown[whole]),
        listed=np.logical_or.reduce([steps.has_rows(channel) for channel in channels])[whole],
        origin=origin,
        solar_forecast=series(mean(ColumnRole.FORECAST)),
        export_spot=series(mean(ColumnRole.EXPORT_SPOT)),
    )


def _column_use(flow: MeasuredFlow, channel: Channel) -> ColumnUse:
    column = channel.column
    flipped = flow.is_reversed(column) != (flow.role == ColumnRole.DISCHARGE)
    kind = channel.kind + ", sign reversed" * flipped
    return ColumnUse(column=column.name, role=role_keyword(flow.role), unit=column.unit, kind=kind)


def _refuse_empty(
    path: Path,
    flows: list[MeasuredFlow],
    load_kw: Floats | None,
    solar_kw: Floats | None,
    whole: slice,
) -> None:
    if solar_kw is None:
        raise InputError(f"{path}: has no load, import or solar; give the file that has, as well")
    home_kw = (solar_kw if load_kw is None else np.abs(load_kw) + np.abs(solar_kw))[whole]
    if np.isnan(home_kw).all():
        names = ", ".join(flow.names for flow in flows if is_power(flow.role))
        raise InputError(
            f"{path}: at no time is there a whole step of {names}; give files of the same dates, "
            "or leave one out with --column ignore=NAME"
        )
    if not np.nansum(np.abs(home_kw)):
        raise InputError(f"{path}: every reading is zero; download a span in which the meter ran")


def _warnings(
    flows: list[MeasuredFlow], load_kw: Floats | None, solar_kw: Floats | None, steps: TimeGrid
) -> list[str]:
    notes = [
        f"Negative values of {', '.join(c.name for c in flow.columns)} are taken as export."
        for flow in flows
        if flow.role == ColumnRole.GRID and not flow.reversed
    ]
    for name, kw in (("load", load_kw), ("solar", solar_kw)):
        if kw is not None and (kw > _TOO_MUCH_KW).sum() > (kw > 0).sum() / 2:
            notes.append(f"The {name} is mostly over {_TOO_MUCH_KW} kW; if it is in W, see --unit.")
    for flow in flows:
        if flow.role in PRICE_ROLES and (flow.mean > _TOO_HIGH_PRICE).mean() > 0.5:
            notes.append(f"{flow.names} is read as a price for one kWh; if it is not, see --unit.")
    if any(not channel.regular for flow in flows for channel in flow.channels):
        notes.append(f"Uneven readings are averaged over {steps.step_s / 60:g}-minute steps.")
    return notes


def _grain_s(channel: Channel) -> int:
    """The row length, in seconds, that covers 80 % of the time in which a load channel flows."""
    lengths_s = np.sort((channel.ends_s - channel.starts_s)[channel.values > 0])
    role = channel.column.role
    if not len(lengths_s) or not is_power(role) or role == ColumnRole.SOLAR:
        return 0
    elapsed_s = lengths_s.cumsum()
    return min(round(lengths_s[np.searchsorted(elapsed_s, 0.8 * elapsed_s[-1])]), 3600)
