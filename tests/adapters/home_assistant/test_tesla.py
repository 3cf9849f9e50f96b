import pytest

from adapters import Mode
from tests.adapters.rigs.integrations.tesla import RESERVE


def home(make_rig, own_percent, **battery):
    rig = make_rig("tesla", **battery)
    rig.settings[RESERVE] = own_percent
    rig.wait(60)
    return rig


@pytest.mark.parametrize("own_percent", [30, 60, 90, 100])
def test_the_owners_reserve_is_never_lowered_unless_one_is_configured(make_rig, own_percent):
    rig = home(make_rig, own_percent, reserve_percent=0)
    for mode in (Mode.SELF_CONSUME, Mode.HOLD, Mode.CHARGE, Mode.HOLD, Mode.SELF_CONSUME):
        rig.adapter.insist()
        rig.keep(mode)
        rig.restart()
    rig.hass.run_blueprint()
    rig.keep(Mode.RELEASE)
    assert min(rig.reserves, default=own_percent) >= own_percent
    assert (rig.settings[RESERVE], rig.faults) == (own_percent, [])


def test_a_reserve_that_plans_do_not_know_of_is_warned_of_once(make_rig, caplog):
    home(make_rig, 37, reserve_percent=0).keep(Mode.SELF_CONSUME)
    assert sum("keeps its own reserve of 37 %" in message for message in caplog.messages) == 1


def test_a_configured_reserve_replaces_the_owners_until_a_release(make_rig, caplog):
    rig = home(make_rig, 33, reserve_percent=10)
    for mode in (Mode.SELF_CONSUME, Mode.RELEASE):
        rig.keep(mode)
    assert rig.reserves == [10, 33]
    assert "own reserve from 33 % to 10 %" in caplog.text


@pytest.mark.parametrize("before", [Mode.HOLD, Mode.SELF_CONSUME])
def test_a_hold_does_not_follow_a_sudden_zero(make_rig, before):
    rig = home(make_rig, 30)
    rig.keep(before)
    rig.has_no_data = True
    assert (set(rig.keep(Mode.HOLD, seconds=1200, tick_s=60)), rig.faults) == ({0}, [])


def test_a_hold_that_knows_no_charge_keeps_the_reserve(make_rig):
    rig = make_rig("tesla", {"has_no_data": True})
    rig.keep(Mode.HOLD)
    assert rig.reserves == [10]


def test_a_battery_that_runs_empty_is_believed(make_rig):
    rig = make_rig("tesla", soc=4)
    rig.keep(Mode.HOLD)
    rig.plant.stored_kwh = 0
    rig.keep(Mode.HOLD)
    assert rig.reserves == [4, 0]
