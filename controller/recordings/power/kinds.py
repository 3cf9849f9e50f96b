"""Decide, for a file's columns of energy together, which are counters."""

from zoneinfo import ZoneInfo

import numpy as np

from controller.recordings.cells.clock import hours_of_day
from controller.recordings.columns import Column, is_power
from controller.recordings.hints import Answer, Energy, Hints, UnclearError
from controller.recordings.power.counters import looks_like, restarts_s
from controller.recordings.power.joining import Joined
from controller.tariff.calendar import DAY_S

_LABELS = {Energy.COUNTER: "A running total", Energy.INTERVAL: "Each row's own energy"}


def energy_kinds(groups: list[list[Column]], zone: ZoneInfo, hints: Hints) -> list[Energy | None]:
    """None for a column that is not of energy. One that cannot tell follows the others."""
    kinds: dict[int, Energy | None] = {}
    steady, doubtful = set[int](), set[int]()
    for place, group in enumerate(groups):
        if is_power(group[0].role) and str(group[0].unit).endswith("h"):
            kinds[place] = hints.energy or group[0].energy
            if kinds[place] is Energy.COUNTER and not hints.energy and not group[0].on_change:
                joined = Joined.of(group)  # another table may have borrowed a layout's names
                kinds[place] = looks_like(joined.times_s, joined.values) or Energy.COUNTER
            elif kinds[place] is None:
                joined = Joined.of(group)
                kinds[place] = looks_like(joined.times_s, joined.values)
                if np.fmin.reduce(joined.values) == np.fmax.reduce(joined.values):
                    steady.add(place)
                if kinds[place] is Energy.COUNTER and not _restarts_at_midnight(joined, zone):
                    doubtful.add(place)
    settled: list[Energy | None] = [None] * len(groups)
    for place, kind in kinds.items():
        path = groups[place][0].path
        beside = {k for other, k in kinds.items() if k and groups[other][0].path == path}
        told = beside or {k for k in kinds.values() if k}
        if place in doubtful and Energy.INTERVAL in beside:
            kind = Energy.INTERVAL  # like a battery's charging, which climbs each day and stops
        elif kind is None and place in steady:
            # Beside a counter it is one at rest. With nothing else to go by, it is a steady flow.
            kind = Energy.COUNTER if Energy.COUNTER in told else Energy.INTERVAL
        elif kind is None and len(told) != 1:
            name = groups[place][0].name
            raise UnclearError(
                f"{path}: {name!r} could be a running total or each interval's energy",
                f"What does {name} hold?",
                (Answer(label, Hints(energy=energy)) for energy, label in _LABELS.items()),
            )
        settled[place] = kind or told.pop()
    return settled


def _restarts_at_midnight(joined: Joined, zone: ZoneInfo) -> bool:
    """True too of one that hardly ever restarts."""
    times_s = restarts_s(joined.times_s, joined.values)
    if len(times_s) <= np.ptp(joined.times_s) / (20 * DAY_S):
        return True
    hours = hours_of_day(times_s, zone)
    # An inverter that sleeps restarts its count on its first row of the day, after a silence.
    woken = times_s - joined.times_s[np.searchsorted(joined.times_s, times_s) - 1] > 2 * 3600
    return bool((woken | (hours >= 23) | (hours <= 2)).mean() > 0.8)
