"""Energy counters: tell them from energy per interval, and convert them to power."""

from zoneinfo import ZoneInfo

import numpy as np

from controller.arrays import Floats
from controller.recordings.cells.daylight_saving import hours_of_day
from controller.recordings.columns import Column, is_power
from controller.recordings.hints import Answer, EnergyKind, Hints, UnclearError
from controller.recordings.power.merging import MergedReadings
from controller.tariff.calendar import DAY_S

_SPREAD_S = 4000  # energy between readings this close is taken as even
_NEGLIGIBLE_KWH = 0.1  # so little that it does not matter when it flowed
_IMPOSSIBLE_KW = 1000
_RESET = 0.9  # a counter that falls below this share of itself has started again
_RESETS_APART_S = 20 * 3600
_MIN_RISES = 6
_LABELS = {EnergyKind.COUNTER: "A running total", EnergyKind.INTERVAL: "Each row's own energy"}


def energy_kinds(
    groups: list[list[Column]], zone: ZoneInfo, hints: Hints
) -> list[EnergyKind | None]:
    """Each group's kind, or None if it is not energy. An unclear one follows its file's others."""
    kinds: dict[int, EnergyKind | None] = {}
    steady, doubtful = set[int](), set[int]()
    for place, group in enumerate(groups):
        if is_power(group[0].role) and str(group[0].unit).endswith("h"):
            kinds[place] = hints.energy or group[0].energy
            # A layout's word is checked, since another table may have the same names.
            by_layout = not hints.energy and not group[0].changes_only
            if kinds[place] is EnergyKind.COUNTER and by_layout:
                merged = MergedReadings.of(group)
                kinds[place] = _guess_kind(merged.times_s, merged.values) or EnergyKind.COUNTER
            elif kinds[place] is None:
                merged = MergedReadings.of(group)
                kinds[place] = _guess_kind(merged.times_s, merged.values)
                if np.fmin.reduce(merged.values) == np.fmax.reduce(merged.values):
                    steady.add(place)
                if kinds[place] is EnergyKind.COUNTER and not _restarts_at_midnight(merged, zone):
                    doubtful.add(place)
    settled: list[EnergyKind | None] = [None] * len(groups)
    for place, kind in kinds.items():
        path = groups[place][0].path
        beside = {k for other, k in kinds.items() if k and groups[other][0].path == path}
        known_kinds = beside or {k for k in kinds.values() if k}
        if place in doubtful and EnergyKind.INTERVAL in beside:
            kind = EnergyKind.INTERVAL  # like a battery's charging, which climbs each day and stops
        elif kind is None and place in steady:
            # Beside a counter it is one at rest. With nothing else to go by, it is a steady flow.
            kind = EnergyKind.COUNTER if EnergyKind.COUNTER in known_kinds else EnergyKind.INTERVAL
        elif kind is None and len(known_kinds) != 1:
            name = groups[place][0].name
            raise UnclearError(
                f"{path}: {name!r} could be a running total or each interval's energy",
                f"What does {name} hold?",
                (Answer(label, Hints(energy=energy)) for energy, label in _LABELS.items()),
            )
        settled[place] = kind or known_kinds.pop()
    return settled


def _restarts_at_midnight(merged: MergedReadings, zone: ZoneInfo) -> bool:
    """Whether a counter's resets fall at the start of a day, or are rare."""
    known = ~np.isnan(merged.values)
    times_s, kwh = _without_dropouts(merged.times_s[known], np.abs(merged.values[known]))
    times_s = times_s[1:][kwh[1:] < kwh[:-1] / 2]
    if len(times_s) <= np.ptp(merged.times_s) / (20 * DAY_S):
        return True
    hours = hours_of_day(times_s, zone)
    # An inverter that sleeps restarts its count on its first row of the day, after a silence.
    woken = times_s - merged.times_s[np.searchsorted(merged.times_s, times_s) - 1] > 2 * 3600
    return bool((woken | (hours >= 23) | (hours <= 2)).mean() > 0.8)


def _guess_kind(times_s: Floats, kwh: Floats) -> EnergyKind | None:
    """A counter rises, and falls at most once a day. None if there is too little to tell."""
    times_s, kwh = _without_dropouts(times_s[~np.isnan(kwh)], kwh[~np.isnan(kwh)])
    if len(kwh) < 2 or (not np.ptp(kwh) and kwh[0] <= 100):
        return None
    kwh = kwh if kwh.max() > 0 else -kwh
    change = np.diff(kwh)
    rises, falls = int((change > 0).sum()), change < -1e-3 * kwh[:-1]
    if np.median(kwh) > 100 and np.median(np.abs(change)) < 0.02 * np.median(kwh):
        return EnergyKind.COUNTER
    often = falls.sum() > 1 and np.median(np.diff(times_s[1:][falls])) < _RESETS_APART_S
    partial = (falls & (kwh[1:] > kwh[:-1] / 2)).sum() > rises / 50
    if often or partial or kwh.min() < 0:
        return EnergyKind.INTERVAL
    return EnergyKind.COUNTER if rises >= _MIN_RISES * max(falls.sum() / 2, 1) else None


def differentiate_counter(
    times_s: Floats, kwh: Floats, until_s: float | None
) -> tuple[Floats, Floats, Floats]:
    """The start, end and mean kW of each interval between readings.

    `until_s` is given for a counter that is listed only when it changes.
    """
    if until_s is not None and until_s > times_s[-1]:
        times_s, kwh = np.append(times_s, until_s), np.append(kwh, kwh[-1])
    sign = -1 if np.nansum(kwh) < 0 else 1
    times_s, kwh = _without_dropouts(times_s[~np.isnan(kwh)], sign * kwh[~np.isnan(kwh)])
    if len(kwh) < 2:
        return np.empty(0), np.empty(0), np.empty(0)
    reset = (kwh[1:] < kwh[:-1] * _RESET) | (np.diff(kwh) < -1)
    # A small dip is noise, and the climb back from it is no energy.
    total = np.maximum.accumulate(np.cumsum(np.append(0, np.where(reset, kwh[1:], np.diff(kwh)))))
    used_kwh, lengths_s = np.diff(total), np.diff(times_s)
    kw = used_kwh / lengths_s * 3600
    unknown = (lengths_s > _SPREAD_S) & (used_kwh > _NEGLIGIBLE_KWH)
    unknown |= (kw > _IMPOSSIBLE_KW) & (used_kwh > 10)  # the meter was replaced
    if until_s is None:
        # What flowed between the last reading and the reset was never written down.
        was_running = np.append(False, used_kwh[:-1] > 0)
        unknown |= reset & ((lengths_s > _SPREAD_S) | ((kwh[1:] == 0) & was_running))
    return times_s[:-1], times_s[1:], np.where(unknown, np.nan, sign * kw)


def _without_dropouts(times_s: Floats, kwh: Floats) -> tuple[Floats, Floats]:
    """Drop the zeros of a sensor that restarted, and then resumed at its earlier count."""
    live = np.flatnonzero(kwh != 0)
    before, after = live[:-1], live[1:]
    # After a true reset, the count would have had to climb all the way back in this time.
    came_back = (kwh[after] >= kwh[before]) & (kwh[after] < 1.5 * kwh[before])
    hours = (times_s[after] - times_s[after - 1]) / 3600
    dropout = (after > before + 1) & came_back & (kwh[after] > 15 * hours)
    kept = np.ones(len(kwh), bool)
    for first, last in zip(before[dropout], after[dropout], strict=True):
        kept[first + 1 : last] = False
    return times_s[kept], kwh[kept]
