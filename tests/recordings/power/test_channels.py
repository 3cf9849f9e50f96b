"""How long each reading lasts."""

import numpy as np
import pytest

from controller.recordings.hints import EnergyKind
from tests.recordings.files import Home, load_kw, moments, read, solar_kw, table

H, FINE = Home(), Home(minutes=15)


def test_an_hourly_column_beside_a_finer_one_holds_for_its_hour(tmp_path):
    hourly = [cell for kw in H.solar for cell in (kw, "", "", "")]
    found = read(tmp_path, FINE.table("time,Load (kW),Solar (kW)", FINE.load, hourly))
    assert solar_kw(found) == pytest.approx(H.solar.repeat(4))


def test_a_meter_that_changes_its_interval_and_stamps_the_ends(tmp_path):
    ends = moments("2025-01-01 01:00", 24) + moments("2025-01-02 00:15", 96, 15)
    content = table("End,Load (kWh)", ends, [2] * 24 + [0.25] * 96)
    assert load_kw(read(tmp_path, content, energy=EnergyKind.INTERVAL)) == [2] * 96 + [1] * 96


def test_daily_totals_beside_finer_rows_are_left_out_with_a_note(tmp_path):
    daily = table("time,Home (kWh)", H.times[::24], [25, 24])
    found = read(tmp_path, H.table("time,Load (kWh)", H.load), daily)
    assert H.fits(found, H.load)
    assert any("too coarse to use" in note for note in found.origin.notes)


def test_a_fast_logger_that_skips_a_beat_leaves_no_gap(tmp_path):
    times = np.delete(moments("2025-01-01", 181, 1 / 6), range(5, 180, 20))
    content = table("time,load_kw", times, [2] * len(times), form="%Y-%m-%d %H:%M:%S")
    assert load_kw(read(tmp_path, content)) == [2] * 6
