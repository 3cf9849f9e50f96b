"""What a solar forecast says of the sun's score, going by how it has done so far.

The forecast is scored against its own past, which removes any bias. The sun's score is regressed
on that, and the Gauss-Markov process models what is left. A useless forecast gets no weight.
One that has just failed badly is not waited on: panels under snow stay dark for days.
"""

import numpy as np

from controller.arrays import Floats, Ints
from controller.forecast.profiles import Profiles, fit_sky
from controller.forecast.quantiles import scores_of
from controller.forecast.series import SOLAR
from controller.forecast.tuning import ModelTuning

_LEAST_DAYS = 4
_DOUBT_DAYS = 1.0  # of evidence that the forecast is worth nothing
_FAILED_SHARE = 0.4  # of what a forecast promised, below which weather is not the likely cause
_DIM_DAY = 0.05  # of the usual sun, which is too little to judge a forecast by
_COVERED_DAYS = 4.0


def foresee(
    forecast_kw: Floats,
    solar_kw: Floats,
    rows: Ints,
    profiles: Profiles,
    weights: Floats,
    tuning: ModelTuning,
) -> tuple[Floats, Floats]:
    """The forecast runs over the past that `solar_kw` and `weights` cover, and then ahead.

    Returns the part of the score that it foresees at every step, and for each step ahead the
    deviation that it would have explained had it reached so far.
    """
    past, slots = len(solar_kw), profiles.tables.shape[1] // 2
    daylight = profiles.telling[SOLAR, rows]
    paired = (np.isfinite(forecast_kw) & daylight)[:past] & np.isfinite(solar_kw)
    steps_a_day = max(int(profiles.telling[SOLAR, :slots].sum()), 1)
    if paired.sum() < _LEAST_DAYS * steps_a_day:
        return np.zeros(len(rows)), np.zeros(len(rows) - past)
    table = fit_sky(forecast_kw[:past], rows[:past], slots, True, tuning)
    told = np.where(daylight, scores_of(table, rows, forecast_kw), np.nan)
    came = scores_of(profiles.tables[SOLAR], rows[:past], solar_kw)[paired]
    said, weights = told[:past][paired], weights[paired]
    worth = max(weights @ (said * came), 0) / (weights @ said**2 + _DOUBT_DAYS * steps_a_day)
    explained = worth * np.sqrt(np.average(said**2, weights=weights))
    return worth * np.nan_to_num(told), explained * np.isnan(forecast_kw[past:])


def uncovered(forecast_kw: Floats, solar_kw: Floats, slots: int) -> Floats:
    """For each step ahead, the share of the sun that the panels are expected to deliver."""
    past = len(solar_kw)
    paired = np.isfinite(forecast_kw[:past] + solar_kw)
    said_kw, came_kw = (np.where(paired, kw, 0.0) for kw in (forecast_kw[:past], solar_kw))
    share = 1.0
    if said_kw.sum() > 0 and came_kw.sum() > 0:
        promised = said_kw[-slots:].sum() * came_kw.sum() / said_kw.sum()
        dim = _DIM_DAY * slots * came_kw.sum() / paired.sum()
        share = np.clip((came_kw[-slots:].sum() + dim) / (promised + dim) / _FAILED_SHARE, 0, 1)
    return 1 - (1 - share) * np.exp(-np.arange(len(forecast_kw) - past) / slots / _COVERED_DAYS)
