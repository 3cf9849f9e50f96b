"""--column and --unit."""

import pytest

from controller.errors import InputError
from tests.recordings.files import Home, read

H = Home()
CONTENT = H.table("time,Xx one (kW),Xx two (kW)", H.load, H.solar)


@pytest.mark.parametrize(
    ("hints", "cause"),
    [
        ({"columns": ("load",)}, "expected ROLE=NAME"),
        ({"columns": ("lode=one",)}, "no role 'lode', did you mean 'load'"),
        ({"columns": ("load=three",)}, "'three' is not a column; there are 'Xx one"),
        ({"columns": ("load=Xx",)}, "'Xx' fits several columns"),
        ({"units": ("hp",)}, "expected one of W, kW"),
        ({"units": ("/MWh",)}, "for a price, NAME="),
    ],
)
def test_a_wrong_flag_says_what_is_expected(tmp_path, hints, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, CONTENT, **hints)


def test_a_nameless_column_is_not_used_once_another_is_named(tmp_path):
    content = H.table("time,Xx (kW),Value (kW)", H.load, [1.0] * 48)
    assert H.fits(read(tmp_path, content, columns=("load=Xx",)), H.load)
