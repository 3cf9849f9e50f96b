"""What an owner's own steps can do: be renewed, press a button, read an entity, and be skipped."""

from typing import ClassVar

import pytest

from adapters import DeviceError, Mode
from tests.adapters.rigs.integrations.base import IntegrationRig

PRESS = {"entity": "button.apply", "renew_s": 10, "stored": False}


def setting(mode, *more):
    return [{"entity": "select.control", "value": mode}, *more]


class TimedInverterRig(IntegrationRig):
    """Its settings count only from a press of its button, and then for 20 s."""

    steps: ClassVar = {
        "charge": setting("on", {"entity": "number.power", "value": "$power"}, PRESS),
        "discharge": setting("on", {"entity": "number.power", "value": "$power"}, PRESS),
        "hold": setting("on", {"entity": "number.power", "value": "0"}, PRESS),
        "release": setting("off", PRESS),
    }

    def options(self):
        return self.steps

    def install(self):
        self.hass.set("select.control", "off", options=["on", "off"])
        self.hass.set("number.power", 0.0, "W", min=-5000, max=5000, step=1)
        self.hass.set("button.apply", "unknown")
        self.hass.set("sensor.cap", 1.2, "kW")
        self.forced_kw, self.until_s = 0, 0

    def obey_entity(self, entity, value):
        if entity == "button.apply":
            self.forced_kw = float(self.state("number.power")) / 1000
            self.until_s = self.now_s + 20 * (self.state("select.control") == "on")
        else:
            self.hass.set(entity, value)

    def battery_kw(self):
        return self.forced_kw if self.now_s < self.until_s else -self.net_kw

    def publish(self):
        pass


@pytest.fixture
def rig(tmp_path, monkeypatch):
    rig = TimedInverterRig(tmp_path, monkeypatch, [])
    rig.open()
    yield rig
    rig.shut()


def test_a_button_is_pressed_after_each_change_and_renewed_but_not_in_a_release(rig):
    for mode, kw in [(Mode.CHARGE, 2), (Mode.CHARGE, 1), (Mode.DISCHARGE, -1), (Mode.HOLD, 0)]:
        assert set(rig.keep(mode, kw, 101, tick_s=1)) == {kw}
    assert rig.adapter.budget.left(rig.now_s) == 500 - 4
    rig.writes.clear()
    assert set(rig.keep(Mode.RELEASE, tick_s=1)) == {-2}
    assert [action for action, _ in rig.writes] == ["select.select_option", "button.press"]


def test_a_renewal_that_may_be_stored_is_counted(rig):
    rig.restart(hold=setting("on", PRESS | {"stored": True}))
    rig.keep(Mode.HOLD, seconds=100)
    assert rig.adapter.budget.left(rig.now_s) == 500 - 10


def test_a_mode_is_not_begun_while_its_button_is_unavailable(rig):
    rig.hass.set("button.apply", "unavailable")
    with pytest.raises(DeviceError, match=r"button\.apply is unavailable"):
        rig.send(Mode.CHARGE, 1)
    assert rig.writes == []


def test_a_value_from_another_entity_is_converted_and_followed_after_the_dwell(rig):
    rig.restart(charge=setting("on", {"entity": "number.power", "value": "${sensor.cap}"}, PRESS))
    assert rig.keep(Mode.CHARGE, 1, 10, tick_s=5) == [1.2, 1.2]
    rig.hass.set("sensor.cap", 3)
    assert rig.keep(Mode.CHARGE, 1, 10, tick_s=5) == [1.2, 3]


def test_in_an_actions_data_it_is_a_number_alone_and_text_among_more(rig):
    data = {"kw": "${sensor.cap}", "note": "up to ${sensor.cap} in $mode"}
    rig.restart(hold=[{"action": "box.limit", "data": data}])
    rig.send(Mode.HOLD)
    assert rig.writes == [("box.limit", {"kw": 1.2, "note": "up to 1.2 in hold"})]


def test_an_unknown_value_stops_a_mode_but_not_the_rest_of_a_release(rig):
    capped = {"entity": "number.power", "value": "${sensor.cap}"}
    rig.restart(hold=setting("on", capped, PRESS), release=[capped, *setting("off", PRESS)])
    rig.keep(Mode.HOLD)
    rig.hass.set("sensor.cap", "unknown")
    assert (rig.keep(Mode.HOLD, seconds=10), rig.faults) == ([-2], ["sensor.cap is unknown"])


def test_a_step_is_skipped_while_its_condition_is_met(rig):
    rig.restart(hold=[{"action": "box.stop", "unless": {"sensor.cap": [0, "unknown"]}}])
    made = []
    for state in ("0.0", "unknown", 1, 2, 0, 2):
        rig.hass.set("sensor.cap", state)
        rig.keep(Mode.HOLD, seconds=10)
        made.append(len(rig.writes))
    assert (made, rig.faults) == ([0, 0, 1, 1, 1, 2], [])


def test_an_entity_that_a_step_reads_must_exist(rig):
    rig.restart(hold=setting("${sensor.mode}"))
    with pytest.raises(DeviceError, match=r"has no entity sensor\.mode"):
        rig.read()


def test_the_owners_state_is_stored_again_if_another_process_has_cleared_it(rig):
    rig.keep(Mode.CHARGE, 1)
    rig.memory.put("home-assistant.owner", None)
    rig.keep(Mode.CHARGE, 1)
    rig.restart()
    rig.send(Mode.RELEASE)
    assert rig.state("number.power") == "0.0"
