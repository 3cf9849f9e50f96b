"""What must hold for every adapter, seen at the device."""

from contextlib import nullcontext
from itertools import product
from math import inf, nan

import pytest

from adapters import Command, Control, DeviceError, Mode, Readable
from tests.adapters.rigs import RIGS
from tests.adapters.rigs.base import HASTY_S

WANTED_KW = {
    Mode.CHARGE: 1.5,
    Mode.DISCHARGE: -0.8,
    Mode.HOLD: 0,
    Mode.SELF_CONSUME: -2,
    Mode.RELEASE: 0,
}
READABLE = [name for name in RIGS if name != "mqtt"]


@pytest.fixture(params=RIGS)
def rig(request, make_rig):
    return make_rig(request.param)


def send(rig, mode):
    rig.send(mode, WANTED_KW[mode])
    rig.now_s += rig.lag_s


def in_effect(rig, mode):
    expected_kw = {**WANTED_KW, Mode.RELEASE: -rig.net_kw}
    if rig.adapter.capabilities.control is Control.MODES:
        expected_kw[Mode.CHARGE] = rig.adapter.capabilities.grid_charge_kw
        expected_kw[Mode.DISCHARGE] = -rig.net_kw
    return rig.battery_kw() == pytest.approx(expected_kw[mode], abs=0.011)


def test_every_pair_of_modes_has_the_right_power_and_sign(rig):
    owner = rig.owner_state()
    for pair in product(Mode, repeat=2):
        for mode in pair:
            rig.now_s += 5
            send(rig, mode)
            assert in_effect(rig, mode), pair
            assert mode is not Mode.RELEASE or rig.owner_state() == owner, pair


@pytest.mark.parametrize("mode", [Mode.CHARGE, Mode.HOLD])
def test_a_release_after_a_crash_gives_the_owner_everything_back(rig, mode):
    owner = rig.owner_state()
    send(rig, Mode.CHARGE)
    rig.restart()
    send(rig, mode)
    rig.restart()
    send(rig, Mode.RELEASE)
    assert in_effect(rig, Mode.RELEASE)
    assert rig.owner_state() == owner


def test_a_command_lapses_in_the_device_if_the_adapter_says_so(rig):
    for _ in range(30):
        send(rig, Mode.CHARGE)
        rig.now_s += 10
        assert in_effect(rig, Mode.CHARGE)
    rig.now_s += min(rig.lapses_after_s, 86400)
    assert in_effect(rig, Mode.RELEASE if rig.adapter.capabilities.expires else Mode.CHARGE)


def test_a_stale_or_senseless_command_releases(rig):
    for kw, valid_s in [(1, 0), (1, nan), (nan, 30), (inf, 30)]:
        send(rig, Mode.HOLD)
        rig.send(Mode.CHARGE, kw, valid_s)
        rig.now_s += rig.lag_s
        assert in_effect(rig, Mode.RELEASE)


def test_a_command_without_a_grid_power_is_followed(rig):
    rig.obey(Command(Mode.CHARGE, 1.5, rig.now_s + 30, "test"))
    rig.now_s += rig.lag_s
    assert in_effect(rig, Mode.CHARGE)


def test_nothing_is_written_needlessly(rig):
    assert rig.writes == []
    for mode in Mode:
        send(rig, mode)
        assert in_effect(rig, mode)
        rig.writes.clear()
        for _ in range(2):
            rig.now_s += 1 if rig.adapter.capabilities.expires and mode is not Mode.RELEASE else 400
            send(rig, mode)
        assert (in_effect(rig, mode), rig.writes) == (True, []), mode


@pytest.mark.parametrize(("before", "mode"), [("release", "charge"), ("charge", "release")])
def test_a_lost_write_is_reported_and_made_again(rig, before, mode):
    before, mode = Mode(before), Mode(mode)
    send(rig, before)
    if rig.adapter_name == "victron":  # which can only wait in vain for a confirmation
        patient = rig.adapter._link._options
        rig.adapter._link._options = patient.model_copy(update={"timeout_s": HASTY_S})
    rig.losing = True
    with pytest.raises(DeviceError):
        for _ in range(2):
            send(rig, mode)
            rig.now_s += 30
    rig.losing = False
    if rig.adapter_name == "victron":
        rig.adapter._link._options = patient
    rig.now_s += 30
    if rig.adapter_name in ("mqtt", "home-assistant"):  # which report a loss as they send again
        with pytest.raises(DeviceError, match="sent again"):
            send(rig, mode)
    send(rig, mode)
    assert in_effect(rig, mode)


@pytest.mark.parametrize("connected", [True, False])
def test_it_reconnects(rig, connected):
    if connected:
        send(rig, Mode.HOLD)
    rig.unplug()
    if not connected:
        rig.restart()  # building one needs no device
    with pytest.raises(DeviceError):
        send(rig, Mode.CHARGE)
    rig.plug_in()
    rig.now_s += 30
    send(rig, Mode.CHARGE)
    assert in_effect(rig, Mode.CHARGE)


@pytest.mark.parametrize("away", [False, True], ids=["drift", "reconnect"])
@pytest.mark.parametrize(("before", "mode"), [("release", "hold"), ("charge", "release")])
@pytest.mark.parametrize("name", READABLE)
def test_a_device_that_falls_back_to_its_last_state_is_put_right(
    make_rig, name, before, mode, away
):
    rig, mode = make_rig(name), Mode(mode)
    send(rig, Mode(before))
    state = rig.owner_state()
    send(rig, mode)
    wanted = rig.owner_state()
    if away:
        rig.unplug()
        with pytest.raises(DeviceError):
            rig.read()
        rig.plug_in()
    rig.now_s += 20 if away else 300
    rig.drift(state)
    reports = name == "home-assistant" and not away
    with pytest.raises(DeviceError, match="sent again") if reports else nullcontext():
        send(rig, mode)
    assert (in_effect(rig, mode), rig.owner_state()) == (True, wanted)


def test_a_hold_stores_solar_only_if_the_adapter_says_so(rig):
    rig.solar_kw = 3
    send(rig, Mode.HOLD)
    stored_kw = 1 if rig.adapter.capabilities.hold_stores_solar else 0
    assert rig.battery_kw() == pytest.approx(stored_kw, abs=0.011)


@pytest.mark.parametrize("name", READABLE)
def test_no_grid_charge_without_permission(make_rig, name):
    rig = make_rig(name, allow_grid_charge=False)
    send(rig, Mode.CHARGE)
    assert rig.battery_kw() <= 0.001


@pytest.mark.parametrize("allowed", [True, False])
@pytest.mark.parametrize("name", ["powerwall-watts", "sunspec", "victron"])
def test_export_only_with_permission(make_rig, name, allowed):
    rig = make_rig(name, allow_export=allowed)
    rig.send(Mode.DISCHARGE, -3)
    assert rig.battery_kw() == pytest.approx(-3 if allowed else -2)


@pytest.mark.parametrize("name", READABLE)
def test_readings_have_the_projects_units_and_signs(make_rig, name):
    rig = make_rig(name, soc=37)
    rig.solar_kw = 0.6
    assert isinstance(rig.adapter, Readable)
    assert rig.read().battery_kw == pytest.approx(-1.4)
    assert rig.writes == []
    send(rig, Mode.CHARGE)
    reading, battery_kw = rig.read(), rig.battery_kw()
    assert battery_kw > 1
    assert (reading.load_kw, reading.solar_kw, reading.soc_percent) == pytest.approx((2, 0.6, 37))
    assert (reading.battery_kw, reading.grid_kw) == pytest.approx((battery_kw, 1.4 + battery_kw))
    rig.outage = True
    outages = (False, True) if "outage" in rig.adapter.signals else (None, None)
    assert (reading.outage, rig.read().outage) == outages


@pytest.mark.parametrize("name", READABLE)
def test_a_device_that_has_gone_gives_no_reading(make_rig, name):
    rig = make_rig(name)
    rig.read()
    rig.unplug()
    with pytest.raises(DeviceError):
        rig.read()
