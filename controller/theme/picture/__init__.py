"""Line drawings as PNG, SVG or PDF files, with no plotting library and no installed font."""

from collections.abc import Sequence
from pathlib import Path

from controller.theme.picture.png import encode_png
from controller.theme.picture.shapes import Shape
from controller.theme.picture.vector import encode_pdf, encode_svg

_ENCODERS = {"png": encode_png, "svg": encode_svg, "pdf": encode_pdf}


def save_picture(
    shapes: Sequence[Shape], path: Path, *, kind: str, width: int, height: int
) -> None:
    """Draw `shapes` in order on white. `kind` is png, svg or pdf, and the size is in pixels."""
    path.write_bytes(_ENCODERS[kind](shapes, width, height))
