"""The Gauss-Markov process of Jones and Peet, equations 33 and 34, in any number of variables.

    w(t) = A w(t-1) + B v(t-1),   v ~ N(0, I)
    A = M₁ M₀⁻¹,   B Bᵀ = M₀ - M₁ M₀⁻¹ M₁ᵀ

Mᵢ holds the correlations at lag i, so samples keep those of the data at lags 0 and 1.
"""

from dataclasses import dataclass

import numpy as np

from controller.arrays import Floats

_MAX_RADIUS = 0.999


@dataclass(frozen=True)
class GaussMarkov:
    """w' = A w + B v, where v is standard normal noise."""

    A: Floats
    B: Floats

    @classmethod
    def fit(
        cls,
        w: Floats,
        weights: Floats | None = None,
        prior: "GaussMarkov | None" = None,
        prior_steps: Floats | float = 1e-3,
    ) -> "GaussMarkov":
        """Fit A and B by equation 34, to weighted rows of normalised variables. NaN is unknown.

        Each row of A is fitted on the steps at which its variable is known, so nights do not dilute
        solar. The prior, white noise unless given, counts as `prior_steps` steps for each entry of
        A. That regularises constant, collinear and absent series.
        """
        size = w.shape[1]
        prior = prior or cls(np.zeros((size, size)), np.eye(size))
        pull = np.broadcast_to(prior_steps, (size, size))
        missing = np.isnan(w)
        filled = np.where(missing, 0.0, w)
        before, after = filled[:-1], filled[1:]
        counts = ~(missing[:-1] | missing[1:]) * (1.0 if weights is None else weights[1:, None])
        A = np.empty((size, size))
        for i in range(size):
            counted = before.T * counts[:, i]
            M0 = counted @ before + np.diag(pull[i])
            M1 = counted @ after[:, i] + pull[i] * prior.A[i]
            A[i] = np.linalg.solve(M0, M1)
        A *= _MAX_RADIUS / max(np.abs(np.linalg.eigvals(A)).max(), _MAX_RADIUS)

        # The covariance of the residuals is equation 34's B Bᵀ where nothing is missing.
        residuals = (after - before @ A.T) * np.sqrt(counts)
        guessed, steps = np.sqrt(pull.diagonal()), np.sqrt(counts.sum(axis=0) + pull.diagonal())
        noise = residuals.T @ residuals + prior.noise * np.outer(guessed, guessed)
        variances, axes = np.linalg.eigh(noise / np.outer(steps, steps))
        return cls(A, (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T)

    @property
    def noise(self) -> Floats:
        """B Bᵀ."""
        return self.B @ self.B.T

    def powers(self, steps: int) -> Floats:
        """A¹ to A^steps: the mean of w, h steps after a known w, is A^h w."""
        powers = self.A[None]
        while len(powers) < steps:
            powers = np.concatenate([powers, powers @ powers[-1]])
        return powers[:steps]

    def covariances(self, steps: int) -> Floats:
        """The covariance of w, 1 to `steps` steps after a known w."""
        shocks = np.concatenate([self.B[None], self.powers(steps)[:-1] @ self.B])
        return np.cumsum(shocks @ shocks.transpose(0, 2, 1), axis=0)

    def sample(self, start: Floats, steps: int, random: np.random.Generator) -> Floats:
        """Draw the `steps` values of w that follow `start`, by equation 33."""
        path = random.standard_normal((steps, len(self.A))) @ self.B.T
        for t in range(steps):
            path[t] += self.A @ (path[t - 1] if t else start)
        return path
