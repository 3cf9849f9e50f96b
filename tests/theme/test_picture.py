import calendar
import re
import zlib
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

from controller.theme.picture import save_picture
from controller.theme.picture.font import text_shape
from controller.theme.picture.shapes import Shape, split_at_gaps

LINE = Shape([np.array([(-5, 5.5), (50, 5.5)])], "#ff0000")
TRIANGLE = Shape([np.array([(10, 10), (30, 10), (10, 28)])], "#0000ff", width=None, opacity=0.5)


def saved(tmp_path, kind, *shapes):
    save_picture(shapes, path := tmp_path / f"picture.{kind}", kind=kind, width=40, height=30)
    return path


def test_a_png_has_crisp_lines_and_fills_of_the_right_area(tmp_path):
    with Image.open(saved(tmp_path, "png", LINE, TRIANGLE)) as image:
        pixels = np.array(image)
    assert pixels.shape == (30, 40, 3)
    assert pixels[4:7, 20].tolist() == [[255, 255, 255], [255, 0, 0], [255, 255, 255]]
    assert (1 - pixels[8:, :, 0] / 255).sum() == pytest.approx(0.5 * 20 * 18 / 2, rel=0.01)


def test_an_svg_is_well_formed_whatever_its_text(tmp_path):
    text = text_shape('"<a>&', 20, 15, colour="#000000")
    _, line, letters = ElementTree.parse(saved(tmp_path, "svg", LINE, text)).getroot()
    assert (line.get("d"), line.get("stroke")) == ("M-5.00,5.50 50.00,5.50", "#ff0000")
    assert letters.get("aria-label") == '"<a>&'


def test_a_pdfs_index_points_at_its_objects_and_its_page_has_the_shapes(tmp_path):
    data = saved(tmp_path, "pdf", LINE, TRIANGLE).read_bytes()
    index = data[int(data.split()[-2]) :]
    offsets = [int(offset) for offset in re.findall(rb"(\d{10}) 00000 n", index)]
    assert index.startswith(b"xref")
    assert [data[at : at + 7] for at in offsets] == [b"%d 0 obj" % n for n in (1, 2, 3, 4)]
    page = zlib.decompressobj().decompress(data.partition(b"stream\n")[2])
    assert b"-5.00 5.50 m\n50.00 5.50 l\nS" in page
    assert page.endswith(b"10.00 28.00 l\nf")


def test_the_font_has_the_letters_of_every_date_and_number():
    def strokes(letter):
        return np.vstack(text_shape(letter, 0, 0, colour="#000000").paths).tobytes()

    letters = {*"".join(calendar.month_abbr), *"0123456789.-%", "\N{SNOWMAN}"}
    assert len(set(map(strokes, letters))) == len(letters)


def test_a_line_is_broken_where_values_are_unknown():
    points = np.column_stack([range(6), [np.nan, 1, 2, np.nan, 4, 5]])
    assert [run[:, 0].tolist() for run in split_at_gaps(points)] == [[1, 2], [4, 5]]
