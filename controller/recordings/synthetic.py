"""A made-up house, generated from a seed. For the demo and the tests; never for a result."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from controller.arrays import Floats
from controller.forecast.series import LOAD, SOLAR, VARIABLES, Series
from controller.tariff.calendar import DAY_S

_SOLAR_PEAK_KW = 3.0


def synthetic_house(start_s: int, days: int, step_s: int, zone: ZoneInfo, seed: int) -> Series:
    """Morning and evening habits, an oven, hot spells, and solar under passing cloud."""
    random = np.random.default_rng(seed)
    times_s = np.arange(start_s, start_s + days * DAY_S, step_s)
    offset = datetime.fromtimestamp(start_s, zone).utcoffset()
    hour = (times_s + (offset.total_seconds() if offset else 0)) % DAY_S / 3600
    day = (times_s - start_s) // DAY_S

    def drift(hours: float) -> Floats:
        knots_s = np.arange(start_s, times_s[-1] + 3600 * hours, 3600 * hours)
        return np.interp(times_s, knots_s, random.standard_normal(len(knots_s)))

    def bump(at_h: float | Floats, width_h: float) -> Floats:
        return np.exp(-0.5 * ((hour - at_h) / width_h) ** 2)

    habits_kw = 0.45 + 0.8 * bump(7.5, 1.0) + 1.9 * bump(18.5, 2.0)
    oven_kw = 2.4 * (bump(random.normal(18.5, 0.7, days)[day], 0.4) > 0.5)
    values = np.full((len(times_s), len(VARIABLES)), np.nan)
    values[:, LOAD] = habits_kw * np.exp(0.2 * drift(0.5) + 0.15 * drift(40)) + oven_kw
    clearness = 1 / (1 + np.exp(-1.2 - 1.1 * drift(20) - 0.7 * drift(1)))
    values[:, SOLAR] = _SOLAR_PEAK_KW * clearness * np.maximum(np.sin((hour - 6) * np.pi / 12), 0)
    return Series(start_s, step_s, values)
