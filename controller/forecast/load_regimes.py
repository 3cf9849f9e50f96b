"""Regime switching for heavy loads, such as a car or a sauna, which are on or off for hours.

A Gaussian score decays, so it expects such a load to fade within the hour. Load is therefore
split in two. The everyday part goes to the Gauss-Markov process. The rest is a regime: 0 for off,
or else the size of the heavy load that is on. Transitions are counted by time of day.
"""

from math import exp, inf, isnan, nan
from typing import NamedTuple

import numpy as np

from controller.arrays import Floats, Ints
from controller.forecast.tuning import ModelTuning
from controller.jit import compiled

_EVERYDAY_H = 2.0  # time constant of the everyday load under a heavy load
_LONGEST_H = 14.0  # a load that lasts longer is the new everyday level
_ENDS_AT = 0.7  # hysteresis: a heavy load ends below this share of the threshold
_SIZES = 1.4 ** np.arange(8)  # each regime's lower edge, as a multiple of the threshold
_NEW_HOME_H, _NEW_HOME_DAYS = 3.0, 14.0  # the prior on a regime's length, and its time constant


class RegimeState(NamedTuple):
    """The load after a step, split into its everyday part and its heavy part."""

    everyday_kw: float = nan
    heavy_kw: float = 0.0
    hours: float = 0.0  # for which heavy load has been on


class RegimeForecast(NamedTuple):
    """The regimes of the coming steps. The first axis is time."""

    heavy_kw: Floats  # by regime
    transitions: Floats  # from this step's regime to the next step's
    chances: Floats  # of each regime
    from_kw: Floats  # the load from which the first step counts as in each heavy regime


class RegimeModel:
    """A Markov chain of heavy-load regimes, fitted on a history of load.

    `rows` gives each step's profile row (day type and slot), and `windows` each row's demand
    window.
    """

    def __init__(
        self, load_kw: Floats, rows: Ints, windows: Floats, step_h: float, tuning: ModelTuning
    ) -> None:
        self._step_h, self._tuning, known = step_h, tuning, ~np.isnan(load_kw)
        mean_kw = load_kw[known].sum() / max(known.sum(), 1)
        least_kw = max(np.clip(tuning.regime_means * mean_kw, *tuning.regime_kw), mean_kw)
        self._least_kw = float(least_kw) if tuning.load_regimes else inf
        self._sizes_kw = _SIZES * least_kw if tuning.load_regimes else np.empty(0)
        self.everyday_kw, ages_h, self.last = self.split(RegimeState(), load_kw)
        heavy_kw = np.nan_to_num(load_kw - self.everyday_kw)
        # One size more than has been seen, since the worst may be still to come.
        self._sizes_kw = self._sizes_kw[: self._regime(heavy_kw).max() + 1]
        age_days = np.arange(len(rows))[::-1] * step_h / 24
        weights = known * 0.5 ** (age_days / tuning.regime_half_life_days)
        mean_age_h = float(weights @ ages_h / (weights @ (ages_h > 0) + 1e-9))
        guessed_h = mean_age_h + _NEW_HOME_H * exp(-known.sum() * step_h / 24 / _NEW_HOME_DAYS)
        self._count(heavy_kw, rows, weights, _pooling_weights(windows, step_h, tuning), guessed_h)

    def split(self, start: RegimeState, load_kw: Floats) -> tuple[Floats, Floats, RegimeState]:
        """The everyday load and the heavy load's age in hours at each step, and the final state."""
        everyday_kw, ages_h = load_kw.copy(), np.empty(len(load_kw))
        last = _split(*start, self._least_kw, self._step_h, everyday_kw, ages_h)
        return everyday_kw, ages_h, RegimeState(*last)

    def ahead(self, state: RegimeState, rows: Ints) -> RegimeForecast:
        """Forecast the steps after `state`. `rows` has their profile rows, and one step's more."""
        regime = int(self._regime(state.heavy_kw)) if state.heavy_kw else 0
        transitions, heavy_kw = self._transitions[rows], self._heavy_kw[rows[:-1]]
        chances = np.zeros(transitions.shape[:2])
        chances[0, regime] = 1
        _carry(transitions, chances)
        chances = chances[1:]
        from_kw = self._sizes_kw.copy()
        if regime:
            from_kw[0] *= _ENDS_AT
            # The heavy load that is on keeps its measured power for as long as it lasts.
            same = np.cumprod(transitions[:-1, regime, regime]) / (chances[:, regime] + 1e-12)
            heavy_kw[:, regime] += same * (state.heavy_kw - heavy_kw[:, regime])
        return RegimeForecast(heavy_kw, transitions[1:], chances, state.everyday_kw + from_kw)

    def _regime(self, heavy_kw: Floats | float) -> Ints:
        return (heavy_kw > 0) + np.searchsorted(self._sizes_kw[1:], heavy_kw, "right")

    def _count(
        self, heavy_kw: Floats, rows: Ints, weights: Floats, pooling: Floats, guessed_h: float
    ) -> None:
        tuning, count, regimes = self._tuning, len(self._sizes_kw) + 1, self._regime(heavy_kw)

        def pooled(cells: Ints, weights: Floats, width: int) -> Floats:
            return pooling @ np.bincount(cells, weights, len(pooling) * width).reshape(-1, width)

        # Index a transition by the step that it leads to, so it counts in that step's window.
        moved = (rows[1:] * count + regimes[:-1]) * count + regimes[1:]
        moves = pooled(moved, weights[1:] * (weights[:-1] > 0), count**2).reshape(-1, count, count)
        lasts = 1 - self._step_h / max(guessed_h, self._step_h)
        moves[:, :, 0] += tuning.regime_prior_steps * (1 - lasts)
        moves += tuning.regime_prior_steps * lasts * np.eye(count)
        surprise = self._step_h / 24 / tuning.surprise_days / max(count - 1, 1)
        moves[:, 0, 1:] += surprise * moves[:, 0].sum(axis=1, keepdims=True)
        self._transitions = moves / moves.sum(axis=2, keepdims=True)
        cells, middles_kw = rows * count + regimes, np.r_[0, self._sizes_kw * _SIZES[1] ** 0.5]
        total_kw = pooled(cells, weights * heavy_kw, count) + 1e-6 * middles_kw
        self._heavy_kw = total_kw / (pooled(cells, weights, count) + 1e-6)


def _pooling_weights(windows: Floats, step_h: float, tuning: ModelTuning) -> Floats:
    """The weight of each row's counts in each other row's estimate.

    Rows in different demand windows share little, as owners time heavy loads by their tariff.
    """
    slots = len(windows) // 2
    day_off, slot = np.divmod(np.arange(len(windows)), slots)
    apart = np.abs(slot[:, None] - slot)
    near = np.exp(-0.5 * (np.minimum(apart, slots - apart) * step_h / tuning.regime_pooling_h) ** 2)
    pooling = near / near[0, :slots].sum() + tuning.regime_any_time_weight / slots
    pooling *= np.where(day_off[:, None] == day_off, 1.0, tuning.other_day_type_weight)
    return pooling * np.where(windows[:, None] == windows, 1.0, tuning.other_window_weight)


@compiled
def _split(
    level_kw: float,
    heavy_kw: float,
    hours: float,
    least_kw: float,
    step_h: float,
    load_kw: Floats,
    ages_h: Floats,
) -> tuple[float, float, float]:
    """Take the heavy load out of `load_kw`, and fill `ages_h`."""
    gain = 1 - exp(-step_h / _EVERYDAY_H)
    for t in range(len(load_kw)):
        kw = load_kw[t]
        if isnan(level_kw) or hours >= _LONGEST_H:
            level_kw = kw
        if kw - level_kw > least_kw * (_ENDS_AT if hours else 1.0):
            load_kw[t], heavy_kw, hours = level_kw, kw - level_kw, hours + step_h
        else:
            heavy_kw = hours = 0.0
            level_kw += 0.0 if isnan(kw) else gain * (kw - level_kw)
        ages_h[t] = hours
    return level_kw, heavy_kw, hours


@compiled
def _carry(transitions: Floats, chances: Floats) -> None:
    """Propagate the regime probabilities in `chances[0]` through the later rows."""
    steps, count = chances.shape
    for t in range(steps - 1):
        for before in range(count):
            for after in range(count):
                chances[t + 1, after] += chances[t, before] * transitions[t, before, after]
