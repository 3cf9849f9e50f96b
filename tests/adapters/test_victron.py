import json
import socket
from math import isnan

import pytest

from adapters import DeviceError, Mode
from tests.adapters.rigs.base import HASTY_S
from tests.adapters.rigs.brokered import LIMIT, SETPOINT, VERSION
from tests.support import wait_for

DYNAMIC_ESS = "settings/0/Settings/DynamicEss/Mode"


def test_the_keepalive_is_full_once_and_then_quiet_with_no_tick(make_rig, monkeypatch):
    monkeypatch.setattr("adapters.victron.link.KEEPALIVE_S", 0.02)
    rig = make_rig("victron")
    rig.read()
    wait_for(lambda: len(rig.keepalives) > 3, "keepalives")
    assert rig.keepalives.count("") == 1
    assert json.loads(rig.keepalives[-1]) == {"keepalive-options": ["suppress-republish"]}


def test_only_overrides_are_written(make_rig):
    rig = make_rig("victron")
    rig.send(Mode.DISCHARGE, -0.5)
    rig.send(Mode.HOLD)
    rig.send(Mode.RELEASE)
    assert rig.writes == [
        (SETPOINT, 1500),
        (LIMIT, 1),
        (SETPOINT, 0),
        (SETPOINT, None),
        (LIMIT, -1),
    ]


@pytest.mark.parametrize("load_kw", [0.2, 4])
def test_a_hold_stays_idle_when_the_load_moves(make_rig, load_kw):
    rig = make_rig("victron")
    rig.send(Mode.HOLD)
    rig.load_kw = load_kw
    assert rig.battery_kw() == pytest.approx(0, abs=0.002)


def test_the_discharge_limit_is_lifted_if_the_process_dies(make_rig):
    rig = make_rig("victron")
    rig.read()
    rig.send(Mode.HOLD)
    assert rig.paths[LIMIT] == 1
    rig.adapter._link._client.socket().shutdown(socket.SHUT_RDWR)
    wait_for(lambda: rig.paths[LIMIT] == -1, "the will")


def test_dynamic_ess_is_named_and_left_alone(make_rig):
    rig = make_rig("victron")
    rig.paths |= {DYNAMIC_ESS: 1, SETPOINT: 700}
    with pytest.raises(DeviceError, match="Dynamic ESS"):
        rig.send(Mode.CHARGE, 1)
    rig.send(Mode.RELEASE)
    assert rig.writes == []


def test_old_firmware_is_named(make_rig):
    rig = make_rig("victron")
    del rig.paths[SETPOINT]
    with pytest.raises(DeviceError, match=r"3\.60"):
        rig.send(Mode.CHARGE, 1)


def test_firmware_on_which_a_hold_leaks_is_read_but_not_commanded(make_rig):
    rig = make_rig("victron")
    rig.paths[VERSION] = "v3.55"
    with pytest.raises(DeviceError, match=r"Venus OS 3\.55 .* 3\.60"):
        rig.send(Mode.HOLD)
    rig.send(Mode.RELEASE)
    assert (rig.writes, rig.read().load_kw) == ([], 2)


def test_another_programs_override_is_left_alone_after_a_release(make_rig):
    rig = make_rig("victron")
    rig.send(Mode.CHARGE, 1)
    rig.send(Mode.RELEASE)
    rig.paths[SETPOINT] = 700
    rig.send(Mode.RELEASE)
    assert rig.paths[SETPOINT] == 700


def test_a_wrong_portal_is_named(make_rig):
    rig = make_rig("victron", options={"portal_id": "other", "timeout_s": HASTY_S})
    with pytest.raises(DeviceError, match=r"portal_id|no answer"):
        rig.adapter.read()


def test_a_silent_device_is_asked_again_rather_than_believed(make_rig, monkeypatch):
    rig = make_rig("victron")
    rig.read()
    rig.load_kw = 3  # and no notification
    monkeypatch.setattr("adapters.victron.link.SILENT_S", -1)
    assert rig.adapter.read().load_kw == 3


@pytest.mark.parametrize(
    "payload",
    ["", "{", "[]", '{"value": null}', '{"value": NaN}', pytest.param("[" * 5000, id="deep")],
)
def test_a_bad_value_is_unknown(make_rig, payload):
    rig = make_rig("victron")
    rig.read()
    rig.peer.client.publish("N/c0ffee/system/0/Dc/Battery/Soc", payload)
    assert isnan(rig.read().soc_percent)
