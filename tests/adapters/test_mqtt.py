import pytest

from adapters import Command, Context, Control, DeviceError, Mode
from adapters.mqtt import MqttInverter
from tests.support import make_config


class Bridge:
    def __init__(self, payload="$mode $power", allow_grid_charge=True, **options):
        self.now_s, self._sent = 0.0, []
        say = [{"topic": "set", "payload": payload}]
        script = {"charge": say, "hold": say, "release": [{"topic": "set", "payload": "auto"}]}
        if options.get("control") != "modes":
            script["discharge"] = say
        context = Context(
            battery=make_config().battery,
            options=script | options,
            allow_grid_charge=allow_grid_charge,
            now_s=lambda: self.now_s,
            publish=lambda *message: self._sent.append(message),
        )
        self.adapter = MqttInverter(context)

    def send(self, mode, kw=0.0, after_s=0, **more):
        self.now_s += after_s
        self._sent.clear()
        self.adapter.send(Command(mode, kw, self.now_s + 30, "test", **more))
        return self.payloads

    @property
    def payloads(self):
        return [payload for topic, payload in self._sent if topic != "peakhold/setpoint"]


@pytest.mark.parametrize(
    ("payload", "options", "text"),
    [
        ('{"w": $power, "for": $valid_s}', {}, '{"w": -1234, "for": 30}'),
        ("$power", {"sign": -1, "step": 50}, "1250"),
        ("${magnitude}A", {"scale": 19.5, "step": 0.1}, "24.1A"),
        ("$power", {"scale": 1, "step": 5}, "0"),
        ("$grid $$", {"control": "grid_target"}, "500 $"),
    ],
)
def test_payloads(payload, options, text):
    assert Bridge(payload, **options).send(Mode.DISCHARGE, -1.234, grid_kw=0.5) == [text]


def test_an_unknown_grid_target_releases():
    bridge = Bridge("$grid")
    with pytest.raises(DeviceError, match="no grid power"):
        bridge.send(Mode.CHARGE, 1)
    assert bridge.payloads == ["auto"]


def test_modes_only_self_consumes_for_a_discharge_and_has_a_budget():
    bridge = Bridge(control="modes", grid_charge_kw=3)
    capabilities = bridge.adapter.capabilities
    assert (capabilities.control, capabilities.writes_per_day) == (Control.MODES, 96)
    assert bridge.send(Mode.DISCHARGE, -1) == ["auto"]


@pytest.mark.parametrize(
    ("options", "limits"),
    [
        ({}, (15, 500)),
        ({"dwell_s": 0}, (0, 500)),
        ({"expires": True}, (0, None)),
        (dict.fromkeys(Mode, ({"topic": "set", "payload": "1", "stored": False},)), (0, None)),
    ],
)
def test_steps_that_may_be_stored_have_a_dwell_and_a_budget(options, limits):
    capabilities = Bridge(**options).adapter.capabilities
    assert (capabilities.dwell_s, capabilities.writes_per_day) == limits


def test_modes_only_holds_for_a_charge_that_may_not_use_the_grid():
    bridge = Bridge(control="modes", grid_charge_kw=3, allow_grid_charge=False)
    assert bridge.send(Mode.CHARGE, 1) == ["hold 0"]


def test_a_change_of_power_waits_out_the_dwell_and_a_release_does_not():
    bridge = Bridge(dwell_s=60)
    sent = [bridge.send(Mode.CHARGE, kw, after_s=40) for kw in (1, 2, 3)]
    assert sent == [["charge 1000"], [], ["charge 3000"]]
    assert bridge.send(Mode.RELEASE) == ["auto"]


def test_a_spent_budget_releases_once():
    bridge = Bridge(writes_per_day=1, dwell_s=0)
    bridge.send(Mode.CHARGE, 1)
    for expected in (["auto"], []):
        with pytest.raises(DeviceError, match="used up"):
            bridge.send(Mode.CHARGE, 2)
        assert bridge.payloads == expected


def test_a_command_that_expires_is_renewed_for_free():
    bridge = Bridge(expires=True, writes_per_day=1)
    assert [len(bridge.send(Mode.HOLD, after_s=10)) for _ in range(5)] == [1, 0, 1, 0, 1]


def test_a_button_is_pressed_again_and_a_shared_setting_is_not():
    def press(name):
        return [{"topic": "limit", "payload": "20"}, {"topic": name, "payload": name}]

    bridge = Bridge(charge=press("fill"), hold=press("wait"))
    sent = [bridge.send(mode) for mode in (Mode.CHARGE, Mode.HOLD, Mode.CHARGE)]
    assert sent == [["20", "fill"], ["wait"], ["fill"]]


def test_a_cut_in_power_does_not_wait_for_the_dwell():
    bridge = Bridge(dwell_s=120)
    assert [bridge.send(Mode.CHARGE, kw, after_s=10) for kw in (5, 1)] == [
        ["charge 5000"],
        ["charge 1000"],
    ]
