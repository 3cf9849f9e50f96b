from math import inf, nan

import pytest

from adapters import Capabilities, Command, Control, Mode
from controller.control.devices.battery.expected_power import BatteryTracking
from controller.control.signals import Sample
from tests.support import make_config


def a_minute(tracking, command, battery_kw, soc, net_kw=nan, solar_kw=0.0):
    sample = Sample(0, 60, net_kw + solar_kw, solar_kw, nan, soc_percent=soc)
    tracking.record(sample, command, battery_kw)


@pytest.mark.parametrize(
    ("measured_kw", "soc", "percent_a_minute", "complaint"),
    [
        (2.8, 50, 0.5, None),
        (-3.0, 50, -0.5, "asked for +3.0 kW, measured -3.0 kW"),
        (0.5, 97, 0, None),  # nearly full, so it may taper
        (nan, 50, 0.45, None),
        (nan, 50, 0, "its charge should have moved +10 %, and moved +0 %"),
    ],
)
def test_a_battery_is_judged_by_its_power_or_else_its_charge(
    measured_kw, soc, percent_a_minute, complaint
):
    tracking, command = BatteryTracking(make_config().battery), Command(Mode.CHARGE, 3.0, 0, "")
    for minute in range(30):
        a_minute(tracking, command, measured_kw, soc + minute * percent_a_minute)
        assert minute >= 4 or tracking.complaint is None
    assert tracking.complaint == complaint


def test_charge_that_moved_while_the_power_was_known_is_not_held_against_it():
    tracking, command = BatteryTracking(make_config().battery), Command(Mode.CHARGE, 3.0, 0, "")
    for minute in range(60):
        a_minute(tracking, command, 3.0 if 2 < minute < 50 else nan, 30 + minute / 2)
        assert tracking.complaint is None


def test_a_battery_may_top_up_its_own_reserve():
    tracking = BatteryTracking(make_config(battery={"reserve_percent": 20}).battery)
    for _ in range(10):
        a_minute(tracking, Command(Mode.SELF_CONSUME, -2, 0, ""), 1.7, 21, 2)
    assert tracking.complaint is None


MODES = Capabilities(control=Control.MODES, grid_charge_kw=3.5, hold_stores_solar=True)
TARGET = Capabilities(control=Control.GRID_TARGET)


@pytest.mark.parametrize("has_meter", [True, False])
@pytest.mark.parametrize(
    ("device", "mode", "asked_kw", "net_kw", "measured_kw", "obeys"),
    [
        (MODES, Mode.CHARGE, 3.5, 1, 2.0, True),  # it picks its own rate
        (MODES, Mode.CHARGE, 3.5, 1, -1.0, False),
        (MODES, Mode.HOLD, 0, 1, 4.0, True),  # backup mode gives the battery all of the sun
        (MODES, Mode.HOLD, 0, 2, -2.0, False),
        (MODES, Mode.SELF_CONSUME, -1, 4, -4.0, True),
        (MODES, Mode.SELF_CONSUME, -4, 4, 0.0, False),
        (TARGET, Mode.DISCHARGE, -1, 4, -3.0, True),  # the load has risen since
        (TARGET, Mode.DISCHARGE, -3, 4, 0.0, False),
        (Capabilities(), Mode.DISCHARGE, -1, 4, -3.0, False),
        (Capabilities(), Mode.HOLD, 0, -3, 3.0, False),
    ],
)
def test_a_device_is_held_only_to_what_it_can_promise(
    device, mode, asked_kw, net_kw, measured_kw, obeys, has_meter
):
    tracking, command = (
        BatteryTracking(make_config().battery, device),
        Command(mode, asked_kw, 0, "", 1),
    )
    for minute in range(40):
        soc = 60 + minute * measured_kw / 6
        a_minute(tracking, command, measured_kw if has_meter else nan, soc, net_kw, 4)
    assert (tracking.complaint is None) == obeys


@pytest.mark.parametrize("mode", [Mode.HOLD, Mode.RELEASE])
@pytest.mark.parametrize(
    ("net_kw", "solar_kw", "imports"), [(1, 0, True), (-1, 3, False), (-3, 0, False)]
)
def test_a_charge_beyond_the_sun_is_an_import(mode, net_kw, solar_kw, imports):
    tracking = BatteryTracking(make_config().battery, Capabilities(hold_stores_solar=True))
    for _ in range(6):
        a_minute(tracking, Command(mode, 0, 0, ""), 3.0, 50, net_kw, solar_kw)
    assert (tracking.imports, bool(tracking.complaint)) == (imports, imports)


def test_a_hold_that_imports_after_a_retry_is_given_up_for_a_while():
    tracking, hold, avoided = (
        BatteryTracking(make_config().battery),
        Command(Mode.HOLD, 0, 0, ""),
        [],
    )
    for minute in range(60):
        a_minute(tracking, hold, 3.0 * (minute < 9), 50, 1)
        tracking.is_retry_due(60 * minute, Mode.HOLD)
        avoided += [minute] * tracking.avoids(60 * minute, Mode.HOLD)
    assert avoided == list(range(7, 37))
    assert not tracking.avoids(600, Mode.CHARGE)


def test_one_that_gives_less_than_it_is_asked_is_counted_on_for_that_until_it_gives_more():
    tracking, command = BatteryTracking(make_config().battery), Command(Mode.DISCHARGE, -4, 0, "")
    a_minute(tracking, command, -1.0, 50)
    assert (tracking.least_kw, tracking.complaint) == (-1, None)
    a_minute(tracking, Command(Mode.DISCHARGE, -1, 0, ""), -1.0, 50)
    assert tracking.least_kw == -1
    for _ in range(2):
        a_minute(tracking, command, -4.0, 50)
    assert tracking.least_kw == -inf
