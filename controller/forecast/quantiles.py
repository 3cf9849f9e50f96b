"""A variable's distribution at each time of day: a table of quantiles, indexed by normal score.

The paper normalises by w = (W − μ) / σ (section IX-F). Quantiles do the same job and keep the
shape, so solar is never negative and load keeps its long tail.
"""

from math import inf, isnan

import numpy as np

from controller.arrays import Floats, Ints, filled
from controller.forecast.normal import share_below
from controller.forecast.series import known_mean
from controller.jit import compiled, compiled_inner

MAX_SCORE = 3.0
SCORES = np.linspace(-MAX_SCORE, MAX_SCORE, 31)
_SHARES = share_below(SCORES)


def fit_quantiles(
    days: Floats,
    day_weights: Floats,
    pooling_slots: float,
    rescaling: float,
    prior: Floats,
    kinds: Floats,
) -> Floats:
    """Quantiles by slot and score, from a table of values by day and slot.

    A few weeks give too few samples for a tail, so each slot pools the neighbours that share its
    label in `kinds`, with Gaussian weights of deviation `pooling_slots`. A neighbour's value is
    scaled by (the slot's mean / the neighbour's mean) ^ `rescaling`. A slot with no samples takes
    `prior`'s row.
    """
    slots = days.shape[1]
    offsets = np.arange(-int(2 * pooling_slots), int(2 * pooling_slots) + 1)
    neighbours = (np.arange(slots)[:, None] + offsets) % slots
    factors = np.where(kinds[neighbours] == kinds[:, None], 1.0, np.nan)
    if rescaling:
        means = np.abs(known_mean(days, 0, day_weights[:, None])) + 1e-6
        ratios = filled(means[:, None] / means[neighbours], 1.0)
        # Scaling a glimmer of dawn up to full daylight would only add noise.
        factors *= np.where(ratios < 3, ratios**rescaling, np.nan)
    samples = (days.T[neighbours] * factors[..., None]).reshape(slots, -1)  # slot; neighbour, day
    samples[np.isnan(samples)] = inf  # sorts last like NaN, but several times faster
    weights = np.outer(np.exp(-0.5 * (offsets / max(pooling_slots, 1e-9)) ** 2), day_weights)
    table = prior.copy()
    _weighted_quantiles(samples, np.argsort(samples), weights.ravel(), _SHARES, table)
    return table


@compiled
def _weighted_quantiles(
    samples: Floats, order: Ints, weights: Floats, shares: Floats, table: Floats
) -> None:
    for slot in range(len(samples)):
        count, total = 0, 0.0
        while count < samples.shape[1] and samples[slot, order[slot, count]] < inf:
            total, count = total + weights[order[slot, count]], count + 1
        below, last_share, last_value, column = 0.0, 0.0, 0.0, 0
        for i in range(count):
            weight, value = weights[order[slot, i]] / total, samples[slot, order[slot, i]]
            share = below + weight / 2
            while column < len(shares) and (shares[column] <= share or i == count - 1):
                along = min((shares[column] - last_share) / (share - last_share), 1.0) if i else 1.0
                table[slot, column] = last_value + along * (value - last_value)
                column += 1
            below, last_share, last_value = below + weight, share, value


@compiled_inner
def value_at(table: Floats, row: int, score: float) -> float:
    last = table.shape[1] - 1
    place = min(max((score / MAX_SCORE + 1) / 2, 0.0), 1.0) * last
    column = min(int(place), last - 1)
    return table[row, column] + (place - column) * (table[row, column + 1] - table[row, column])


@compiled_inner
def score_of(table: Floats, row: int, value: float) -> float:
    """The inverse of `value_at`. A value that several scores share gets the middle one."""
    columns = table.shape[1]
    below = at_most = 0
    for column in range(columns):
        below += table[row, column] < value
        at_most += table[row, column] <= value
    if at_most > below:
        place = (below + at_most - 1) / 2
        # A tie that runs to the end of the table is a large share of samples, not an extreme.
        if below == 0 and at_most < columns:
            place = max(place, min(at_most - 3.0, (columns - 1) / 2 - 1))
    elif 0 < below < columns:
        lower, upper = table[row, below - 1], table[row, below]
        place = below - 1 + (value - lower) / (upper - lower)
    else:
        place = min(below, columns - 1)
    return (2 * place / (columns - 1) - 1) * MAX_SCORE


def scores_of(table: Floats, rows: Ints, values: Floats) -> Floats:
    scores = values.copy()
    _score(table, rows, scores)
    return scores


@compiled
def _score(table: Floats, rows: Ints, values: Floats) -> None:
    for i in range(len(values)):
        if not isnan(values[i]):
            values[i] = score_of(table, rows[i], values[i])
