"""Adds a recording to the stored history, for the models to learn from.

No grid power is written, so nothing imported can become a peak or a bill.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from math import lcm

import numpy as np

from controller.arrays import Flags
from controller.config.settings import Config
from controller.control.controller import planning_step_s
from controller.control.metering.history import FED, LEAST_COVER, rows_of
from controller.daemon.store import Store
from controller.daemon.store.journal import open_row
from controller.errors import InputError
from controller.forecast.series import LOAD, SOLAR, VARIABLES, Series
from controller.planning.tuning import Tuning
from controller.tariff.calendar import DAY_S
from controller.tariff.tariff import Tariff

_FINEST_S = 300  # no plan has a finer step, and the daemon holds the recent rows in memory
_LONGEST_ROW_S = 3600
_ROWS_AT_ONCE = 2000  # so that a running daemon never waits long for the file


@dataclass(frozen=True)
class Intake:
    """A recording's seconds, by whether they were imported, already stored or unusable."""

    added_s: int
    held_s: int  # the store had a record of it already
    unusable_s: int  # gaps, and impossible readings


def usable(home: Series, feeds: Sequence[Series | None], config: Config, now_s: float) -> Series:
    """The recording's finished rows, with `feeds` appended as the columns in FED.

    A row is NaN unless its load and solar are both plausible.
    """
    power_kw = home.values[:, [LOAD, SOLAR]]
    known = np.isfinite(power_kw).all(axis=1)
    if not known.any():
        raise InputError("has no row with both load and solar, or with import")
    if len(future_s := home.times_s[known & (home.times_s > now_s)]):
        first = datetime.fromtimestamp(future_s[0], config.site.zone)
        raise InputError(
            f"has rows in the future, from {first:%Y-%m-%d %H:%M}, so nothing is imported. Check "
            f"site.timezone and --dates, or leave them out with --end {first:%Y-%m-%d}"
        )
    bound_kw = config.battery.believable_kw
    possible = np.abs(power_kw).max(axis=1, keepdims=True) <= bound_kw
    if possible.sum() < 0.9 * known.sum():
        raise InputError(f"is often over {bound_kw:g} kW; if it is in W or Wh, see --unit")
    span_s, nothing = (home.start_s, home.end_s), replace(home, values=np.empty(0))
    spot, forecast_kw, export_spot = ((feed or nothing).between(*span_s).values for feed in feeds)
    forecast_kw = np.where(np.abs(forecast_kw) <= bound_kw, forecast_kw, np.nan)
    values = np.column_stack([home.values, spot, forecast_kw, export_spot])
    home = _coarse(replace(home, values=np.where(possible, values, np.nan)))
    return home.between(home.start_s, min(home.end_s, int(now_s)))


def add_to(store: Store, home: Series) -> Intake:
    """Fill only the time of which the store has no record, so doing it again changes nothing."""
    added = held = 0
    for start_s in range(home.start_s, home.end_s, _ROWS_AT_ONCE * home.step_s):
        part = home.between(start_s, min(start_s + _ROWS_AT_ONCE * home.step_s, home.end_s))
        known, recorded = np.isfinite(part.values[:, LOAD]), _recorded(store, part)
        fresh = replace(part, values=np.where(recorded[:, None], np.nan, part.values))
        store.add_history(rows_of(fresh, (*VARIABLES, *FED)))
        store.commit()
        added += int((known & ~recorded).sum())
        held += int((known & recorded).sum())
    unusable = len(home.values) - added - held
    return Intake(
        added_s=added * home.step_s, held_s=held * home.step_s, unusable_s=unusable * home.step_s
    )


def recent_days(store: Store, config: Config, now_s: float) -> float:
    """How many days of load a daemon that started now would learn from."""
    tariff = Tariff(config.tariff, config.site.zone)
    step_s = planning_step_s(config, tariff)
    end_s = tariff.calendar.floor_s(now_s, step_s)
    start_s = end_s - Tuning.everyday_days * DAY_S
    load = store.history(start_s, end_s).on_steps(start_s, end_s, step_s, ["load_kw"])
    return float(np.isfinite(load.values).sum()) * step_s / DAY_S


def _coarse(home: Series) -> Series:
    if home.step_s >= _FINEST_S:
        return home
    step_s = lcm(home.step_s, _FINEST_S)
    start_s = home.start_s - home.start_s % step_s // home.step_s * home.step_s
    whole = home.between(start_s, home.end_s + (start_s - home.end_s) % step_s)
    cover = replace(whole, values=np.isfinite(whole.values) * 1.0).coarsened(start_s, step_s)
    means = whole.coarsened(start_s, step_s)
    return replace(means, values=np.where(cover.values >= LEAST_COVER, means.values, np.nan))


def _recorded(store: Store, part: Series) -> Flags:
    """The steps that share any time with a stored row, or with the one that is still open."""
    rows = store.history(part.start_s - _LONGEST_ROW_S, part.end_s)
    spans_s = list(zip(rows.start_s.tolist(), (rows.start_s + rows.length_s).tolist(), strict=True))
    if (row := open_row(store)) is not None:
        spans_s.append((row.start_s, row.end_s))
    recorded = np.zeros(len(part.values), bool)
    for from_s, to_s in spans_s:
        first, last = (
            (from_s - part.start_s) // part.step_s,
            -((part.start_s - to_s) // part.step_s),
        )
        recorded[max(first, 0) : max(last, 0)] = True
    return recorded
