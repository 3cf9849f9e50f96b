"""A Markov chain of net load, from the distributions of load and solar at each step.

An everyday level is a band of probability, the same at every step, and its net load is the mean
within that band. Moves between bands follow a bivariate normal, which keeps each step's
distribution. The bands reach further up than down, since it is the rare high step that sets a peak.
Each size of spell is one more level, on top of the mean everyday load.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from controller.arrays import Floats, Ints, Singles
from controller.forecast.jumps import Spikes
from controller.forecast.normal import score_at, share_below
from controller.forecast.quantiles import value_at
from controller.forecast.spells import Regimes
from controller.forecast.tuning import ModelTuning
from controller.jit import compiled, compiled_inner

_CORRELATIONS = np.linspace(0, 0.99, 100)
_TABLES = ("net_kw", "solar_kw", "forced_kw", "chances", "transitions")
_NEGLIGIBLE = 1e-4  # dropping a chance this small saves the kernel a pass


@dataclass(frozen=True)
class Chain:
    """Tables by step and level. The everyday levels come first, rising, and then the spells."""

    net_kw: Floats
    solar_kw: Floats  # the sun in that
    forced_kw: Floats  # the import that spikes force, whatever the battery does
    chances: Floats
    transitions: Singles  # to each of the next step's levels
    spells_from_kw: Floats  # the loads at which the open step is in a spell of each size

    @property
    def mean_kw(self) -> Floats:
        return (self.net_kw * self.chances).sum(axis=1)

    @property
    def mean_solar_kw(self) -> Floats:
        return (self.solar_kw * self.chances).sum(axis=1)

    def quantile_kw(self, share: float) -> Floats:
        return quantiles(self.net_kw, self.chances, np.array([share]))[:, 0]

    def following(self, step: int, net_kw: float, load_kw: float) -> Floats:
        """The chance of each level at the next step, given this step's means."""
        levels_kw, transitions = self.net_kw[step], self.transitions[step]
        return _following(levels_kw, transitions, self.spells_from_kw, float(net_kw), load_kw)

    def with_spikes(self, spikes: Spikes, battery_kw: float) -> "Chain":
        if not spikes.extra_kw.any():
            return self
        beyond_kw = np.maximum(self.net_kw - battery_kw, 0.0)
        return replace(self, forced_kw=beyond_kw + np.interp(self.net_kw, *spikes))

    def first(self, steps: int) -> "Chain":
        return replace(self, **{name: getattr(self, name)[:steps].copy() for name in _TABLES})

    def spliced(self, step: int, newer: "Chain") -> "Chain":
        """This chain with a newer one laid over it, from a step on."""
        tables = {name: getattr(self, name).copy() for name in _TABLES}
        for name, table in tables.items():
            table[step : step + len(newer.net_kw)] = getattr(newer, name)
        return replace(newer, **tables)

    def flattened(self) -> "Chain":
        """The mean forecast alone, as a chain of one level."""
        sure = np.ones((len(self.net_kw), 1))
        tables = self.mean_kw[:, None], self.mean_solar_kw[:, None], 0 * sure, sure
        return Chain(*tables, sure[..., None].astype(np.float32), np.empty(0))


def quantiles(values: Floats, chances: Floats, shares: Floats) -> Floats:
    """By step and share, from values and their chances by step and level."""
    order = values.argsort(axis=1)
    values, chances = (np.take_along_axis(table, order, 1) for table in (values, chances))
    middles = score_at(chances.cumsum(axis=1) - chances / 2)
    return np.array(
        [np.interp(score_at(shares), *row) for row in zip(middles, values, strict=True)]
    )


@dataclass(frozen=True)
class Marginals:
    """One variable's coming steps: a normal score, to be read through a table of quantiles."""

    table: Floats
    rows: Ints
    mean: Floats
    deviation: Floats
    correlation: Floats  # of each step's score with the next's
    scale: Floats | float = 1.0

    def at(self, scores: Floats) -> Floats:
        """By step, the values that lie so many deviations from the mean score."""
        values = _read(self.table, self.rows, self.mean, self.deviation, scores)
        return values * np.reshape(self.scale, (-1, 1))


def make_chain(load: Marginals, solar: Marginals, regimes: Regimes, tuning: ModelTuning) -> Chain:
    scores, chances, transitions = _bands(tuning.levels, tuning.level_span)
    # A spike can come on the quietest day, more often than a normal score allows.
    load_kw = load.at(scores + tuning.load_tail * np.maximum(scores - 1, 0) ** 2)
    net_kw, solar_kw, correlation = _combine(
        load_kw, solar.at(scores), load.correlation, solar.correlation, chances
    )
    nearest = np.rint(correlation * 100).astype(np.int64).clip(0, len(_CORRELATIONS) - 1)
    return Chain(*_join(net_kw, solar_kw, chances, transitions[nearest], regimes), regimes.from_kw)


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
def _following(
    levels_kw: Floats, transitions: Singles, spells_from_kw: Floats, net_kw: float, load_kw: float
) -> Floats:
    top = len(levels_kw) - len(spells_from_kw) - 1  # of the everyday levels
    lower = 0
    while lower < top and levels_kw[lower + 1] <= net_kw:
        lower += 1
    upper = min(lower + 1, top)
    gap_kw = levels_kw[upper] - levels_kw[lower]
    share = max(net_kw - levels_kw[lower], 0.0) / gap_kw if gap_kw > 0 else 0.0
    for size, from_kw in enumerate(spells_from_kw):
        if load_kw >= from_kw:
            lower = upper = top + 1 + size
    chances = np.empty(len(levels_kw))
    for x in range(len(levels_kw)):
        chances[x] = (1 - share) * transitions[lower, x] + share * transitions[upper, x]
    return chances


@compiled
def _join(
    everyday_kw: Floats, sun_kw: Floats, shares: Floats, bands: Singles, regimes: Regimes
) -> tuple[Floats, Floats, Floats, Floats, Singles]:
    """A chain's tables. The band is forgotten during a spell, and drawn afresh after it."""
    steps, everyday = everyday_kw.shape
    size = everyday + regimes.heavy_kw.shape[1] - 1
    net_kw, solar_kw = np.zeros((steps, size)), np.zeros((steps, size))
    chances, transitions = np.zeros((steps, size)), np.empty((steps, size, size), np.float32)
    for t in range(steps):
        mean_kw = mean_sun_kw = 0.0
        for x in range(everyday):
            mean_kw += shares[x] * everyday_kw[t, x]
            mean_sun_kw += shares[x] * sun_kw[t, x]
        for x in range(size):
            on = max(x - everyday + 1, 0)
            net_kw[t, x] = mean_kw + regimes.heavy_kw[t, on] if on else everyday_kw[t, x]
            solar_kw[t, x] = mean_sun_kw if on else sun_kw[t, x]
            chances[t, x] = regimes.chances[t, on] * (1.0 if on else shares[x])
            for y in range(everyday):
                band = shares[y] if on else bands[t, x, y]
                transitions[t, x, y] = regimes.transitions[t, on, 0] * band
            for y in range(everyday, size):
                transitions[t, x, y] = regimes.transitions[t, on, y - everyday + 1]
    return net_kw, solar_kw, np.zeros((steps, size)), chances, transitions


@compiled
def _read(table: Floats, rows: Ints, mean: Floats, deviation: Floats, scores: Floats) -> Floats:
    values = np.empty((len(rows), len(scores)))
    for t in range(len(rows)):
        for level in range(len(scores)):
            values[t, level] = value_at(table, rows[t], mean[t] + deviation[t] * scores[level])
    return values


@compiled
def _combine(
    load_kw: Floats, solar_kw: Floats, load_rho: Floats, solar_rho: Floats, chances: Floats
) -> tuple[Floats, Floats, Floats]:
    """The levels of load less solar, taken as independent, their sun, and their correlation."""
    steps, levels = load_kw.shape
    net_kw, correlation = np.zeros((steps, levels)), np.empty(steps)
    sun_kw, used = np.zeros((steps, levels)), np.empty(levels, np.int64)
    for t in range(steps):
        _subtract(load_kw[t], solar_kw[t], chances, used, net_kw[t], sun_kw[t])
        following = min(t + 1, steps - 1)
        load_now, load_next = _spread(load_kw[t], chances), _spread(load_kw[following], chances)
        solar_now, solar_next = _spread(solar_kw[t], chances), _spread(solar_kw[following], chances)
        covariance = load_now * load_next * load_rho[t] + solar_now * solar_next * solar_rho[t]
        scale = np.hypot(load_now, solar_now) * np.hypot(load_next, solar_next)
        correlation[t] = covariance / (scale + 1e-12)
    return net_kw, sun_kw, correlation


@compiled_inner
def _subtract(
    load_kw: Floats, solar_kw: Floats, chances: Floats, used: Ints, net_kw: Floats, sun_kw: Floats
) -> None:
    """Pour every pair of levels, lowest net load first, into the bands of `net_kw`."""
    levels = len(chances)
    if solar_kw[0] == solar_kw[-1]:
        for level in range(levels):
            net_kw[level], sun_kw[level] = load_kw[level] - solar_kw[0], solar_kw[0]
        return
    for level in range(levels):
        used[level] = 0  # of the load levels, with this solar level
    band, room = 0, chances[0]
    for _ in range(levels * levels):
        lowest_kw, sun = np.inf, 0
        for level in range(levels):
            if used[level] < levels and load_kw[used[level]] - solar_kw[level] < lowest_kw:
                lowest_kw, sun = load_kw[used[level]] - solar_kw[level], level
        chance = chances[used[sun]] * chances[sun]
        used[sun] += 1
        while chance > room and band < levels - 1:
            net_kw[band] += lowest_kw * room / chances[band]
            sun_kw[band] += solar_kw[sun] * room / chances[band]
            chance, band, room = chance - room, band + 1, chances[band + 1]
        net_kw[band] += lowest_kw * chance / chances[band]
        sun_kw[band] += solar_kw[sun] * chance / chances[band]
        room -= chance


@compiled_inner
def _spread(values: Floats, chances: Floats) -> float:
    mean = square = 0.0
    for level in range(len(values)):
        mean += chances[level] * values[level]
        square += chances[level] * values[level] ** 2
    return np.sqrt(max(square - mean**2, 0.0))
