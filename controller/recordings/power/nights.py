"""Tell the nights of a solar sensor that sleeps with its inverter from real gaps."""

import numpy as np

from controller.arrays import Flags, Floats
from controller.tariff.calendar import DAY_S

_NEAR_DAYS = 7
_DARK, _TWILIGHT = 0.05, 0.25  # of the most that it gave in the days near
_LONGEST_S, _AROUND_MIDNIGHT_S = 20 * 3600, 3 * 3600


def asleep(solar_kw: Floats, step_s: int) -> Flags:
    """The unknown steps that are night.

    A night is a gap around the sun's midnight that production fades into and rises from, less any
    time of day at which the days near it show sun. It needs no latitude, and no time zone.
    """
    unknown, given_kw = np.isnan(solar_kw), np.nan_to_num(solar_kw).clip(0)
    night, per_day = np.zeros(len(solar_kw), bool), DAY_S // step_s
    if not given_kw.any():
        return night
    turn = np.exp(2j * np.pi * np.arange(len(solar_kw)) / per_day)
    from_midnight_s = np.abs(np.angle(-turn / (given_kw @ turn))) / (2 * np.pi) * DAY_S
    days_kw = np.pad(given_kw, (0, -len(given_kw) % per_day)).reshape(-1, per_day)
    edges = np.flatnonzero(np.diff(unknown, prepend=False, append=False))
    for first, end in edges.reshape(-1, 2).tolist():
        too_long = (end - first) * step_s > _LONGEST_S
        if too_long or from_midnight_s[first:end].min() > _AROUND_MIDNIGHT_S:
            continue
        day = first // per_day
        most_kw = days_kw[max(day - _NEAR_DAYS, 0) : day + _NEAR_DAYS + 1].max(axis=0)
        if given_kw[max(first - 1, 0) : end + 1].max() <= _TWILIGHT * most_kw.max():
            night[first:end] = most_kw[np.arange(first, end) % per_day] <= _DARK * most_kw.max()
    return night
