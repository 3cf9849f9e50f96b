from dataclasses import replace

import pytest

from adapters import Mode
from controller.setup.survey import propose_battery
from tests.adapters.rigs.integrations.solaredge import COMMAND, DEFAULT, TIMEOUT

FORCED = [(Mode.CHARGE, 2), (Mode.DISCHARGE, -1), (Mode.HOLD, 0)]


@pytest.mark.parametrize(("mode", "kw"), FORCED)
@pytest.mark.parametrize("own_timeout_s", [600, 86400])
def test_a_command_never_lapses_in_control_and_soon_does_without(make_rig, mode, kw, own_timeout_s):
    rig = make_rig("solaredge")
    rig.registers |= {TIMEOUT: own_timeout_s, DEFAULT: "Solar Power Only (Off)"}
    rig.wait(300)
    assert (set(rig.keep(mode, kw, 7200, tick_s=60)), rig.faults) == ({kw}, [])
    rig.wait(1800)
    assert rig.battery_kw() == -2


def test_without_the_entities_of_its_timeout_a_command_is_still_renewed(make_rig):
    rig = make_rig("solaredge", {"disabled": (DEFAULT, TIMEOUT)})
    assert (set(rig.keep(Mode.CHARGE, 2, 7200, tick_s=60)), rig.faults) == ({2}, [])
    assert rig.read().soc_percent == 50


def test_the_stored_default_mode_is_written_once_and_put_back_once(make_rig):
    rig = make_rig("solaredge")
    for mode, kw in [*FORCED, (Mode.SELF_CONSUME, 0), *FORCED, (Mode.RELEASE, 0)]:
        rig.keep(mode, kw)
    assert sum(data["entity_id"] == DEFAULT for _, data in rig.writes) == 2


def test_two_batteries_are_added_up_and_their_charges_weighted(make_rig):
    rig = make_rig("solaredge", {"capacities_kwh": (9, 3)}, soc=80)
    rig.solar_kw = 0.5
    rig.wait(300)
    rig.hass.set("sensor.solaredge_i2_b1_state_of_energy", 5, "%")
    found = propose_battery(rig.survey())
    rig.restart(**found.keys)
    reading = rig.read()
    assert (reading.battery_kw, reading.solar_kw) == pytest.approx((-1.5, 0.5))
    assert reading.soc_percent == pytest.approx((9 * 80 + 3 * 40) / 12)
    said = " ".join(found.remarks)
    assert ("2 batteries" in said, "another inverter's: sensor.solaredge_i2_b1" in said) == (1, 1)


def test_init_names_the_options_that_are_off_or_slow_by_default(make_rig):
    survey = make_rig("solaredge").survey()
    assert "polling" in " ".join(propose_battery(survey).remarks)
    bare = replace(survey, states={e: s for e, s in survey.states.items() if e != COMMAND})
    assert "battery detection and storage control" in " ".join(propose_battery(bare).remarks)


@pytest.mark.parametrize(("name", "warnings"), [("solaredge", 1), ("sungrow", 0)])
def test_slow_polling_is_warned_of_once(make_rig, caplog, name, warnings):
    rig = make_rig(name)
    for tick in range(60):
        rig.load_kw = 2 + tick / 100
        rig.wait(30)
        rig.read()
    assert sum("change only every 300 s" in message for message in caplog.messages) == warnings
