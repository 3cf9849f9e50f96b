import json

import pytest

from adapters import Mode
from tests.adapters.rigs.integrations.huawei import LIMIT


@pytest.fixture
def rig(make_rig):
    return make_rig("huawei")


@pytest.mark.parametrize(("mode", "kw"), [(Mode.CHARGE, 2), (Mode.DISCHARGE, -1), (Mode.HOLD, 0)])
def test_every_command_lapses_in_the_inverter_once_it_is_not_renewed(rig, mode, kw):
    owner = rig.owner_state()
    assert set(rig.keep(mode, kw, 3600, tick_s=300)) == {kw}
    rig.wait(1800)
    assert (rig.battery_kw(), rig.owner_state()) == (-2, owner)


@pytest.mark.parametrize(("mode", "kw", "given_kw"), [("charge", 5, 2.5), ("discharge", -5, -3.5)])
def test_a_power_is_kept_to_the_batterys_rating(rig, mode, kw, given_kw):
    rig.hass.set(LIMIT, 3500)
    assert (rig.keep(Mode(mode), kw)[-1], rig.faults) == (given_kw, [])


def test_renewals_are_counted_and_end_with_the_budget(rig):
    rig.restart(writes_per_day=3)
    powers_kw = rig.keep(Mode.CHARGE, 2, 3600, tick_s=300)
    assert (powers_kw, "used up" in rig.faults[0]) == ([2] * 6 + [-2] * 6, True)


def test_the_limit_that_an_earlier_release_left_at_zero_comes_back(rig):
    stored = {"version": 1, "values": {LIMIT: ["3000.0", "W"]}}
    rig.memory.put("home-assistant.owner", json.dumps(stored))
    rig.hass.set(LIMIT, 0)
    rig.restart(entities={})
    rig.send(Mode.RELEASE)
    assert rig.state(LIMIT) == "3000.0"
