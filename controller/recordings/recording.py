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
    DISCHARGE,
    EXPORT_SPOT,
    FORECAST,
    GRID,
    IMPORT,
    LOAD,
    SOLAR,
    SPOT,
    Basis,
    Source,
    is_power,
    word_for,
)
from controller.recordings.files.opening import read_sources
from controller.recordings.flows.balance import Flows, stitched
from controller.recordings.flows.checks import check_balance
from controller.recordings.flows.leftovers import ask_about
from controller.recordings.flows.open_roles import settle_roles
from controller.recordings.flows.rivals import one_of_each
from controller.recordings.flows.signs import check_signs
from controller.recordings.flows.totals import totals_kwh
from controller.recordings.hints import Hints
from controller.recordings.power.accounts import Account, make_accounts
from controller.recordings.power.channels import Channel, make_channels
from controller.recordings.power.steps import Steps
from controller.recordings.roles.choice import cannot_tell, choose
from controller.recordings.roles.naming import with_roles, with_units

_TOO_MUCH_KW = 100
_TOO_DEAR = 20  # for a kWh, in most currencies
_MOST_NOTES = 20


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
    totals_kwh: Mapping[str, float] = field(default_factory=dict)  # given, or fixed exactly
    grain_s: int = 0  # the longest rows that make up a fair part of the load
    notes: tuple[str, ...] = ()
    hints: Hints = field(default_factory=Hints)


@dataclass(frozen=True)
class Recording:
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


def recording_of(sources: list[Source], zone: ZoneInfo, hints: Hints | None = None) -> Recording:
    """The same from readings that are at hand. A source's path is then only a name for it."""
    hints = hints or Hints()
    columns, unused, unit_notes = choose(sources, hints)
    channels, channel_notes = make_channels(columns, zone, hints)
    steps = Steps.holding(channels, zone)
    accounts, account_notes = make_accounts(channels, steps)
    candidates = settle_roles(accounts, steps.hours_of_day)
    accounts = one_of_each(candidates)
    if any(account.role in (LOAD, IMPORT, GRID) for account in accounts):
        ask_about(unused, accounts, zone)
        check_signs(accounts, steps.hours_of_day)
    elif unknown := [column for column in unused if not column.role or column.likely == LOAD]:
        raise cannot_tell(sources[0].path, unknown)
    notes = [note for source in sources for note in source.notes]
    notes = _at_most(notes + unit_notes + channel_notes + account_notes)
    notes += check_balance(accounts, candidates)
    used = {column.name for account in accounts for column in account.columns}
    # The owner needs no telling of a column that they left out.
    spare = [column for column in unused if column.basis is not Basis.OWNER]
    spare += [channel.column for channel in channels]
    if names := list(dict.fromkeys(column.name for column in spare if column.name not in used)):
        notes.append(f"Not used: {', '.join(names[:10])}{' and more' * (len(names) > 10)}.")
    return _laid_out(sources, accounts, steps, notes, hints)


def read_column(paths: Sequence[Path], name: str, zone: ZoneInfo, hints: Hints) -> Series:
    """One column as though it were the whole load. No other has a say, whatever its role."""
    sources = read_sources(paths, zone, hints)
    columns = [column for source in sources for column in source.columns]
    columns, unit = with_units(with_roles(columns, Hints((f"load={name}",))), hints)
    named = [column for column in columns if column.basis is Basis.OWNER and column.role == LOAD]
    rest = replace(hints, columns=(), units=(unit,) if unit else ())
    return recording_of([replace(sources[0], columns=named)], zone, rest).home


def find_gaps(times_s: Ints, step_s: int, known: Flags) -> list[tuple[int, int]]:
    """The start and end of each run of steps that are not known."""
    edges = np.flatnonzero(np.diff(known, prepend=True, append=True))
    return [(a, b) for a, b in (times_s[0] + edges.reshape(-1, 2) * step_s).tolist()]


def _at_most(notes: list[str]) -> list[str]:
    """A folder may have something to note of each of its files."""
    notes = list(dict.fromkeys(notes))
    if (more := len(notes) - _MOST_NOTES) < 2:
        return notes
    return [*notes[:_MOST_NOTES], f"There are {more} more such notes."]


def _laid_out(
    sources: list[Source], accounts: list[Account], steps: Steps, notes: list[str], hints: Hints
) -> Recording:
    flows = Flows.of(accounts, lambda account: account.mean)
    load_kw, solar_kw, how = flows.completed()
    channels = [channel for account in accounts for channel in account.channels]
    whole = steps.whole(channels)
    _refuse_empty(sources[0].path, accounts, load_kw, solar_kw, whole)
    totals, overlaps = totals_kwh(accounts, flows, steps)
    notes += overlaps + how + _warnings(accounts, load_kw, solar_kw, steps)
    start_s = steps.start_s + whole.start * steps.step_s

    def mean(role: str) -> Floats | None:
        return stitched([account.mean for account in accounts if account.role == role])

    def series(values: Floats | None) -> Series | None:
        return None if values is None else Series(start_s, steps.step_s, values[whole])

    unknown = np.full(steps.count, np.nan)
    given = (load_kw, solar_kw, *map(mean, VARIABLES[2:]))
    home = np.column_stack([unknown if values is None else values for values in given])
    uses = tuple(_use(account, channel) for account in accounts for channel in account.channels)
    formats = {source.path: source.format for source in sources}
    grain_s = max(map(_grain_s, channels))
    return Recording(
        sources[0].path,
        Series(start_s, steps.step_s, home[whole]),
        series(mean(SPOT)) or Series(start_s, steps.step_s, unknown[whole]),
        np.logical_or.reduce([steps.listed(channel) for channel in channels])[whole],
        Origin(formats, uses, totals, grain_s, tuple(dict.fromkeys(notes)), hints),
        series(mean(FORECAST)),
        series(mean(EXPORT_SPOT)),
    )


def _use(account: Account, channel: Channel) -> Use:
    column = channel.column
    turned = account.is_turned(column) != (account.role == DISCHARGE)
    return Use(
        column.name, word_for(account.role), column.unit, channel.kind + ", sign reversed" * turned
    )


def _refuse_empty(
    path: Path,
    accounts: list[Account],
    load_kw: Floats | None,
    solar_kw: Floats | None,
    whole: slice,
) -> None:
    if solar_kw is None:
        raise InputError(f"{path}: has no load, import or solar; give the file that has, as well")
    home_kw = (solar_kw if load_kw is None else np.abs(load_kw) + np.abs(solar_kw))[whole]
    if np.isnan(home_kw).all():
        names = ", ".join(account.names for account in accounts if is_power(account.role))
        raise InputError(
            f"{path}: at no time is there a whole step of {names}; give files of the same dates, "
            "or leave one out with --column ignore=NAME"
        )
    if not np.nansum(np.abs(home_kw)):
        raise InputError(f"{path}: every reading is zero; download a span in which the meter ran")


def _warnings(
    accounts: list[Account], load_kw: Floats | None, solar_kw: Floats | None, steps: Steps
) -> list[str]:
    notes = [
        f"Negative values of {', '.join(c.name for c in account.columns)} are taken as export."
        for account in accounts
        if account.role == GRID and not account.reversed
    ]
    for name, kw in (("load", load_kw), ("solar", solar_kw)):
        if kw is not None and (kw > _TOO_MUCH_KW).sum() > (kw > 0).sum() / 2:
            notes.append(f"The {name} is mostly over {_TOO_MUCH_KW} kW; if it is in W, see --unit.")
    for account in accounts:
        if account.role in (SPOT, EXPORT_SPOT) and (account.mean > _TOO_DEAR).mean() > 0.5:
            notes.append(
                f"{account.names} is read as a price for one kWh; if it is not, see --unit."
            )
    if any(not channel.regular for account in accounts for channel in account.channels):
        notes.append(f"Uneven readings are averaged over {steps.step_s / 60:g}-minute steps.")
    return notes


def _grain_s(channel: Channel) -> int:
    lengths_s = np.sort((channel.ends_s - channel.starts_s)[channel.values > 0])
    if not len(lengths_s) or not is_power(channel.column.role) or channel.column.role == SOLAR:
        return 0
    elapsed_s = lengths_s.cumsum()
    return min(round(lengths_s[np.searchsorted(elapsed_s, 0.8 * elapsed_s[-1])]), 3600)
