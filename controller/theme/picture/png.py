"""Rasterise shapes with anti-aliasing, and encode them as PNG."""

import struct
import zlib
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from controller.arrays import Floats
from controller.theme.picture.shapes import Shape

_SAMPLES = 4  # across each pixel of a filled shape


def encode_png(shapes: Sequence[Shape], width: int, height: int) -> bytes:
    image = np.ones((height, width, 3))
    for shape in shapes:
        coverage = np.zeros((height, width))
        for path in shape.paths:
            if shape.width is None:
                _fill(coverage, path)
            else:
                _stroke(coverage, path, shape.width)
        covered = np.nonzero(coverage)
        alpha = shape.opacity * coverage[covered][:, None]
        image[covered] += alpha * (shape.rgb - image[covered])
    rows = np.round(255 * image).astype(np.uint8).reshape(height, -1)
    filtered = np.pad(rows, ((0, 0), (1, 0)))  # each row opens with its filter type, 0 for none
    header = struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0)  # 8-bit RGB
    chunks = (b"IHDR" + header, b"IDAT" + zlib.compress(filtered.tobytes()), b"IEND")
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )


def _stroke(coverage: Floats, path: Floats, width: float) -> None:
    """Cover each pixel by how far its centre is from the nearest segment."""
    reach = width / 2 + 0.5
    for (x0, y0), (x1, y1) in pairwise(path.tolist()):
        left, top = max(int(min(x0, x1) - reach), 0), max(int(min(y0, y1) - reach), 0)
        box = coverage[top : int(max(y0, y1) + reach) + 1, left : int(max(x0, x1) + reach) + 1]
        x = np.arange(box.shape[1]) + (left + 0.5 - x0)
        y = np.arange(box.shape[0])[:, None] + (top + 0.5 - y0)
        dx, dy = x1 - x0, y1 - y0
        along = ((x * dx + y * dy) / (dx * dx + dy * dy or 1)).clip(0, 1)
        distance = np.hypot(x - along * dx, y - along * dy)
        np.maximum(box, np.minimum(reach - distance, 1), out=box)


def _fill(coverage: Floats, polygon: Floats) -> None:
    """Each edge adds or takes away all that lies under it, which leaves the inside."""
    height, width = coverage.shape
    xs, bottoms = (np.arange(width * _SAMPLES) + 0.5) / _SAMPLES, np.arange(height)[:, None] + 1
    winding = np.zeros((height, len(xs)))
    for (x0, y0), (x1, y1) in pairwise([*polygon, polygon[0]]):
        if x0 != x1:
            across = slice(*np.searchsorted(xs, sorted((x0, x1))))
            ys = y0 + (xs[across] - x0) * (y1 - y0) / (x1 - x0)
            winding[:, across] += np.sign(x1 - x0) * (bottoms - ys).clip(0, 1)
    inside = np.abs(winding).clip(max=1).reshape(height, width, _SAMPLES).mean(axis=2)
    np.maximum(coverage, inside, out=coverage)
