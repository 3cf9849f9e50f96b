"""What must hold for every profile, seen at the stand-in for its integration."""

from itertools import product

import pytest

from adapters import Control, Mode
from adapters.home_assistant.options import profiles
from controller.setup.survey import propose_battery
from tests.support import ROOT

WANTED_KW = {Mode.CHARGE: 1.5, Mode.DISCHARGE: -0.8, Mode.HOLD: 0, Mode.SELF_CONSUME: -1.4}


@pytest.fixture(params=profiles())
def rig(request, make_rig):
    rig = make_rig(request.param)
    rig.solar_kw = 0.6
    rig.wait(300)
    return rig


def keep(rig, mode, seconds=150):
    return rig.keep(mode, WANTED_KW.get(mode, 0), seconds, tick_s=15)


def expected_kw(rig, mode):
    device = rig.adapter.capabilities
    by_modes = {Mode.CHARGE: device.grid_charge_kw, Mode.DISCHARGE: -rig.net_kw}
    return (WANTED_KW | (by_modes if device.control is Control.MODES else {})).get(mode, -1.4)


def test_every_pair_of_modes_has_the_right_power_and_a_release_restores_the_owner(rig):
    owner = rig.owner_state()
    for pair in product(Mode, repeat=2):
        for mode in pair:
            assert keep(rig, mode)[-1] == pytest.approx(expected_kw(rig, mode)), pair
            assert mode is not Mode.RELEASE or rig.owner_state() == owner, pair
    assert rig.faults == []


@pytest.mark.parametrize("mode", WANTED_KW)
@pytest.mark.parametrize("by", ["a new process", "the blueprint"])
def test_the_owner_gets_everything_back_after_a_crash(rig, mode, by):
    owner = rig.owner_state()
    keep(rig, Mode.CHARGE)
    rig.restart()
    keep(rig, mode)
    rig.restart()
    if by == "the blueprint":
        rig.hass.run_blueprint()
    else:
        rig.send(Mode.RELEASE)  # once, as `peakhold release` does
    rig.wait(60)
    assert rig.owner_state() == owner


@pytest.mark.parametrize("mode", WANTED_KW)
def test_a_mode_lasts_for_hours_on_few_writes_and_with_no_fault(rig, mode):
    keep(rig, mode)
    left = rig.adapter.budget.left(rig.now_s)
    powers_kw = rig.keep(mode, WANTED_KW[mode], 3 * 3600, tick_s=60)
    assert sum(kw != pytest.approx(expected_kw(rig, mode)) for kw in powers_kw) <= 3 * (
        rig.profile == "givenergy" and mode is Mode.HOLD  # whose pause cannot be prolonged
    )
    assert rig.faults == []
    assert 8 * (left - rig.adapter.budget.left(rig.now_s)) < rig.adapter.capabilities.writes_per_day


def test_a_device_that_was_never_commanded_is_left_as_it_is(rig):
    owner = rig.owner_state()
    for nudge in (rig.adapter.doubt, rig.adapter.insist):
        nudge()
        keep(rig, Mode.RELEASE)
    assert (rig.owner_state(), rig.faults) == (owner, [])


def test_init_finds_it_and_its_sensors(rig):
    found = propose_battery(rig.survey())
    assert found.keys["profile"] == rig.profile
    assert not [remark for remark in found.remarks if "Not found" in remark or "guess" in remark]
    rig.restart(**found.keys)
    battery_kw = keep(rig, Mode.CHARGE, 450)[-1]
    reading = rig.read()
    assert battery_kw == expected_kw(rig, Mode.CHARGE)
    assert (reading.solar_kw, reading.soc_percent) == pytest.approx((0.6, 50))
    assert (reading.battery_kw, reading.grid_kw) == pytest.approx((battery_kw, 1.4 + battery_kw))
    keep(rig, Mode.SELF_CONSUME, 450)
    assert rig.read().battery_kw == pytest.approx(-1.4)


@pytest.mark.parametrize("name", profiles())
def test_the_manual_says_which_source_it_was_read_from(name):
    page = (ROOT / "docs/reference/home-assistant.md").read_text().splitlines()
    version = profiles()[name]["source"].partition(":")[0].split()[-1]
    assert any(line.startswith(f"| `{name}` |") and version in line for line in page)
