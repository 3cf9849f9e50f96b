from datetime import datetime
from math import nan
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.errors import InputError
from controller.recordings.energy_dashboard import read_dashboard

START_S = 1_750_000_000 // 3600 * 3600
FLAT = {"type": "grid", "stat_energy_from": "import"}


def read(sources, zone="UTC", **sums):
    def ask(_, start_time, end_time, statistic_ids, **__):
        from_s, to_s = (datetime.fromisoformat(time).timestamp() for time in (start_time, end_time))
        rows = {
            name: [
                {"start": 1000 * (START_S + 3600 * h), "sum": kwh}
                for h, kwh in enumerate(sums[name])
            ]
            for name in statistic_ids
        }
        return {
            name: [r for r in each if r["sum"] is not None and from_s <= r["start"] / 1000 < to_s]
            for name, each in rows.items()
        }

    return read_dashboard(
        ask, {"energy_sources": sources}, START_S + 86400, ZoneInfo(zone), 100
    ).home


def test_a_missing_hour_is_a_gap_and_no_peak():
    home = read([FLAT], **{"import": [10, 11, None, 14, 15, 15, None, 15, 3, 4]})
    assert home.start_s == START_S + 3600
    np.testing.assert_equal(home.values[:, 0], [1, nan, nan, 1, 0, 0, 0, nan, 1])


def test_panels_that_sleep_leave_no_gap_but_a_lost_noon_does():
    sources = [FLAT, {"type": "solar", "stat_energy_from": "sun"}]
    home = read(sources, **{"import": range(9)}, sun=[0, 3, None, None, 3.25, 6.25, None, 12, 15])
    np.testing.assert_equal(home.values[:, 1], [3, 0, 0, 0.25, 3, nan, nan, 3])
    np.testing.assert_equal(home.values[:, 0], home.values[:, 1] + 1)


def test_a_battery_that_is_measured_by_direction_is_taken_out_of_the_load():
    kwh = {"from_grid": 1, "from_solar": 2, "to_home": 0.25, "to_grid": 0.5}
    battery = {"type": "battery"} | {f"stat_energy_{way}": way for way in kwh}
    home = read([FLAT, battery], **{"import": [0, 5]}, **{way: [0, kwh[way]] for way in kwh})
    assert home.values[:, 0].tolist() == [5 - 3 + 0.75]


def test_registers_add_up_and_a_new_meter_takes_over():
    flows = [{"stat_energy_from": name} for name in ("old", "day", "night")]
    home = read(
        [{"type": "grid", "flow_from": flows, "flow_to": [{"stat_energy_to": "out"}]}],
        old=[0, 1, 2],
        day=[None, None, 0, 2, 4],
        night=[None, None, 0, 0, 1],
        out=[0, 0, 0.5, 0.5, 0.5],
    )
    assert home.values[:, 0].tolist() == [1, 0.5, 2, 3]


@pytest.mark.parametrize(
    ("sources", "words"), [([], "no grid consumption"), ([FLAT], "no statistics for import")]
)
def test_what_is_lacking_is_named(sources, words):
    with pytest.raises(InputError, match=words):
        read(sources, **{"import": []})


def test_a_counters_glitch_is_a_gap():
    home = read([FLAT], **{"import": [0, 1, 12001, 12002]})
    np.testing.assert_equal(home.values[:, 0], [1, nan, 1])


@pytest.mark.parametrize(("zone", "parts"), [("Australia/Adelaide", 2), ("Asia/Kathmandu", 4)])
def test_hours_are_cut_to_the_sites_clock(zone, parts):
    home = read([FLAT], zone, **{"import": [0, 1, 3]})
    assert (home.step_s, home.values[:, 0].tolist()) == (3600 // parts, [1] * parts + [2] * parts)
