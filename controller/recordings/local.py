"""From a wall clock to UTC, through the skipped hour and the repeated one."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from controller.arrays import Flags, Floats
from controller.recordings.stamps import BadCell, Wall
from controller.tariff.calendar import DAY_S


def passes(wall: Wall, zone: ZoneInfo) -> Floats:
    """The first and the last instant at which the clock showed each time.

    They differ in the repeated hour, and come in the wrong order in the skipped one.
    """
    offsets_s = np.stack([wall.offset_s, wall.offset_s])
    local = np.flatnonzero(np.isnan(wall.offset_s))
    days, day_of = np.unique(wall.clock_s[local] // DAY_S, return_inverse=True)
    ends = np.array(
        [[_offset_s(zone, (day + end) * DAY_S, end) for day in days.tolist()] for end in (0, 1)]
    )
    offsets_s[:, local] = ends[0][day_of]
    for place in local[(ends[0] != ends[1])[day_of]].tolist():
        offsets_s[:, place] = [_offset_s(zone, wall.clock_s[place], fold) for fold in (0, 1)]
    return wall.clock_s - offsets_s


def _offset_s(zone: ZoneInfo, clock_s: float, fold: int) -> float:
    moment = datetime(1970, 1, 1, tzinfo=zone) + timedelta(seconds=clock_s)
    return (moment.replace(fold=fold).utcoffset() or timedelta()).total_seconds()


def instants_s(both_s: Floats, values: Floats, zone: ZoneInfo) -> Floats:
    """Each reading's instant. NaN for an empty row that only pads out the skipped hour."""
    first_s, last_s = both_s
    skipped = first_s > last_s
    if (wrong := skipped & (np.nan_to_num(values) != 0)).any():
        raise BadCell(
            int(wrong.argmax()),
            f"the clock skipped this time in {zone}; check the time zone, "
            "or add --stamps end if each time ends its interval",
        )
    times_s = np.where(skipped, np.nan, first_s)
    repeated = np.flatnonzero(first_s < last_s)
    if np.sign(np.diff(first_s)).sum() < 0:
        repeated = repeated[::-1]  # the file has the newest row first
    nights = np.round(first_s[repeated] / (30 * DAY_S) - first_s[repeated[:1]] / (30 * DAY_S))
    for night in np.unique(nights):
        rows = repeated[nights == night]
        second = rows[_in_second_pass(first_s[rows], values[rows])]
        times_s[second] = last_s[second]
    return times_s


def _in_second_pass(clock_s: Floats, values: Floats) -> Flags:
    steps_back = np.diff(clock_s, prepend=clock_s[0]) < 0
    if steps_back.sum() == 1:
        return steps_back.cumsum() > 0
    # Sorted by the clock, or not at all: a time's second value belongs to the second pass.
    second = np.zeros(len(clock_s), bool)
    for time_s in np.unique(clock_s):
        twins = np.flatnonzero(clock_s == time_s)
        differs = ~np.isclose(values[twins], values[twins[0]], equal_nan=True)
        second[twins] = differs if differs.any() else np.arange(len(twins)) % 2
    return second
