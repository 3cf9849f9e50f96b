"""Several columns or files for one flow."""

import pytest

from tests.recordings.files import Home, read

H = Home()


def test_meters_that_differ_are_left_out_where_load_and_solar_are_given(tmp_path):
    header = "time,Load (kW),Solar (kW),Grid (kW),Grid power (kW)"
    found = read(tmp_path, H.table(header, H.load, H.solar, H.net * 3, H.net * 5))
    assert H.fits(found)
    assert [use.role for use in found.origin.uses] == ["load", "solar"]


def test_two_files_that_agree_on_a_flow_count_it_once(tmp_path):
    contents = [H.table(f"time,{name} (kW)", H.load) for name in ("Load", "House")]
    origin = read(tmp_path, *contents).origin
    assert origin.totals_kwh == {"load_kwh": pytest.approx(H.load.sum())}
    assert any("overlaps" in note for note in origin.notes)
