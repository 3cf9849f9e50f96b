"""Backward induction for a battery under a demand charge.

This solves Jones and Peet's problem 35. A maximum is not additively separable, so the peak so far
joins the state, as in their equation 9. The state is then the net-load level x, the peak z and the
stored energy e, on a grid as in equation 25. Bellman's equation 23 is taken in three parts:

    W(x, z, e) = Σ P(x, x') V'(x', z, e)                         expectation first
    G(x, z, e) = min over u of  cost(x, u) + W(x, z, e + Δ(u))   with demand capped at z
    V(x, z, e) = min over z' ≥ z of  G(x, z', e)                 raising the peak is a choice of cap

The paper rounds e to the grid. Here W is linear between the levels of e and the cost is piecewise
linear in u, so the best u lands on a level or at a kink of the cost. Nothing assumes convexity. The
highest z caps nothing. Under one of the owner's modes, u is given and not chosen.
"""

import warnings
from collections.abc import Callable
from importlib import import_module
from math import prod
from typing import Any

import numpy as np

from controller.arrays import Floats, Singles
from controller.jit import IS_DISABLED
from controller.planning.battery_model import BatteryModel
from controller.planning.bellman import plain_kernel
from controller.planning.bellman.stages import INFEASIBLE, WIDTH, EnergyGrid, Stages, slot_of

__all__ = ["EnergyGrid", "Stages", "sweep"]

Kernel = Callable[..., float]
_ALIGNMENT = 64  # a load that straddles two cache lines takes twice as long


class _KernelChoice:
    """The SIMD kernel, unless this numba or this processor cannot compile it."""

    def __init__(self) -> None:
        self.chosen: Kernel | None = None

    def __call__(self, *arguments: Any) -> float:
        if self.chosen:
            return self.chosen(*arguments)
        try:
            if IS_DISABLED:
                raise RuntimeError("NUMBA_DISABLE_JIT is set")
            kernel = import_module(f"{__name__}.simd_kernel").backward_pass
            removed = kernel(*arguments)
        except Exception as error:
            cause = " ".join(str(error).split())[:200]
            warnings.warn(f"planning with the slower plain kernel: {cause}", stacklevel=1)
            self.chosen = plain_kernel.backward_pass
            return self.chosen(*arguments)
        self.chosen = kernel
        return removed


KERNEL = _KernelChoice()


def sweep(
    battery: BatteryModel,
    grid: EnergyGrid,
    stages: Stages,
    caps_kw: Floats,
    final: Singles,
    keep: int = 0,
) -> tuple[Singles, float]:
    """Carry the value `final`, indexed (x, z, e), back through the stages. `caps_kw` are the z.

    Returns the value before each of the first `keep` + 1 stages, each less some constant, and the
    first one's constant. The value before a stage that follows the last is `final`.
    """
    steps, (chain, peaks, _) = len(stages.net_kw), final.shape
    values = _aligned(min(keep + 2, steps) + 1, chain, peaks, WIDTH)
    last = values[slot_of(steps, keep)]
    last[..., grid.size :], last[..., : grid.size] = INFEASIBLE, final
    expected, best = work = _aligned(2, peaks + 2, 2 * WIDTH)  # each vector between two of padding
    work.fill(INFEASIBLE)
    removed = KERNEL(battery, grid, stages, caps_kw, values, keep, expected, best)
    return np.ascontiguousarray(values[: keep + 1, ..., : grid.size]), removed


def _aligned(*shape: int) -> Singles:
    room = np.empty(prod(shape) + _ALIGNMENT // 4, np.float32)
    skipped = -room.ctypes.data % _ALIGNMENT // 4
    return room[skipped : skipped + prod(shape)].reshape(shape)
