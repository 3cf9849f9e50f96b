"""Spot prices that are not yet published, estimated from those that are."""

import numpy as np

from controller.arrays import Flags, Floats
from controller.forecast.series import Series, known_mean
from controller.forecast.tuning import ModelTuning
from controller.tariff.calendar import DAY_S, Calendar, is_day_off, minute_of_day

_PAST_DAYS = 56


def estimate_spot(
    published: Series, start_s: int, steps: int, calendar: Calendar, tuning: ModelTuning
) -> tuple[Floats, Flags]:
    """The price at each step, and whether it is an estimate.

    An estimate is the recent mean for that time and type of day, plus two residuals from such
    means: the last day's, which decays slowly, and the last hour's, which decays fast.
    """
    step_s = published.step_s
    series = published.between(start_s - _PAST_DAYS * DAY_S, start_s + steps * step_s)
    prices, known = series.values, np.isfinite(series.values)
    if not known.any():
        return np.zeros(steps), np.ones(steps, bool)
    _, cells = calendar.locate_all(series.times_s)
    slots, slot, day_off = DAY_S // step_s, minute_of_day(cells) * 60 // step_s, is_day_off(cells)
    age_days = (np.flatnonzero(known)[-1] - np.arange(len(prices))) / slots
    recency = known * 0.5 ** (np.abs(age_days) / tuning.price_half_life_days)

    usual = np.full(len(prices), known_mean(prices, 0, recency))
    for kind in (False, True):
        weights = recency * np.where(day_off == kind, 1.0, 0.1)
        total = np.bincount(slot, weights, slots)
        means = np.bincount(slot, weights * np.nan_to_num(prices), slots) / np.maximum(
            total, 1e-300
        )
        chosen = (day_off == kind) & (total[slot] > 0)
        usual[chosen] = means[slot[chosen]]
    estimate, age_h = usual.copy(), np.abs(age_days) * 24
    for seen_h, lasts_h in tuning.price_drifts_h:
        drift = known_mean(prices - estimate, 0, np.exp(-age_h / seen_h))
        estimate += drift * np.exp(-age_h / lasts_h)
    return np.where(known, prices, estimate)[-steps:], ~known[-steps:]
