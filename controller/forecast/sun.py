"""Weight an external solar forecast by its past accuracy.

The forecast is normalised by its own history, which removes any bias. The normal score of measured
solar is regressed on the result, and the Gauss-Markov process models the residual, so a useless
forecast gets no weight. After a day far below the forecast, expected solar is derated: panels under
snow stay dark for days.
"""

import numpy as np

from controller.arrays import Floats, Ints
from controller.forecast.profiles import Profiles, fit_sky
from controller.forecast.quantiles import scores_of
from controller.forecast.series import SOLAR
from controller.forecast.tuning import ModelTuning

_LEAST_DAYS = 4
_SHRINKAGE_DAYS = 1.0  # shrinks the regression slope, as this many days of a useless forecast would
_FAILED_SHARE = 0.4  # measured / forecast energy, below which weather is not the likely cause
_DIM_DAY = 0.05  # share of a mean day's solar energy that is too little to judge a forecast by
_COVERED_DAYS = 4.0  # time constant with which covered panels recover


def foresee(
    forecast_kw: Floats,
    solar_kw: Floats,
    rows: Ints,
    profiles: Profiles,
    weights: Floats,
    tuning: ModelTuning,
) -> tuple[Floats, Floats]:
    """Regress the solar score on the forecast's score.

    `forecast_kw` spans the past steps of `solar_kw` and `weights`, and then the steps ahead.
    Returns the predicted part of the score at every step, and for each step ahead the standard
    deviation to add back where the forecast is missing.
    """
    past, slots = len(solar_kw), profiles.tables.shape[1] // 2
    daylight = profiles.telling[SOLAR, rows]
    paired = (np.isfinite(forecast_kw) & daylight)[:past] & np.isfinite(solar_kw)
    steps_a_day = max(int(profiles.telling[SOLAR, :slots].sum()), 1)
    if paired.sum() < _LEAST_DAYS * steps_a_day:
        return np.zeros(len(rows)), np.zeros(len(rows) - past)
    table = fit_sky(forecast_kw[:past], rows[:past], slots, True, tuning)
    forecast_scores = np.where(daylight, scores_of(table, rows, forecast_kw), np.nan)
    measured = scores_of(profiles.tables[SOLAR], rows[:past], solar_kw)[paired]
    predicted, weights = forecast_scores[:past][paired], weights[paired]
    slope = max(weights @ (predicted * measured), 0) / (
        weights @ predicted**2 + _SHRINKAGE_DAYS * steps_a_day
    )
    explained = slope * np.sqrt(np.average(predicted**2, weights=weights))
    return slope * np.nan_to_num(forecast_scores), explained * np.isnan(forecast_kw[past:])


def uncovered(forecast_kw: Floats, solar_kw: Floats, slots: int) -> Floats:
    """The derating of solar for covered panels, from 0 to 1, at each step ahead."""
    past = len(solar_kw)
    paired = np.isfinite(forecast_kw[:past] + solar_kw)
    predicted_kw, measured_kw = (np.where(paired, kw, 0.0) for kw in (forecast_kw[:past], solar_kw))
    share = 1.0
    if predicted_kw.sum() > 0 and measured_kw.sum() > 0:
        promised = predicted_kw[-slots:].sum() * measured_kw.sum() / predicted_kw.sum()
        dim = _DIM_DAY * slots * measured_kw.sum() / paired.sum()
        share = np.clip((measured_kw[-slots:].sum() + dim) / (promised + dim) / _FAILED_SHARE, 0, 1)
    return 1 - (1 - share) * np.exp(-np.arange(len(forecast_kw) - past) / slots / _COVERED_DAYS)
