from dataclasses import replace

from adapters import Mode
from controller.setup.survey import propose_battery
from tests.adapters.rigs.integrations.sungrow import EMS, POWER

ECHO = POWER.replace("number", "sensor")


def test_init_takes_the_batterys_power_and_never_the_commands_echo(make_rig):
    survey = make_rig("sungrow").survey()
    assert propose_battery(survey).keys["signals"]["battery"] == "-sensor.battery_power"
    states = {e: state for e, state in survey.states.items() if e != "sensor.battery_power"}
    assert ECHO not in str(propose_battery(replace(survey, states=states)))


def test_a_configuration_that_reads_the_echo_is_warned_of(make_rig, caplog):
    make_rig("sungrow", options={"signals": {"battery": ECHO}})
    assert f"{ECHO} repeats the command" in caplog.text


def test_a_power_is_rounded_once_to_the_nearest_step_of_100_w(make_rig):
    rig = make_rig("sungrow")
    assert [rig.keep(Mode.CHARGE, kw)[-1] for kw in (1.13, 1.27)] == [1.1, 1.3]


def test_forced_mode_is_never_taken_for_the_owners(make_rig):
    rig = make_rig("sungrow")
    rig.hass.set(EMS, "Forced mode")
    for mode in (Mode.CHARGE, Mode.RELEASE):
        rig.keep(mode, 1)
    assert rig.state(EMS) == "Self-consumption mode (default)"
