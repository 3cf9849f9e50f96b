"""A product grid X_k, and the reading of a function that is known only on it.

Problems 12 and 25 move each state to its nearest grid point. Multilinear interpolation instead
weighs the 2ⁿ corners of the state's cell, and is exact for a function linear in each component.
Either way a state outside the grid is first projected onto it.
"""

from collections.abc import Iterator, Sequence
from math import prod
from typing import Any, Protocol

import numpy as np

from controller.dp.vectors import Array, Vector

# Moves evaluated in one call: enough to hide Python's overhead, few enough to stay in cache.
BLOCK = 2**17
# A state within this fraction of a cell from a grid point is taken to be on it.
SNAP = 1e-9


class Space(Protocol):
    """The finite set of states that is kept at one stage."""

    axes: Vector
    shape: tuple[int, ...]

    def blocks(self, branching: int) -> Iterator[tuple[Any, Vector]]:
        """All states in batches, each with its place in a table."""

    def nearest(self, z: Vector) -> Vector:
        """The kept state that stands for z."""

    def read(self, table: Array, z: Vector) -> Array:
        """The tabulated function at z."""


class ProductGrid:
    """The product of increasing axes, which need not be evenly spaced."""

    def __init__(self, axes: Sequence[Array], interpolate: bool) -> None:
        self.axes = tuple(axes)
        self.shape = tuple(len(axis) for axis in axes)
        self.interpolate = interpolate

    def blocks(self, branching: int) -> Iterator[tuple[Any, Vector]]:
        pending = [tuple(slice(0, k) for k in self.shape)]
        while pending:
            place = pending.pop()
            sides = [s.stop - s.start for s in place]
            if prod(sides) <= max(1, BLOCK // branching):
                yield place, np.ix_(*(axis[s] for axis, s in zip(self.axes, place, strict=True)))
                continue
            i = sides.index(max(sides))
            middle = place[i].start + sides[i] // 2
            for half in (slice(middle, place[i].stop), slice(place[i].start, middle)):
                pending.append((*place[:i], half, *place[i + 1 :]))

    def nearest(self, z: Vector) -> Vector:
        return tuple(axis[nearest_index(axis, c)] for axis, c in zip(self.axes, z, strict=True))

    def read(self, table: Array, z: Vector) -> Array:
        cells = [self._cell(axis, c) for axis, c in zip(self.axes, z, strict=True)]
        flat = table.reshape(-1)

        def blend(i: int, offset: Any) -> Array:
            if i == len(cells):
                return flat.take(offset)
            below, above, weight = cells[i]
            stride = prod(self.shape[i + 1 :])
            low = blend(i + 1, offset + stride * below)
            if weight is None:
                return low
            return (1 - weight) * low + weight * blend(i + 1, offset + stride * above)

        return blend(0, 0)

    def _cell(self, axis: Array, c: Array) -> tuple[Array, Array, Array | None]:
        """The indices on either side of c and the upper one's weight; None if they all agree."""
        if not self.interpolate:
            index = nearest_index(axis, c)
            return index, index, None
        position = np.nan_to_num(np.interp(c, axis, np.arange(len(axis))))
        below, above = np.floor(position + SNAP).astype(int), np.ceil(position - SNAP).astype(int)
        on_point = below == above
        if on_point.all():
            return below, above, None
        # Two halves of one point, as a weight of 0 on an infeasible neighbour would give 0·∞.
        return below, above, np.where(on_point, 0.5, position - below)


def nearest_index(axis: Array, c: Array) -> Array:
    """The index of the point of an axis that is closest to c."""
    return np.asarray(np.searchsorted((axis[:-1] + axis[1:]) / 2, c))
