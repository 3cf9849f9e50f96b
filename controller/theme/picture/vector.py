"""Encode shapes as SVG or as a one-page PDF."""

import zlib
from collections.abc import Sequence
from html import escape

from controller.theme.picture.shapes import Shape

_POINTS_PER_PIXEL = 0.72  # a PDF's page at 100 pixels an inch


def encode_svg(shapes: Sequence[Shape], width: int, height: int) -> bytes:
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" stroke-linecap="round" stroke-linejoin="round">',
        '<rect width="100%" height="100%" fill="#fff"/>',
    ]
    for shape in shapes:
        data = "".join("M" + " ".join(f"{x:.2f},{y:.2f}" for x, y in path) for path in shape.paths)
        paint = f'fill="{shape.colour}"'
        if shape.width is not None:
            paint = f'fill="none" stroke="{shape.colour}" stroke-width="{shape.width:g}"'
        label = f' aria-label="{escape(shape.text)}"' if shape.text else ""
        lines.append(f'<path{label} {paint} opacity="{shape.opacity:g}" d="{data}"/>')
    return "\n".join([*lines, "</svg>\n"]).encode()


def encode_pdf(shapes: Sequence[Shape], width: int, height: int) -> bytes:
    scale, opacities = _POINTS_PER_PIXEL, sorted({shape.opacity for shape in shapes})
    commands = [f"{scale} 0 0 {-scale} 0 {scale * height:g} cm 1 J 1 j"]  # y runs down; round ends
    for shape in shapes:
        rgb = " ".join(f"{share:.3f}" for share in shape.rgb)
        commands.append(f"/A{opacities.index(shape.opacity)} gs {rgb} RG {rgb} rg")
        commands.append(f"{shape.width or 0:g} w")
        for path in shape.paths:
            commands += (f"{x:.2f} {y:.2f} {'l' if i else 'm'}" for i, (x, y) in enumerate(path))
        commands += ["f" if shape.width is None else "S"] * bool(shape.paths)
    stream = zlib.compress("\n".join(commands).encode())
    states = "".join(f"/A{i} <</CA {share:g} /ca {share:g}>>" for i, share in enumerate(opacities))
    page = (
        f"<</Type /Page /Parent 2 0 R /MediaBox [0 0 {scale * width:g} {scale * height:g}] "
        f"/Resources <</ExtGState <<{states}>>>> /Contents 4 0 R>>"
    )
    return _pdf_file(
        b"<</Type /Catalog /Pages 2 0 R>>",
        b"<</Type /Pages /Kids [3 0 R] /Count 1>>",
        page.encode(),
        b"<</Length %d /Filter /FlateDecode>>\nstream\n%b\nendstream" % (len(stream), stream),
    )


def _pdf_file(*objects: bytes) -> bytes:
    """Number the objects from 1, the first being the catalogue, and index them by their offsets."""
    body, index = b"%PDF-1.4\n%\xe2\xe3\xcf\xd3\n", b"0000000000 65535 f \n"
    for number, content in enumerate(objects, 1):
        index += b"%010d 00000 n \n" % len(body)
        body += b"%d 0 obj\n%b\nendobj\n" % (number, content)
    size = len(objects) + 1
    trailer = b"trailer\n<</Size %d /Root 1 0 R>>\nstartxref\n%d\n%%%%EOF\n" % (size, len(body))
    return body + b"xref\n0 %d\n" % size + index + trailer
