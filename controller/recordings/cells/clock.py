"""From a wall clock to UTC, through the skipped hour and the repeated one."""

from datetime import datetime, timedelta, tzinfo

import numpy as np

from controller.arrays import Flags, Floats, Ints
from controller.recordings.cells.stamps import Wall
from controller.tariff.calendar import DAY_S


def passes(wall: Wall, zone: tzinfo) -> Floats:
    """The first and the last instant at which the clock showed each time.

    They differ in the repeated hour, and come in the wrong order in the skipped one.
    """
    offsets_s = np.stack([wall.offset_s, wall.offset_s])
    local = np.flatnonzero(np.isnan(wall.offset_s))
    days, day_of = np.unique(wall.clock_s[local] // DAY_S, return_inverse=True)
    ends = np.array(
        [[_shift_s(zone, (day + end) * DAY_S, end) for day in days.tolist()] for end in (0, 1)]
    )
    offsets_s[:, local] = ends[0][day_of]
    for place in local[(ends[0] != ends[1])[day_of]].tolist():
        offsets_s[:, place] = [_shift_s(zone, wall.clock_s[place], fold) for fold in (0, 1)]
    return wall.clock_s - offsets_s


def _shift_s(zone: tzinfo, clock_s: float, fold: int) -> float:
    moment = datetime(1970, 1, 1, tzinfo=zone) + timedelta(seconds=clock_s)
    return (moment.replace(fold=fold).utcoffset() or timedelta()).total_seconds()


def instants_s(both_s: Floats, values: Floats) -> Floats:
    """Each reading's instant, or NaN for one in the skipped hour that has no place."""
    first_s, last_s = both_s
    skipped = first_s > last_s
    times_s = np.where(skipped, np.nan, first_s)
    for rows in _nights(first_s, np.flatnonzero(skipped)):
        # Some utilities stay on the old clock for an hour, or take up the new one an hour early.
        for moved_s in (first_s[rows], last_s[rows]):
            near_s = np.abs(times_s - moved_s.mean()) - np.ptp(moved_s) / 2
            if not (near_s <= 0).any() and (near_s <= 3600).any():
                times_s[rows] = moved_s
                break
    repeated = np.flatnonzero(first_s < last_s)
    if np.sign(np.diff(first_s)).sum() < 0:
        repeated = repeated[::-1]  # the file has the newest row first
    for rows in _nights(first_s, repeated):
        second = rows[_in_second_pass(first_s[rows], values[rows])]
        times_s[second] = last_s[second]
    return times_s


def _nights(times_s: Floats, rows: Ints) -> list[Ints]:
    """Rows near changes of the clock, by the change."""
    nights = np.round((times_s[rows] - times_s[rows[:1]]) / (30 * DAY_S))
    return [rows[nights == night] for night in np.unique(nights)]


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


def hours_of_day(times_s: Floats, zone: tzinfo) -> Floats:
    """Near enough to tell night from day: the whole span is on its first day's clock."""
    return (times_s + utc_offset_s(times_s[0], zone)) % DAY_S / 3600


def utc_offset_s(time_s: float, zone: tzinfo) -> int:
    return int((datetime.fromtimestamp(time_s, zone).utcoffset() or timedelta()).total_seconds())
