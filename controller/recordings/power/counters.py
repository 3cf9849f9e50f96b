"""Energy counters: tell them from energy per interval, and take their differences."""

import numpy as np

from controller.arrays import Floats
from controller.recordings.hints import Energy

_SPREAD_S = 4000  # energy between readings this close is taken as even
_TRICKLE_KWH = 0.1  # so little that it does not matter when it flowed
_IMPOSSIBLE_KW = 1000
_RESET = 0.9  # a counter that falls below this share of itself has started again
_RESETS_APART_S = 20 * 3600
_TELLING_RISES = 6


def looks_like(times_s: Floats, kwh: Floats) -> Energy | None:
    """A counter rises, and falls at most once a day. None if there is too little to tell."""
    times_s, kwh = _without_dropouts(times_s[~np.isnan(kwh)], kwh[~np.isnan(kwh)])
    if len(kwh) < 2 or (not np.ptp(kwh) and kwh[0] <= 100):
        return None
    kwh = kwh if kwh.max() > 0 else -kwh
    change = np.diff(kwh)
    rises, falls = int((change > 0).sum()), change < -1e-3 * kwh[:-1]
    if np.median(kwh) > 100 and np.median(np.abs(change)) < 0.02 * np.median(kwh):
        return Energy.COUNTER
    often = falls.sum() > 1 and np.median(np.diff(times_s[1:][falls])) < _RESETS_APART_S
    partial = (falls & (kwh[1:] > kwh[:-1] / 2)).sum() > rises / 50
    if often or partial or kwh.min() < 0:
        return Energy.INTERVAL
    return Energy.COUNTER if rises >= _TELLING_RISES * max(falls.sum() / 2, 1) else None


def restarts_s(times_s: Floats, kwh: Floats) -> Floats:
    """When a counter started again."""
    times_s, kwh = _without_dropouts(times_s[~np.isnan(kwh)], np.abs(kwh[~np.isnan(kwh)]))
    return times_s[1:][kwh[1:] < kwh[:-1] / 2]


def counted(times_s: Floats, kwh: Floats, until_s: float | None) -> tuple[Floats, Floats, Floats]:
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
    unknown = (lengths_s > _SPREAD_S) & (used_kwh > _TRICKLE_KWH)
    unknown |= (kw > _IMPOSSIBLE_KW) & (used_kwh > 10)  # the meter was replaced
    if until_s is None:
        # What flowed between the last reading and the reset was never written down.
        was_running = np.append(False, used_kwh[:-1] > 0)
        unknown |= reset & ((lengths_s > _SPREAD_S) | ((kwh[1:] == 0) & was_running))
    return times_s[:-1], times_s[1:], np.where(unknown, np.nan, sign * kw)


def _without_dropouts(times_s: Floats, kwh: Floats) -> tuple[Floats, Floats]:
    """Leave out the zeros of a sensor that was restarting, and came back where it had been."""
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
