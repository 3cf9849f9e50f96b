"""Test the models out of sample: fit at each midnight, and forecast that day."""

from dataclasses import dataclass

import numpy as np

from controller.arrays import Flags, Floats
from controller.errors import InputError
from controller.forecast.home import HomeModel
from controller.forecast.profiles import LEARNING_DAYS
from controller.forecast.series import LOAD, SOLAR
from controller.forecast.tuning import ModelTuning
from controller.replay.scenario import Scenario
from controller.tariff.calendar import DAY_S

BAND = 0.8
_SHARES = np.array([(1 - BAND) / 2, 0.5, (1 + BAND) / 2])
_DAYLIGHT_SHARE = 0.05  # of the day's best, in the model's own high estimate
_SAME_KW = 1e-6


@dataclass(frozen=True)
class Day:
    """A forecast made at midnight, and the actual values. The last axis is load and solar."""

    start_s: int
    real_kw: Floats
    band_kw: Floats  # by low, median and high, then by step
    sampled_kw: Floats

    def counted(self, variable: int) -> Flags:
        """The steps that are scored: those with data and, for solar, in daylight."""
        known, high_kw = np.isfinite(self.real_kw[:, variable]), self.band_kw[-1, :, variable]
        return known & (high_kw > _DAYLIGHT_SHARE * high_kw.max()) if variable == SOLAR else known


@dataclass(frozen=True)
class Score:
    """How often one variable fell below, within and above its forecast's 80 % band."""

    steps: int
    below: float  # the share of steps under the band
    within: float
    above: float
    median_error_kw: float  # the mean absolute error of the median


@dataclass(frozen=True)
class Calibration:
    """Each day's forecast and actual values."""

    model: HomeModel  # fitted on everything up to the end
    step_s: int
    days: list[Day]

    def score(self, variable: int) -> Score | None:
        counted = np.concatenate([day.counted(variable) for day in self.days])
        if not counted.any():
            return None
        real = np.concatenate([day.real_kw[:, variable] for day in self.days])[counted]
        low, median, high = np.hstack([day.band_kw[..., variable] for day in self.days])[:, counted]
        below, above = (real < low - _SAME_KW).mean(), (real > high + _SAME_KW).mean()
        error_kw = np.abs(real - median).mean()
        return Score(
            steps=len(real),
            below=float(below),
            within=float(1 - below - above),
            above=float(above),
            median_error_kw=float(error_kw),
        )


def calibrate(scenario: Scenario, tuning: ModelTuning | None = None) -> Calibration:
    tuning, tariff, step_s = tuning or ModelTuning(), scenario.tariff, scenario.step_s
    calendar, history = tariff.calendar, scenario.in_steps(scenario.home)
    sun = scenario.solar_forecast and scenario.in_steps(scenario.solar_forecast)
    random, days = np.random.default_rng(0), []
    local_days, _ = calendar.locate_all(scenario.times_s[scenario.known])
    for day in np.unique(local_days).tolist():
        start_s, end_s = calendar.instant_s(day), calendar.instant_s(day + 1)
        steps = (end_s - start_s) // step_s
        model = HomeModel(history, start_s, steps, tariff, tuning, sun)
        if not model.learning:
            bands = model.forecast(history, start_s, steps).quantiles_kw(_SHARES)
            real_kw = history.between(start_s, end_s).values[:, [LOAD, SOLAR]]
            days.append(Day(start_s, real_kw, np.array(bands).T, model.sample(steps, random)))
    if not days:
        raise InputError(f"needs more than {LEARNING_DAYS} days of data: some to fit, some to test")
    end_s = calendar.floor_s(int(scenario.times_s[scenario.known][-1]) + scenario.row_s, step_s)
    return Calibration(HomeModel(history, end_s, DAY_S // step_s, tariff, tuning), step_s, days)
