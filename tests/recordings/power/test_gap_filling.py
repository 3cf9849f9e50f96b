"""A Home Assistant solar sensor that is `unavailable` whenever its inverter sleeps."""

from datetime import UTC, datetime, timedelta
from math import pi, sin

import numpy as np
import pytest

from tests.recordings.files import read

START = datetime(2025, 6, 1, tzinfo=UTC)


def history(dead=(0, 0), shift_h=0, days=4):
    """The sun is up from 6 to 18, and the sensor also fails between the hours of `dead`."""
    lines, last = ["entity_id,state,last_changed"], None
    for step in range(days * 288 + 1):
        hour = step / 12
        stamp = (START + timedelta(hours=shift_h, minutes=5 * step)).isoformat()
        awake = 6 < hour % 24 < 18 and not dead[0] <= hour < dead[1]
        state = round(4000 * sin(pi * (hour % 24 - 6) / 12)) if awake else "unavailable"
        lines += [f"sensor.house_power_w,{500 + step % 2},{stamp}"]
        lines += [f"sensor.solar_power_w,{state},{stamp}"] * (state != last)
        last = state
    return "\n".join(lines)


def unknown_hours(recording):
    return np.flatnonzero(np.isnan(recording.home.values[:, 1])) / 12


@pytest.mark.parametrize("shift_h", [0, 10])
def test_its_nights_are_no_sun_in_any_time_zone_and_a_note_says_so(tmp_path, shift_h):
    recording = read(tmp_path, history(shift_h=shift_h))
    assert not len(unknown_hours(recording))
    assert not recording.home.values[18 * 12 : 30 * 12, 1].any()
    assert "no reading for 48.3 hours of night" in " ".join(recording.origin.notes)


@pytest.mark.parametrize("dead", [(35, 37), (38, 44), (28, 34), (24, 48), (41.25, 44)], ids=str)
def test_a_gap_by_day_stays_a_gap_even_where_it_joins_a_night(tmp_path, dead):
    unknown = unknown_hours(read(tmp_path, history(dead)))
    sunny = [h for h in np.arange(12 * dead[0], 12 * dead[1]) / 12 if 6.3 < h % 24 < 17.7]
    assert set(sunny) <= set(unknown)
    assert 18 <= unknown.min() <= unknown.max() <= 54
