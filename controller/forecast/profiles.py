"""Daily profiles: the distribution of each of a home's variables by time of day."""

from dataclasses import dataclass

import numpy as np

from controller.arrays import Flags, Floats, Ints
from controller.forecast import prior
from controller.forecast.quantiles import SCORES, fit_quantiles
from controller.forecast.series import HUMIDITY, LOAD, SOLAR, TEMPERATURE
from controller.forecast.tuning import ModelTuning
from controller.tariff.calendar import DAY_S, Calendar, is_day_off, minute_of_day
from controller.tariff.tariff import Tariff

LEARNING_DAYS = 7
_PRIOR_FADES_DAYS = 4
_DIM_SHARE = 0.15  # sun this far below the day's best says little about the weather


@dataclass(frozen=True)
class Profiles:
    """Quantiles by variable, row and score. A row is a slot of a working day or a day off."""

    columns: list[int]  # of the history; load and solar come first
    tables: Floats
    telling: Flags  # by variable and row: whether a value is informative, unlike solar at night


def rows_at(times_s: Ints, step_s: int, calendar: Calendar) -> Ints:
    """Each variable's profile row at each time: by local time for load, by UTC for the rest."""
    _, cells = calendar.locate_all(times_s)
    habits = is_day_off(cells) * (DAY_S // step_s) + minute_of_day(cells) * 60 // step_s
    sky = times_s % DAY_S // step_s
    return np.array([habits, sky, sky, sky])


def windows_on(time_s: int, step_s: int, tariff: Tariff) -> Floats:
    """By profile row, a label shared by rows in the same demand windows, in `time_s`'s month."""
    cells = np.array(
        tariff.calendar.month_cells(tariff.calendar.locate(time_s)[0])[:: step_s // 60]
    )
    return sum((charge.weight[cells] for charge in tariff.charges), np.zeros(len(cells)))


def fit_profiles(
    values: Floats, rows: Ints, windows: Floats, days_seen: float, tuning: ModelTuning
) -> Profiles:
    slots = len(windows) // 2
    load_kw = _by_day(values[:, LOAD], rows[LOAD], slots)
    days = len(load_kw)
    guess = prior.load_quantiles(load_kw)
    trust = min(days_seen / _PRIOR_FADES_DAYS, 1.0)
    day_off = (rows[LOAD] >= slots).reshape(days, slots).mean(axis=1) > 0.5
    recency = 0.5 ** (np.arange(days)[::-1] / tuning.load_half_life_days)
    pooling = tuning.load_pooling_h * slots / 24
    alike = np.where([~day_off, day_off], 1.0, tuning.other_day_type_weight)
    load = [
        fit_quantiles(
            days=load_kw,
            day_weights=weights,
            pooling_slots=pooling,
            rescaling=tuning.load_rescaling,
            prior=guess,
            kinds=window,
        )
        * trust
        + guess * (1 - trust)
        for weights, window in zip(recency * alike, windows.reshape(2, slots), strict=True)
    ]

    recorded = np.isfinite(values[-LEARNING_DAYS * slots :]).mean(axis=0) > 0.5
    columns = [LOAD, SOLAR, *(c for c in (TEMPERATURE, HUMIDITY) if recorded[c] and tuning.weather)]
    sky = [fit_sky(values[:, c], rows[c], slots, c == SOLAR, tuning) for c in columns[1:]]
    tables = np.array([np.vstack(load), *(np.vstack([table, table]) for table in sky)])

    telling = tables[..., -1] > tables[..., 0]
    bright_kw = tables[SOLAR, :, np.searchsorted(SCORES, 1.0)]
    telling[SOLAR] &= bright_kw > _DIM_SHARE * bright_kw.max()
    return Profiles(columns, tables, telling)


def fit_sky(values: Floats, rows: Ints, slots: int, is_sun: bool, tuning: ModelTuning) -> Floats:
    """Quantiles by slot of solar or a weather variable, which do not depend on the type of day."""
    days = _by_day(values, rows, slots)
    recency = 0.5 ** (np.arange(len(days))[::-1] / tuning.solar_half_life_days)
    pooling, nothing = tuning.solar_pooling_h * slots / 24, np.zeros((slots, len(SCORES)))
    return fit_quantiles(
        days=days,
        day_weights=recency,
        pooling_slots=pooling,
        rescaling=float(is_sun),
        prior=nothing,
        kinds=np.zeros(slots),
    )


def _by_day(values: Floats, rows: Ints, slots: int) -> Floats:
    table = np.full((len(values) // slots, slots), np.nan)
    table[np.arange(len(values)) // slots, rows % slots] = values
    return table
