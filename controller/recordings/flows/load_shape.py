"""Tests on the shape of a flow's values, for columns whose names do not identify them."""

import numpy as np

from controller.arrays import Flags, Floats

_ENOUGH_HOURS = 4


def is_signed(values: Floats) -> bool:
    """Whether it runs both ways, by more than a sensor's noise."""
    above, below = np.nansum(values.clip(0)), -np.nansum(values.clip(max=0))
    return bool(min(above, below) > 0.005 * max(above, below))


def night_and_day(values: Floats, hours: Floats) -> tuple[float, float] | None:
    """The means from 23:00 to 04:00 and from 09:00 to 16:00, or None with too little data."""
    known = ~np.isnan(values)
    night, day = known & ((hours >= 23) | (hours < 4)), known & (hours >= 9) & (hours < 16)
    if min(night.sum(), day.sum()) < _ENOUGH_HOURS:
        return None
    return float(values[night].mean()), float(values[day].mean())


def is_solar_shaped(values: Floats, hours: Floats) -> bool:
    """Whether it flows by day and not at night."""
    if (means := night_and_day(values, hours)) is None:
        return bool(np.nansum(values)) and _only_by_day(~np.isnan(values), hours)
    return abs(means[0]) < 0.01 * abs(means[1])


def stops_during_export(values: Floats, outflow: Floats) -> bool | None:
    """Whether it drops to zero during export, as import does and load does not. None if unclear."""
    out = (outflow > 0.1 * np.fmax.reduce(outflow, initial=0)) & ~np.isnan(values)
    if not out.any() or not np.nansum(values) > 0:
        return None
    if (values[out] <= 0.01 * np.nanmean(values)).mean() > 0.1:
        return True
    return False if out.sum() >= _ENOUGH_HOURS else None


def _only_by_day(known: Flags, hours: Floats) -> bool:
    """Whether there are readings on several days, and none at night."""
    by_day = hours[known]
    return bool((np.diff(by_day) < -4).any() and by_day.min() >= 3 and by_day.max() < 23)
