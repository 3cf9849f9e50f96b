"""The standard normal distribution, on arrays."""

from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from controller.arrays import Floats

_SCORES = np.linspace(-6, 6, 1201)
_BELOW = np.array([NormalDist().cdf(score) for score in _SCORES])


def share_below(score: ArrayLike) -> Floats:
    """The cumulative distribution function Φ."""
    return np.interp(np.asarray(score, float), _SCORES, _BELOW, left=0.0, right=1.0)


def score_at(share: ArrayLike) -> Floats:
    """The inverse of `share_below`."""
    return np.interp(np.asarray(share, float), _BELOW, _SCORES)
