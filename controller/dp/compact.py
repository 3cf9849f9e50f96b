"""A grid for each stage, laid over the compact sets H_t of equation 24:

    H_0 = {x₀},        P(f(x, u, t, v) ∉ H_{t+1}) ≤ ε   for all x ∈ H_t and feasible u.

H_{t+1} is the bounding box of the successors of H_t's grid, with v at the extremes of a set of
probability 1 - ε. The bound holds between grid points too when f is monotone in each component
of x and v. A finite noise is covered whole, whatever ε.
"""

from collections.abc import Sequence
from math import prod

import numpy as np
from numpy.typing import ArrayLike

from controller.dp.errors import InfeasibleError, require_room
from controller.dp.grid import ProductGrid
from controller.dp.noise import Gaussian
from controller.dp.problem import Problem
from controller.dp.vectors import ROUNDING, Array, require_count

GridSpec = int | Sequence[int | ArrayLike]


def grids(
    problem: Problem, spec: GridSpec, epsilon: float, interpolate: bool, max_bytes: float
) -> list[ProductGrid]:
    """The grids of stages 0 … T-1. An axis is given as its points, or as a number k of them."""
    wanted = _parse(spec, len(problem.start))
    T = problem.horizon
    low = high = np.array(problem.start)
    found: list[ProductGrid] = []
    kept = 0
    for t in range(T):
        if t and any(isinstance(axis, int) for axis in wanted):
            low, high = _next_box(problem, found[-1], t - 1, epsilon)
        shape = [_length(*axis) for axis in zip(wanted, low, high, strict=True)]
        # Later stages are counted as this one, to refuse now and not after sweeping most of them.
        states = kept + prod(shape) * (T - t)
        sides = " × ".join(f"{k:,}" for k in shape)
        require_room(f"a grid of {sides} points, {states:,} over all stages,", states, max_bytes)
        axes = [
            np.linspace(a, b, k) if isinstance(axis, int) else axis
            for axis, a, b, k in zip(wanted, low, high, shape, strict=True)
        ]
        found.append(ProductGrid(axes, interpolate))
        kept += prod(shape)
    return found


def _parse(spec: GridSpec, dimension: int) -> list[int | Array]:
    entries = [spec] * dimension if np.isscalar(spec) else list(spec)  # type: ignore[arg-type]
    if len(entries) != dimension:
        raise ValueError(
            f"the grid has {len(entries)} axes and the augmented state {dimension}: "
            "give a list with one for each component of x, then of the objective's memory"
        )
    axes: list[int | Array] = []
    for i, entry in enumerate(entries):
        if np.isscalar(entry):
            require_count(entry, 2, f"the number of points on axis {i}")
            axes.append(int(np.asarray(entry)))
            continue
        axis = np.array(entry, dtype=float)
        if axis.ndim != 1 or not (axis.size and np.isfinite(axis).all()):
            raise ValueError(f"axis {i} of the grid must be a list of finite numbers")
        if (np.diff(axis) <= 0).any():
            raise ValueError(f"axis {i} of the grid must increase")
        axes.append(axis)
    return axes


def _length(axis: int | Array, low: float, high: float) -> int:
    if not isinstance(axis, int):
        return len(axis)
    return axis if high - low > ROUNDING * (1 + abs(high)) else 1


def _next_box(problem: Problem, grid: ProductGrid, t: int, epsilon: float) -> tuple[Array, Array]:
    """The lower and upper corners of H_{t+1}."""
    low, high = np.full(len(grid.axes), np.inf), np.full(len(grid.axes), -np.inf)
    for _, z in grid.blocks(problem.branching):
        moves = problem.moves(z, t)
        successor, possible = moves.successor, moves.feasible & (moves.probability > 0)
        if isinstance(problem.noise, Gaussian):
            v = problem.noise.extremes(epsilon)
            successor, possible = problem.step(moves.x, moves.u, t, v), moves.feasible
        for i, component in enumerate(successor):
            values, where = np.broadcast_arrays(component, possible)
            low[i] = values.min(where=where, initial=low[i])
            high[i] = values.max(where=where, initial=high[i])
    if (low > high).any():
        corner = tuple(float(axis[0]) for axis in grid.axes)
        raise InfeasibleError(t, corner, "no input is feasible, nor at any other grid point")
    if not np.isfinite(high - low).all():
        raise ValueError(f"the next state is not finite at stage {t} for extreme noise")
    return low, high
