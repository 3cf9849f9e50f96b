"""What a picture is made of. Coordinates are pixels from the top left corner."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller.arrays import Floats


@dataclass(frozen=True)
class Shape:
    """Polylines of one colour, stroked with round ends or else filled as polygons."""

    paths: Sequence[Floats]  # each of (x, y) rows
    colour: str  # like #1f2937
    width: float | None = 1.0  # of the stroke in pixels; None fills
    opacity: float = 1.0
    text: str = ""  # what the strokes spell, if they are letters

    @property
    def rgb(self) -> Floats:
        """Red, green and blue, each from 0 to 1."""
        return np.array(list(bytes.fromhex(self.colour[1:]))) / 255


def split_at_gaps(points: Floats) -> list[Floats]:
    """The runs of (x, y) rows that have no NaN."""
    known = np.isfinite(points).all(axis=1)
    edges = np.flatnonzero(np.diff(known, prepend=False, append=False))
    return [points[first:end] for first, end in edges.reshape(-1, 2)]
