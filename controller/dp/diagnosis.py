"""Where an infeasible problem fails.

F(z₀, 0) = ∞ says only that every policy can get stuck, and a careless one gets stuck early for
reasons of its own. So the recursion is run again with the stages lost as the only cost, T - t
for a dead end at stage t. The policy that loses fewest is followed, under the worst outcomes, to
the dead end that it cannot avoid. On a grid that proves nothing about the true problem, since
the grid may have missed a way round, and the message says so.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from controller.dp.bellman import Recursion
from controller.dp.blocks import total
from controller.dp.errors import InfeasibleError
from controller.dp.grid import ProductGrid, Space
from controller.dp.problem import Problem
from controller.dp.vectors import Array, first


def diagnose(problem: Problem, spaces: Sequence[Space]) -> InfeasibleError:
    """The error for an augmented problem whose value is infinite."""
    T, on_grid = problem.horizon, isinstance(spaces[0], ProductGrid)
    cost, end = problem.objective.split()
    feasibility = total(
        lambda z, u, t: _infinite_only(cost(z, u, t)), lambda z: _infinite_only(end.final(z, (), T))
    )
    lost = Recursion(replace(problem, objective=feasibility), spaces, dead_end=lambda t: T - t)

    z = problem.start
    stuck = 0, z
    for t in range(T):
        Q = lost.Q(z, t)
        if Q.min() == np.inf:
            caveat = "; the grid finds no way round, a finer one may" if on_grid else ""
            return InfeasibleError(t, tuple(map(float, z)), f"no input is feasible{caveat}")
        if lost.F(z, t) > 0:
            stuck = t, z
        moves = problem.moves(z, t)
        taken = (np.arange(len(Q)) == Q.argmin()) & (moves.probability > 0)
        loss = np.where(taken, lost.F(moves.successor, t + 1), -1.0)
        z = tuple(np.asarray(c) for c in first(moves.successor, loss == loss.max()))
    reason = "the grid finds no way on, though the true dynamics may have one; refine the grid"
    return InfeasibleError(stuck[0], tuple(map(float, stuck[1])), reason)


def _infinite_only(cost: Any) -> Array:
    """Keep only the infinite costs, which act as constraints."""
    return np.where(cost == np.inf, np.inf, 0.0)
