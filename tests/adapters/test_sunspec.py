from math import isnan

import pytest

from adapters import DeviceError, Mode
from tests.adapters.rigs.modbus import ABSENT, GRID_CHARGE, IN, LIMITS, OUT, TIMER


def test_the_timer_goes_first_and_the_mode_last(make_rig):
    rig = make_rig("sunspec")
    rig.send(Mode.CHARGE, 2)
    assert rig.writes == [{TIMER: 60}, {GRID_CHARGE: 1}, {OUT: -4000, IN: 4000}, {LIMITS: 3}]
    rig.writes.clear()
    rig.send(Mode.RELEASE)
    assert rig.writes == [{LIMITS: 0}, {OUT: 10000, IN: 10000}, {TIMER: 0}, {GRID_CHARGE: 0}]


@pytest.mark.parametrize(("timer", "words"), [(0, "reads back as 0"), (ABSENT, "no reversion")])
def test_nothing_is_forced_without_a_timer_unless_the_owner_says_so(make_rig, timer, words):
    rig = make_rig("sunspec")
    rig.points[TIMER], rig.read_only = timer, {TIMER}
    with pytest.raises(DeviceError, match=words):
        rig.send(Mode.CHARGE, 2)
    assert rig.points[LIMITS] == 0
    rig.restart(require_timer=False)
    rig.send(Mode.CHARGE, 2)
    assert (rig.battery_kw(), rig.adapter.capabilities.expires) == (pytest.approx(2), False)


@pytest.mark.parametrize(("scale", "raw"), [(0, 25), (-1, 246), (-2, 2460)])
def test_rates_follow_the_scale_factor_in_tens_of_watts(make_rig, scale, raw):
    rig = make_rig("sunspec")
    rig.scale = scale
    rig.send(Mode.CHARGE, 1.234)
    assert (rig.points[OUT], rig.points[IN]) == (-raw, raw)


def test_a_drop_in_load_exports_nothing_between_ticks(make_rig):
    rig = make_rig("sunspec")
    rig.send(Mode.DISCHARGE, -1.5)
    rig.load_kw = 0.3
    assert rig.battery_kw() == pytest.approx(-0.3)


def test_it_supplies_only_what_it_is_told_how_to_find(make_rig):
    rig = make_rig("sunspec", options={"meter_unit": None, "solar_modules": None})
    assert (rig.adapter.signals, rig.read().soc_percent) == ({"soc"}, 50)
    assert isnan(rig.read().load_kw)


@pytest.mark.parametrize(
    ("options", "words"),
    [({"unit": 200}, "no SunSpec model 124"), ({"solar_modules": [4]}, "only 3 modules")],
)
def test_a_wrong_unit_or_module_is_named(make_rig, options, words):
    with pytest.raises(DeviceError, match=words):
        make_rig("sunspec", options=options).read()


def test_an_unused_solar_input_is_zero_but_no_input_at_all_is_unknown(make_rig):
    rig = make_rig("sunspec")
    rig.solar_kw, rig.strings = 3, (1, None)
    reading = rig.read()
    assert (reading.solar_kw, reading.battery_kw) == pytest.approx((3, 1))
    rig.strings = None, None
    assert isnan(rig.read().solar_kw)


def test_another_programs_limit_is_left_alone_after_a_release(make_rig):
    rig = make_rig("sunspec")
    rig.send(Mode.CHARGE, 1)
    rig.send(Mode.RELEASE)
    rig.points |= {LIMITS: 2, OUT: 0}
    rig.send(Mode.RELEASE)
    assert rig.points[LIMITS] == 2
