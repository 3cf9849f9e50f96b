"""Convert wall-clock times to UTC, through the skipped and the repeated hour of daylight saving."""

from datetime import datetime, timedelta, tzinfo

import numpy as np

from controller.arrays import Flags, Floats, Ints
from controller.recordings.cells.timestamps import WallTimes
from controller.tariff.calendar import DAY_S


def candidate_instants(wall: WallTimes, zone: tzinfo) -> Floats:
    """The first and the last Unix time at which the clock showed each time, as two rows.

    They differ in the repeated hour, and come in the wrong order in the skipped one.
    """
    offsets_s = np.stack([wall.offset_s, wall.offset_s])
    local = np.flatnonzero(np.isnan(wall.offset_s))
    days, day_of = np.unique(wall.clock_s[local] // DAY_S, return_inverse=True)
    ends = np.array(
        [
            [_wall_offset_s(zone, (day + end) * DAY_S, end) for day in days.tolist()]
            for end in (0, 1)
        ]
    )
    offsets_s[:, local] = ends[0][day_of]
    for place in local[(ends[0] != ends[1])[day_of]].tolist():
        offsets_s[:, place] = [_wall_offset_s(zone, wall.clock_s[place], fold) for fold in (0, 1)]
    return wall.clock_s - offsets_s


def _wall_offset_s(zone: tzinfo, clock_s: float, fold: int) -> float:
    moment = datetime(1970, 1, 1, tzinfo=zone) + timedelta(seconds=clock_s)
    return (moment.replace(fold=fold).utcoffset() or timedelta()).total_seconds()


def resolve_instants(both_s: Floats, values: Floats) -> Floats:
    """Pick each reading's Unix time from its candidates. NaN is a time that never occurred."""
    first_s, last_s = both_s
    skipped = first_s > last_s
    times_s = np.where(skipped, np.nan, first_s)
    for rows in _by_clock_change(first_s, np.flatnonzero(skipped)):
        # Some utilities stay on the old clock for an hour, or take up the new one an hour early.
        for moved_s in (first_s[rows], last_s[rows]):
            near_s = np.abs(times_s - moved_s.mean()) - np.ptp(moved_s) / 2
            if not (near_s <= 0).any() and (near_s <= 3600).any():
                times_s[rows] = moved_s
                break
    repeated = np.flatnonzero(first_s < last_s)
    if np.sign(np.diff(first_s)).sum() < 0:
        repeated = repeated[::-1]  # the file has the newest row first
    for rows in _by_clock_change(first_s, repeated):
        second = rows[_in_second_pass(first_s[rows], values[rows])]
        times_s[second] = last_s[second]
    return times_s


def _by_clock_change(times_s: Floats, rows: Ints) -> list[Ints]:
    """Group rows by the change of the clock that they are near."""
    changes = np.round((times_s[rows] - times_s[rows[:1]]) / (30 * DAY_S))
    return [rows[changes == change] for change in np.unique(changes)]


def _in_second_pass(clock_s: Floats, values: Floats) -> Flags:
    """Which rows of a repeated hour come after the clock went back."""
    steps_back = np.diff(clock_s, prepend=clock_s[0]) < 0
    if steps_back.sum() == 1:
        return steps_back.cumsum() > 0
    # Sorted by the clock, or not at all: a time's second value belongs to the second pass.
    second = np.zeros(len(clock_s), bool)
    for time_s in np.unique(clock_s):
        duplicates = np.flatnonzero(clock_s == time_s)
        differs = ~np.isclose(values[duplicates], values[duplicates[0]], equal_nan=True)
        second[duplicates] = differs if differs.any() else np.arange(len(duplicates)) % 2
    return second


def hours_of_day(times_s: Floats, zone: tzinfo) -> Floats:
    """The local hour, to within an hour: the first time's UTC offset is used throughout."""
    return (times_s + utc_offset_s(times_s[0], zone)) % DAY_S / 3600


def utc_offset_s(time_s: float, zone: tzinfo) -> int:
    return int((datetime.fromtimestamp(time_s, zone).utcoffset() or timedelta()).total_seconds())
