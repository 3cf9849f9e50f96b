"""Text as strokes, so that it looks the same in every format. The letters are in font.toml."""

import tomllib
from functools import cache
from pathlib import Path

import numpy as np

from controller.arrays import Floats
from controller.theme.picture.shapes import Shape

_CAPITAL, _SPACING, _SPACE = 10, 2.4, 4.5  # in the font's units
_ARC_POINTS = 21


def text_shape(
    text: str, x: float, y: float, *, colour: str, size: float = 10, align: float = 0.5
) -> Shape:
    """A line of text centred on the height `y`, with capitals `size` pixels high.

    `align` is the share of its width that lies left of `x`. A letter that the font lacks is a box.
    """
    paths, pen = list[Floats](), 0.0
    for letter in text:
        if letter == " ":
            pen += _SPACE
            continue
        strokes = _glyphs().get(letter, _glyphs()["missing"])
        paths += [stroke + np.array([pen, 0]) for stroke in strokes]
        pen += max(stroke[:, 0].max() for stroke in strokes) + _SPACING
    origin = np.array([align * (pen - _SPACING), _CAPITAL / 2])
    scale = np.array([1, -1]) * size / _CAPITAL
    placed = [(path - origin) * scale + np.array([x, y]) for path in paths]
    return Shape(placed, colour, width=size / 9, text=text)


@cache
def _glyphs() -> dict[str, list[Floats]]:
    letters = tomllib.loads(Path(__file__).with_name("font.toml").read_text("utf-8"))
    return {
        letter: [np.vstack([_points(part) for part in line.split()]) for line in text.split("|")]
        for letter, text in letters.items()
    }


def _points(part: str) -> Floats:
    x, y, *arc = map(float, part.split(","))
    if not arc:
        return np.array([[x, y]])
    radius_x, radius_y, first_degrees, last_degrees = arc
    angles = np.radians(np.linspace(first_degrees, last_degrees, _ARC_POINTS))
    return np.column_stack([x + radius_x * np.cos(angles), y + radius_y * np.sin(angles)])
