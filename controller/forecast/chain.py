"""A Markov chain of net load, from the distributions of load and solar at each step.

It discretises the Gauss-Markov state of the paper's problem 35. An everyday level is a quantile
band, the same at every step, and its net load is the mean within that band. Transitions between
bands follow a bivariate normal, which preserves each step's marginal distribution. The bands reach
further up than down, since it is the rare high step that sets a peak. Each heavy regime is one more
level, on top of the mean everyday load.
"""

from bisect import bisect
from dataclasses import dataclass, replace
from functools import cache
from math import sqrt

import numpy as np

from controller.arrays import Floats, Ints, Singles
from controller.forecast.load_regimes import RegimeForecast
from controller.forecast.normal import score_at, share_below
from controller.forecast.quantiles import value_at
from controller.forecast.tuning import ModelTuning
from controller.jit import compiled, compiled_inner

_CORRELATIONS = np.linspace(0, 0.99, 100)
_TABLES = ("net_kw", "solar_kw", "chances", "transitions")
_NEGLIGIBLE = 1e-4  # dropping a chance this small saves the kernel a pass


@dataclass(frozen=True)
class Chain:
    """Tables by step and level. The everyday levels come first, rising, then the heavy regimes."""

    net_kw: Floats
    solar_kw: Floats  # the mean solar power within each level's net load
    chances: Floats
    transitions: Singles  # to each of the next step's levels
    heavy_from_kw: Floats  # the loads at which the open step is in each heavy regime

    @property
    def mean_kw(self) -> Floats:
        return (self.net_kw * self.chances).sum(axis=1)

    @property
    def mean_solar_kw(self) -> Floats:
        return (self.solar_kw * self.chances).sum(axis=1)

    def quantile_kw(self, share: float) -> Floats:
        return quantiles(self.net_kw, self.chances, np.array([share]))[:, 0]

    def level(self, step: int, net_kw: float, load_kw: float) -> tuple[int, float]:
        """The level at or below a step's mean net load, and the fraction of the way to the next."""
        levels_kw, from_kw = self.net_kw[step].tolist(), self.heavy_from_kw.tolist()
        top = len(levels_kw) - len(from_kw) - 1  # the highest everyday level
        if from_kw and load_kw >= from_kw[0]:
            return top + bisect(from_kw, load_kw), 0.0
        x = max(bisect(levels_kw, net_kw, hi=top + 1) - 1, 0)
        if x == top or net_kw <= levels_kw[x]:
            return x, 0.0
        return x, float((net_kw - levels_kw[x]) / (levels_kw[x + 1] - levels_kw[x]))

    def first(self, steps: int) -> "Chain":
        return replace(self, **{name: getattr(self, name)[:steps].copy() for name in _TABLES})

    def spliced(self, step: int, newer: "Chain") -> "Chain":
        """This chain, overwritten by `newer` from `step` on."""
        tables = {name: getattr(self, name).copy() for name in _TABLES}
        for name, table in tables.items():
            table[step : step + len(newer.net_kw)] = getattr(newer, name)
        return replace(newer, **tables)

    def flattened(self) -> "Chain":
        """The mean forecast alone, as a chain of one level."""
        sure = np.ones((len(self.net_kw), 1))
        return Chain(
            net_kw=self.mean_kw[:, None],
            solar_kw=self.mean_solar_kw[:, None],
            chances=sure,
            transitions=sure[..., None].astype(np.float32),
            heavy_from_kw=np.empty(0),
        )


def quantiles(values: Floats, chances: Floats, shares: Floats) -> Floats:
    """Quantiles by step and share, from values and their probabilities by step and level."""
    order = values.argsort(axis=1)
    values, chances = (np.take_along_axis(table, order, 1) for table in (values, chances))
    middles = score_at(chances.cumsum(axis=1) - chances / 2)
    return np.array(
        [np.interp(score_at(shares), *row) for row in zip(middles, values, strict=True)]
    )


@dataclass(frozen=True)
class Marginals:
    """One variable's distribution by step: a normal score, mapped through a table of quantiles."""

    table: Floats
    rows: Ints
    mean: Floats
    deviation: Floats
    correlation: Floats  # of each step's score with the next's
    scale: Floats | None = None

    def at(self, scores: Floats) -> Floats:
        """By step, the values at `scores` standard deviations from the mean score."""
        values = np.empty((len(self.rows), len(scores)))
        _read(self.table, self.rows, self.mean, self.deviation, scores, values)
        return values if self.scale is None else values * self.scale[:, None]


def make_chain(
    load: Marginals, solar: Marginals, regimes: RegimeForecast, tuning: ModelTuning
) -> Chain:
    scores, shares, bands = _bands(tuning.levels, tuning.level_span)
    # A spike can come on the quietest day, more often than a normal score allows.
    load_kw = load.at(scores + tuning.load_tail * np.maximum(scores - 1, 0) ** 2)
    solar_kw, (steps, size) = solar.at(scores), regimes.heavy_kw.shape
    size += tuning.levels - 1
    net_kw, sun_kw, chances = np.zeros((3, steps, size))
    correlation, transitions = np.empty(steps), np.empty((steps, size, size), np.float32)
    pairs = np.indices((tuning.levels, tuning.levels)).reshape(2, -1)
    _subtract(load_kw, solar_kw, shares, pairs, np.empty(pairs.shape[1]), net_kw, sun_kw)
    _correlate(load_kw, solar_kw, load.correlation, solar.correlation, shares, correlation)
    _join(shares, bands, correlation, regimes, net_kw, sun_kw, chances, transitions)
    return Chain(net_kw, sun_kw, chances, transitions, regimes.from_kw)


@cache
def _bands(levels: int, span: tuple[float, float]) -> tuple[Floats, Floats, Singles]:
    """Each band's mean score and chance, and the transitions at each of _CORRELATIONS."""
    centres = np.linspace(*span, levels)
    edges = np.array([-np.inf, *(centres[:-1] + centres[1:]) / 2, np.inf])
    shares = share_below(edges)
    chances = np.diff(shares)
    points = score_at(shares[:-1, None] + chances[:, None] * (np.arange(24) + 0.5) / 24)
    rho = _CORRELATIONS[:, None, None, None]
    below = share_below((edges - rho * points[..., None]) / np.sqrt(1 - rho**2))
    transitions = np.diff(below).mean(axis=2)
    transitions[transitions < _NEGLIGIBLE] = 0
    transitions /= transitions.sum(axis=-1, keepdims=True)
    return points.mean(axis=1), chances, transitions.astype(np.float32)


@compiled
def _read(
    table: Floats, rows: Ints, mean: Floats, deviation: Floats, scores: Floats, values: Floats
) -> None:
    for t in range(len(rows)):
        for level in range(len(scores)):
            values[t, level] = value_at(table, rows[t], mean[t] + deviation[t] * scores[level])


@compiled
def _subtract(
    load_kw: Floats,
    solar_kw: Floats,
    shares: Floats,
    pairs: Ints,
    pairs_kw: Floats,
    net_kw: Floats,
    sun_kw: Floats,
) -> None:
    """Fill each band's mean net load and solar, from all (load, solar) pairs sorted by net load."""
    steps, levels = load_kw.shape
    for t in range(steps):
        if solar_kw[t, 0] == solar_kw[t, levels - 1]:
            for x in range(levels):
                net_kw[t, x], sun_kw[t, x] = load_kw[t, x] - solar_kw[t, 0], solar_kw[t, 0]
            continue
        for i in range(len(pairs_kw)):  # an insertion sort, since the last step's order is near
            load, sun = pairs[0, i], pairs[1, i]
            kw, j = load_kw[t, load] - solar_kw[t, sun], i
            while j and pairs_kw[j - 1] > kw:
                pairs[0, j], pairs[1, j] = pairs[0, j - 1], pairs[1, j - 1]
                pairs_kw[j], j = pairs_kw[j - 1], j - 1
            pairs[0, j], pairs[1, j], pairs_kw[j] = load, sun, kw
        x, room, net, sunny = 0, shares[0], 0.0, 0.0
        for i in range(len(pairs_kw)):
            left, its_sun_kw = shares[pairs[0, i]] * shares[pairs[1, i]], solar_kw[t, pairs[1, i]]
            while left > room and x < levels - 1:
                net_kw[t, x] = (net + room * pairs_kw[i]) / shares[x]
                sun_kw[t, x] = (sunny + room * its_sun_kw) / shares[x]
                left, x, room, net, sunny = left - room, x + 1, shares[x + 1], 0.0, 0.0
            net, sunny, room = net + left * pairs_kw[i], sunny + left * its_sun_kw, room - left
        net_kw[t, x], sun_kw[t, x] = net / shares[x], sunny / shares[x]


@compiled
def _correlate(
    load_kw: Floats,
    solar_kw: Floats,
    load_rho: Floats,
    solar_rho: Floats,
    shares: Floats,
    correlation: Floats,
) -> None:
    """Fill the lag-1 correlation of net load at each step, taking load and solar as independent."""
    load_next = solar_next = 0.0
    for t in range(len(load_kw) - 1, -1, -1):
        load, solar = _spread(load_kw, t, shares), _spread(solar_kw, t, shares)
        if t == len(load_kw) - 1:
            load_next, solar_next = load, solar
        covariance = load * load_next * load_rho[t] + solar * solar_next * solar_rho[t]
        variances = (load * load + solar * solar) * (load_next**2 + solar_next**2)
        correlation[t] = covariance / (sqrt(variances) + 1e-12)
        load_next, solar_next = load, solar


@compiled
def _join(
    shares: Floats,
    bands: Singles,
    correlation: Floats,
    regimes: RegimeForecast,
    net_kw: Floats,
    sun_kw: Floats,
    chances: Floats,
    transitions: Singles,
) -> None:
    """Add the heavy regimes' levels. On leaving one, the everyday band is drawn independently."""
    (steps, size), everyday = net_kw.shape, len(shares)
    for t in range(steps):
        nearest = min(max(int(correlation[t] * len(bands) + 0.5), 0), len(bands) - 1)
        mean_kw = mean_sun_kw = 0.0
        for x in range(everyday):
            mean_kw += shares[x] * net_kw[t, x]
            mean_sun_kw += shares[x] * sun_kw[t, x]
        for x in range(size):
            on = max(x - everyday + 1, 0)
            if on:
                net_kw[t, x], sun_kw[t, x] = mean_kw + regimes.heavy_kw[t, on], mean_sun_kw
            chances[t, x] = regimes.chances[t, on] * (1.0 if on else shares[x])
            for y in range(everyday):
                band = shares[y] if on else bands[nearest, x, y]
                transitions[t, x, y] = regimes.transitions[t, on, 0] * band
            for y in range(everyday, size):
                transitions[t, x, y] = regimes.transitions[t, on, y - everyday + 1]


@compiled_inner
def _spread(values: Floats, t: int, shares: Floats) -> float:
    mean = square = 0.0
    for level in range(len(shares)):
        mean += shares[level] * values[t, level]
        square += shares[level] * values[t, level] ** 2
    return sqrt(max(square - mean**2, 0.0))
