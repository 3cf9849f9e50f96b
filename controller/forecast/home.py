"""One home's load, solar and weather, as a Gauss-Markov process on normal scores.

A single lag forgets a heat wave or a grey week within hours. So the state w also holds running
means of each variable's score, and the paper's equations 33 and 34 are fitted to all of it. Heavy
loads are taken out first, and modelled in load_regimes.py.
"""

from math import isnan, nan
from typing import NamedTuple

import numpy as np

from controller.arrays import Flags, Floats, Ints
from controller.forecast import prior
from controller.forecast.chain import Chain, Marginals, make_chain, quantiles
from controller.forecast.gauss_markov import GaussMarkov
from controller.forecast.load_regimes import RegimeForecast, RegimeModel, RegimeState
from controller.forecast.normal import score_at
from controller.forecast.profiles import LEARNING_DAYS, fit_profiles, rows_at, windows_on
from controller.forecast.quantiles import score_of, value_at
from controller.forecast.series import LOAD, SOLAR, VARIABLES, Series
from controller.forecast.sun import foresee, uncovered
from controller.forecast.tuning import ModelTuning
from controller.jit import compiled
from controller.tariff.calendar import DAY_S
from controller.tariff.tariff import Tariff

_MEMORY_DAYS = 10  # the state says nothing of steps further ahead than this
_POINTS = 100  # quantiles of everyday load, mixed with the heavy regimes for the total's


class Forecast(NamedTuple):
    """The distributions of load and solar, in kW, at each coming step."""

    load: Marginals  # the everyday part
    solar: Marginals
    regimes: RegimeForecast

    def quantiles_kw(self, shares: Floats) -> tuple[Floats, Floats]:
        """Quantiles of total load and of solar, each by step and share."""
        everyday_kw = self.load.at(score_at((np.arange(_POINTS) + 0.5) / _POINTS))
        heavy_kw = everyday_kw.mean(axis=1, keepdims=True) + self.regimes.heavy_kw[:, 1:]
        off, on = np.hsplit(self.regimes.chances, [1])
        chances = np.hstack([np.repeat(off / _POINTS, _POINTS, axis=1), on])
        load_kw = quantiles(np.hstack([everyday_kw, heavy_kw]), chances, shares)
        return load_kw, self.solar.at(score_at(shares))


class HomeModel:
    """Fitted on the history before `origin_s`, to forecast the `steps` steps after it."""

    def __init__(
        self,
        history: Series,
        origin_s: int,
        steps: int,
        tariff: Tariff,
        tuning: ModelTuning,
        solar_forecast: Series | None = None,
    ) -> None:
        step_s, step_h, slots = history.step_s, history.step_s / 3600, DAY_S // history.step_s
        self.origin_s, self._step_s, self._tuning = origin_s, step_s, tuning
        long = history.between(origin_s - tuning.history_days * DAY_S, origin_s)
        end_s, seen = origin_s + steps * step_s, len(long.values)
        rows = rows_at(np.arange(long.start_s, end_s + step_s, step_s), step_s, tariff.calendar)
        windows = windows_on(origin_s, step_s, tariff)
        self._regimes = RegimeModel(
            load_kw=long.values[:, LOAD],
            rows=rows[LOAD, :seen],
            windows=windows,
            step_h=step_h,
            tuning=tuning,
        )
        self._day_slots = rows[LOAD, seen:]

        kept = min(tuning.everyday_days * slots, seen)
        past = Series(origin_s - kept * step_s, step_s, long.values[-kept:].copy())
        past.values[:, LOAD] = self._regimes.everyday_kw[-kept:]
        rows = rows[:, seen - kept : -1]
        past_rows, self._rows = np.split(rows, [kept], axis=1)
        self.days_seen = float(np.isfinite(past.values[:, LOAD]).sum() / slots)
        self.profiles = fit_profiles(past.values, past_rows, windows, self.days_seen, tuning)

        age_days = np.arange(kept)[::-1] / slots
        recency = 0.5 ** (age_days / tuning.dynamics_half_life_days)
        forecast_kw = np.full(kept + steps, np.nan)
        if solar_forecast:
            forecast_kw = solar_forecast.between(past.start_s, end_s).values
        foreseen, self._unforeseen = foresee(
            forecast_kw=forecast_kw,
            solar_kw=past.values[:, SOLAR],
            rows=rows[SOLAR],
            profiles=self.profiles,
            weights=recency,
            tuning=tuning,
        )
        past_foreseen, self._foreseen = np.split(foreseen, [kept])
        self._uncovered = uncovered(forecast_kw, past.values[:, SOLAR], slots)

        variables = len(self.profiles.columns)
        self._gains = 1 - np.exp(-step_h / np.array(tuning.memories_h))
        self._width = 1 + len(self._gains)
        w = self._states(np.zeros(variables * self._width), past.values, past_rows, past_foreseen)
        self._state = w[-1]
        own = np.kron(np.eye(variables), np.ones((self._width, self._width))) > 0
        prior_steps = slots * np.where(own, tuning.prior_days, tuning.cross_prior_days)
        self.process = GaussMarkov.fit(
            w[1:], recency, prior.dynamics(variables, step_h, self._gains), prior_steps
        )
        self._look_ahead(_MEMORY_DAYS * slots, max(round(tuning.persistence_h / step_h), 1))

    @property
    def learning(self) -> bool:
        return self.days_seen < LEARNING_DAYS

    @property
    def names(self) -> list[str]:
        """The names of the components of w."""
        spans = ["", *(f" {hours:g} h" for hours in self._tuning.memories_h)]
        return [VARIABLES[c].partition("_")[0] + s for c in self.profiles.columns for s in spans]

    def sample(self, steps: int, random: np.random.Generator) -> Floats:
        """A random path of load and solar from the origin, as two columns in kW."""
        w = self.process.sample(np.nan_to_num(self._state), steps, random)
        scores = w[:, [LOAD * self._width, SOLAR * self._width]]
        scores[:, SOLAR] += self._foreseen[:steps]
        tables, rows = self.profiles.tables, self._rows
        drawn = np.array(
            [
                [value_at(tables[v], rows[v, t], scores[t, v]) for v in (LOAD, SOLAR)]
                for t in range(steps)
            ]
        )
        drawn[:, SOLAR] *= self._uncovered[:steps]
        regimes = self._regimes.ahead(self._regimes.last, self._day_slots[: steps + 1])
        chances = regimes.chances[0]
        for t in range(steps):
            regime = random.choice(len(chances), p=chances)
            drawn[t, LOAD] += regimes.heavy_kw[t, regime]
            chances = regimes.transitions[t, regime]
        return drawn

    def chain(self, history: Series, start_s: int, steps: int) -> Chain:
        """The net load from `start_s` on, given the history before it."""
        load, solar, regimes = self.forecast(history, start_s, steps)
        return make_chain(load=load, solar=solar, regimes=regimes, tuning=self._tuning)

    def forecast(self, history: Series, start_s: int, steps: int) -> Forecast:
        """Load and solar from `start_s` on, given the history before it."""
        first, (w, state) = (start_s - self.origin_s) // self._step_s, self._after(history, start_s)
        ahead = np.minimum(np.arange(steps), self._responses.shape[1] - 1)
        span = slice(first, first + steps)
        means = (self._responses[:, : ahead[-1] + 1] @ w).take(ahead, axis=1)
        deviations = self._deviations.take(ahead, axis=1)
        means[SOLAR] += self._foreseen[span]
        deviations[SOLAR] = np.hypot(deviations[SOLAR], self._unforeseen[span])
        tables, rows, rho = self.profiles.tables, self._rows, self._correlations
        load, solar = (
            Marginals(
                table=tables[v],
                rows=rows[v, span],
                mean=means[v],
                deviation=deviations[v],
                correlation=rho[v, ahead],
                scale=scale,
            )
            for v, scale in ((LOAD, None), (SOLAR, self._uncovered[span]))
        )
        return Forecast(
            load, solar, self._regimes.ahead(state, self._day_slots[first : span.stop + 1])
        )

    def _after(self, history: Series, now_s: int) -> tuple[Floats, RegimeState]:
        """w and the regime, for the step that ends at `now_s`."""
        since = history.between(self.origin_s, now_s).values.copy()
        since[:, LOAD], _, state = self._regimes.split(self._regimes.last, since[:, LOAD])
        w = self._states(self._state, since, self._rows, self._foreseen)[-1]
        return np.where(np.isnan(w), 0.0, w), state

    def _states(self, start: Floats, values: Floats, rows: Ints, foreseen: Floats) -> Floats:
        """`start`, then w after each row of values."""
        profiles, w = self.profiles, np.empty((len(values) + 1, len(start)))
        w[0], chosen = start, np.ascontiguousarray(values[:, profiles.columns])
        rows = np.ascontiguousarray(rows[:, : len(values)])
        _track(chosen, rows, foreseen, profiles.tables, profiles.telling, self._gains, w)
        return w

    def _look_ahead(self, steps: int, lag: int) -> None:
        """Precompute the mean response, deviation and correlation of both scores by lead time."""
        scores = np.array([LOAD, SOLAR]) * self._width
        powers, covariances = self.process.powers(steps), self.process.covariances(steps + 1)
        self._responses = powers[:, scores].transpose(1, 0, 2).copy()
        self._responses[:, -1] = 0
        variances = covariances[:, scores, scores].T + 1e-9
        # The chain is first-order, so match the model's correlation at `lag` steps. Matching it at
        # one step would understate the variance over a whole evening.
        lagged = (powers[lag - 1] @ covariances)[:, scores, scores].T
        decay = np.clip(lagged / variances, 0, None)[:, :-1] ** (1 / lag)
        self._correlations = decay * np.sqrt(variances[:, :-1] / variances[:, 1:])
        # A score's unconditional deviation is 1, so no forecast's may exceed that.
        self._deviations = np.sqrt(variances[:, :-1]).clip(max=1) * np.c_[list(self._tuning.spread)]


@compiled
def _track(
    values: Floats,
    rows: Ints,
    foreseen: Floats,
    tables: Floats,
    telling: Flags,
    gains: Floats,
    w: Floats,
) -> None:
    """Fill w from its first row on, with each variable's score and its running means."""
    width = 1 + len(gains)
    for t in range(len(values)):
        for variable in range(values.shape[1]):
            row, at = rows[variable, t], variable * width
            known = telling[variable, row] and not isnan(values[t, variable])
            score = score_of(tables[variable], row, values[t, variable]) if known else nan
            if variable == SOLAR:
                score -= foreseen[t]
            w[t + 1, at] = score
            for k in range(1, width):
                mean = w[t, at + k]
                w[t + 1, at + k] = mean + gains[k - 1] * (score - mean) if known else mean
