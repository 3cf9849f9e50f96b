"""Priors for a home with little or no history."""

import numpy as np

from controller.arrays import Floats
from controller.forecast.gauss_markov import GaussMarkov
from controller.forecast.quantiles import SCORES

# A household's median load through the day, with a morning and an evening rise.
_HOURS = (0, 5, 7.5, 10, 15, 18.5, 21, 24)
_MEDIAN_KW = (0.5, 0.4, 0.9, 0.6, 0.7, 1.3, 1.0, 0.5)
_LOG_DEVIATION = 0.6
_TRUST_H = 2.0  # hours of readings that weigh as much as the prior on the home's mean load
_CORRELATION_H = 2.0
_SHARE_FROM_MEMORIES = 0.7


def load_quantiles(days_kw: Floats) -> Floats:
    """A typical home's quantiles by slot, scaled to whatever load has been seen."""
    slots = days_kw.shape[1]
    median_kw = np.interp((np.arange(slots) + 0.5) * 24 / slots, _HOURS, _MEDIAN_KW)
    seen = ~np.isnan(days_kw)
    guess_kw = _TRUST_H * slots / 24 * median_kw.mean()
    expected_kw = (seen * median_kw).sum() * np.exp(_LOG_DEVIATION**2 / 2)
    size = (days_kw[seen].clip(0).sum() + guess_kw) / (expected_kw + guess_kw)
    return size * np.outer(median_kw, np.exp(_LOG_DEVIATION * SCORES))


def dynamics(variables: int, step_h: float, memory_gains: Floats) -> GaussMarkov:
    """A prior process of independent variables, each reverting to its own running means."""
    own = np.exp(-step_h / _CORRELATION_H)
    drawn = np.full(len(memory_gains), (1 - own) * _SHARE_FROM_MEMORIES / max(len(memory_gains), 1))
    gains = np.array([1.0, *memory_gains])
    A = np.outer(gains, [own, *drawn]) + np.diag(1 - gains)
    B = np.zeros_like(A)
    B[:, 0] = gains * np.sqrt(1 - own**2)
    return GaussMarkov(np.kron(np.eye(variables), A), np.kron(np.eye(variables), B))
