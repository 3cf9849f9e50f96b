import json

import pytest

from adapters import Mode
from tests.adapters.rigs.integrations.foxess import CHARGE, MODE


@pytest.fixture
def rig(make_rig):
    return make_rig("foxess")


@pytest.mark.parametrize(
    ("mode", "kw"), [(Mode.CHARGE, 4), (Mode.CHARGE, 2.5), (Mode.CHARGE, 1), (Mode.DISCHARGE, -1)]
)
def test_the_battery_has_the_commanded_power_whatever_the_sun(rig, mode, kw):
    for rig.solar_kw in (2.5, 0, 3.5, 0.5):
        assert rig.keep(mode, kw, 30)[-1] == kw


@pytest.mark.parametrize("sensor", ["sensor.fox_pv_power", "sensor.pv_power_fox"])
def test_only_its_own_solar_counts(make_rig, sensor):
    rig = make_rig("foxess", {"solar_sensor": sensor})
    rig.hass.devices["sensor.garage_pv_power"] = "inverter2"
    rig.solar_kw, rig.other_solar_kw = 3, 2
    assert (rig.keep(Mode.DISCHARGE, -1)[-1], rig.keep(Mode.CHARGE, 4)[-1]) == (-1, 4)


def test_following_the_sun_takes_nothing_of_the_budget(rig):
    rig.keep(Mode.DISCHARGE, -1, 30)
    left = rig.adapter.budget.left(rig.now_s)
    for rig.solar_kw in (1, 2, 0.5) * 5:
        assert rig.keep(Mode.DISCHARGE, -1, 10) == [-1]
    assert rig.adapter.budget.left(rig.now_s) == left


def test_nothing_is_forced_while_its_solar_is_unknown(rig):
    rig.hass.refresh = lambda: None
    rig.hass.set(rig.solar_sensor, "unavailable")
    rig.keep(Mode.DISCHARGE, -1, 10)
    assert (rig.forced, "fox_pv_power is unknown" in rig.faults[0]) == (None, True)


@pytest.mark.parametrize("own", ["Feed-in First", "Back-up"])
@pytest.mark.parametrize("mode", [Mode.CHARGE, Mode.DISCHARGE])
def test_the_owners_mode_outlives_the_fallback_that_forcing_stores(rig, own, mode):
    rig.stored_mode = own
    rig.keep(mode, 0)
    rig.forced = None  # Home Assistant restarts, and the inverter's watchdog ends the forcing
    rig.restart()
    rig.keep(Mode.RELEASE)
    assert rig.stored_mode == own


def test_a_mode_that_the_owner_chooses_while_it_is_released_is_the_one_that_comes_back(rig):
    for mode in (Mode.HOLD, Mode.RELEASE):
        rig.keep(mode)
    rig.stored_mode = "Feed-in First"
    for mode in (Mode.RELEASE, Mode.SELF_CONSUME, Mode.RELEASE):
        rig.keep(mode)
    assert (rig.stored_mode, rig.faults) == ("Feed-in First", [])


@pytest.mark.parametrize("first", [Mode.RELEASE, Mode.HOLD])
def test_a_forced_mode_is_never_taken_for_the_owners(rig, first):
    rig.obey_entity(MODE, "Force Charge")
    for mode in (first, Mode.RELEASE):
        rig.keep(mode)
    assert (rig.forced, rig.stored_mode) == (None, "Self Use")


def test_what_an_earlier_release_stored_is_put_back_and_its_hold_is_ended(rig):
    stored = {"version": 1, "values": {CHARGE: ["5.5", "kW"]}}
    rig.memory.put("home-assistant.owner", json.dumps(stored))
    rig.stored_mode = "Back-up"
    rig.restart()
    rig.keep(Mode.RELEASE)
    assert (rig.stored_mode, rig.state(CHARGE)) == ("Self Use", "5.5")
    assert rig.memory.get("home-assistant.owner") is None


def test_an_owners_own_release_is_made_as_written_and_serves_for_self_consumption(rig):
    rig.restart(release=[{"entity": MODE, "value": "Feed-in First"}])
    for mode in (Mode.SELF_CONSUME, Mode.RELEASE):
        rig.keep(Mode.HOLD)
        rig.keep(mode)
        assert rig.stored_mode == "Feed-in First"
