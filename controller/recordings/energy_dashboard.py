"""A recording from the hourly statistics behind Home Assistant's Energy dashboard."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from math import gcd
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from controller.arrays import Floats
from controller.errors import InputError
from controller.forecast.series import LOAD, SOLAR, VARIABLES, Series
from controller.recordings.cells.daylight_saving import utc_offset_s
from controller.recordings.recording import ColumnUse, Origin, Recording
from controller.tariff.calendar import DAY_S

Ask = Callable[..., Any]  # a command of the WebSocket API, and its fields
NAME = Path("Home Assistant")
MOST_DAYS = 730
_HOUR_S, _DAYS_AT_ONCE = 3600, 183
_SIGNS = {"import": 1, "export": -1, "solar": 1, "discharge": 1, "charge": -1}  # in the load
# By a source's type, the role of each `stat_energy_` key. A battery has totals, or else directions.
_ROLES = {
    "grid": {"from": "import", "to": "export"},
    "solar": {"from": "solar"},
    "battery": dict.fromkeys(("from", "to_home", "to_grid"), "discharge")
    | dict.fromkeys(("to", "from_grid", "from_solar"), "charge"),
}
_AT_REST_KWH = 0.02
_NIGHT_HOURS, _DAWN_SHARE = 20, 0.15  # of the best hours' sun, in the first after a night


def statistics_by_role(preferences: Mapping[str, Any]) -> dict[str, list[str]]:
    """The statistics' ids by role. Grid flows are nested before Home Assistant 2026.3."""
    found: dict[str, list[str]] = {}
    for source in preferences.get("energy_sources", ()):
        roles = _ROLES.get(source.get("type"), {})
        for flow in (source, *source.get("flow_from", ()), *source.get("flow_to", ())):
            for key, role in roles.items():
                if statistic := flow.get(f"stat_energy_{key}"):
                    found.setdefault(role, []).append(statistic)
    return found


def read_dashboard(
    ask: Ask, preferences: Mapping[str, Any], now_s: float, zone: ZoneInfo, most_kw: float
) -> Recording:
    """Up to two years of hourly load and solar. An hour above `most_kw` is left out as a glitch."""
    roles = statistics_by_role(preferences)
    if "import" not in roles:
        raise InputError(f"{NAME}: the Energy dashboard has no grid consumption; add it there")
    end_s = int(now_s) // _HOUR_S * _HOUR_S
    start_s, names = end_s - MOST_DAYS * DAY_S, [n for each in roles.values() for n in each]
    sums = {name: np.full(MOST_DAYS * 24, np.nan) for name in names}
    for name, row_s, total_kwh in _rows(ask, names, start_s, end_s):
        sums[name][(row_s - start_s) // _HOUR_S] = total_kwh
    if empty := [name for name in names if np.isfinite(sums[name]).sum() < 2]:
        raise InputError(
            f"{NAME}: has no statistics for {', '.join(empty)}; see its Energy settings"
        )
    kwh = {
        role: _sum_meters([_hourly_kwh(sums[n], role) for n in each])
        for role, each in roles.items()
    }
    glitches = np.any([hourly > most_kw for hourly in kwh.values()], axis=0)
    load_kw = np.sum([_SIGNS[role] * hourly for role, hourly in kwh.items()], axis=0)
    load_kw[glitches] = np.nan
    if not len(known := np.flatnonzero(np.isfinite(load_kw))):
        raise InputError(f"{NAME}: there is no hour in which all of {', '.join(names)} are known")
    home = np.full((len(load_kw), len(VARIABLES)), np.nan)
    home[:, LOAD] = load_kw
    home[:, SOLAR] = np.where(np.isnan(load_kw), np.nan, kwh.get("solar", 0))
    # Statistics keep to UTC's hours, which some clocks cut in two or four.
    step_s = gcd(_HOUR_S, *(utc_offset_s(end_s - ago * DAY_S, zone) for ago in (0, 183)))
    first_s = start_s + int(known[0]) * _HOUR_S
    home = home[known[0] : known[-1] + 1].repeat(_HOUR_S // step_s, axis=0)
    uses = tuple(
        ColumnUse(name, role, unit="kWh", kind="counter") for role in roles for name in roles[role]
    )
    notes = ["Load is worked out from the Energy dashboard's hours, without any battery's part."]
    if glitches.any():
        notes.append(f"Hours of over {most_kw:g} kWh are left out as glitches: {glitches.sum()}.")
    return Recording(
        path=NAME,
        home=Series(first_s, step_s, home),
        spot=Series(first_s, step_s, np.full(len(home), np.nan)),
        listed=np.ones(len(home), bool),
        origin=Origin(formats={NAME: "statistics"}, uses=uses, grain_s=_HOUR_S, notes=tuple(notes)),
    )


def _rows(ask: Ask, names: list[str], start_s: int, end_s: int) -> Iterator[tuple[str, int, float]]:
    """Each statistic's running total at the end of each hour."""
    for from_s in range(start_s, end_s, _DAYS_AT_ONCE * DAY_S):
        to_s = min(from_s + _DAYS_AT_ONCE * DAY_S, end_s)
        found = ask(
            "recorder/statistics_during_period",
            start_time=datetime.fromtimestamp(from_s, UTC).isoformat(),
            end_time=datetime.fromtimestamp(to_s, UTC).isoformat(),
            statistic_ids=names,
            period="hour",
            types=["sum"],
            units={"energy": "kWh"},
        )
        for name in names:
            for row in found.get(name, ()):
                if row.get("sum") is not None and from_s <= row["start"] / 1000 < to_s:
                    yield name, int(row["start"] / 1000), row["sum"]


def _hourly_kwh(sums: Floats, role: str) -> Floats:
    """Difference a running total. A gap and the hour after it are unknown, unless it was idle."""
    kwh, rows = np.diff(sums, prepend=np.nan), np.flatnonzero(np.isfinite(sums))
    best_kwh = np.nanquantile(kwh, 0.99) if role == "solar" and np.isfinite(kwh).any() else 0.0
    for hole in np.flatnonzero(np.diff(rows) > 1):
        before, after = rows[hole], rows[hole + 1]
        dawn_kwh = _DAWN_SHARE * best_kwh * (after - before <= _NIGHT_HOURS)
        if 0 <= (lump_kwh := sums[after] - sums[before]) <= max(_AT_REST_KWH, dawn_kwh):
            kwh[before + 1 : after], kwh[after] = 0.0, lump_kwh
    return np.where(kwh < -_AT_REST_KWH, np.nan, kwh)


def _sum_meters(meters: Sequence[Floats]) -> Floats:
    """Add up meters. Each counts as zero before its first reading and after its last."""
    known = np.isfinite(meters)
    begun, goes_on = known.cumsum(axis=1) > 0, known[:, ::-1].cumsum(axis=1)[:, ::-1] > 0
    total = np.where(begun & goes_on, meters, 0.0).sum(axis=0)
    return np.where(known.any(axis=0), total, np.nan)
