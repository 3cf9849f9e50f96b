"""Each route to a load, against a software device on loopback."""

import json
from contextlib import closing

import pytest

from adapters import Command, Context, DeviceError, Mode
from adapters.loads import ROUTES, Rating
from tests.adapters.rigs.hass import Hass

THREE_PHASE = Rating(min_kw=4.1, max_charge_kw=11, safe_kw=5.6, kw_per_a=0.69)
WALLBOX = {
    "unit": "A",
    "charge": [{"topic": "box/amp", "payload": "$power"}, {"topic": "box/on", "payload": "1"}],
    "hold": [{"topic": "box/on", "payload": "0"}],
}


class Load:
    def __init__(self, route, options, rating=THREE_PHASE, **wiring):
        self.now_s, self.sent = 1000.0, []
        context = Context(
            battery=rating,
            options=options,
            topic_prefix="peakhold/loads/car",
            now_s=lambda: self.now_s,
            publish=lambda *message: self.sent.append(message),
            **wiring,
        )
        self.adapter = ROUTES[route](context, rating)

    def send(self, mode, kw=0.0, valid_s=30):
        """Gives the script's messages."""
        self.sent.clear()
        self.now_s += 5
        self.adapter.send(Command(mode, kw, self.now_s + valid_s, "test"))
        return dict(self.sent[:-1])


def test_mqtt_gives_whole_amperes_and_never_more_than_the_limit():
    load = Load("mqtt", WALLBOX | {"dwell_s": 0})
    assert load.send(Mode.CHARGE, 7.5) == {"box/amp": "10", "box/on": "1"}
    assert load.send(Mode.CHARGE, 7.0) == {}
    assert load.send(Mode.CHARGE, 11) == {"box/amp": "16"}
    assert load.send(Mode.CHARGE, 4.1) == {"box/amp": "6"}
    assert load.send(Mode.HOLD) == {"box/on": "0"}
    safe = {"box/amp": "8", "box/on": "1"}
    assert load.send(Mode.RELEASE) == load.adapter.last_words == safe
    load.send(Mode.HOLD)
    assert load.send(Mode.CHARGE, 11, valid_s=-1) == safe


@pytest.mark.parametrize(
    ("route", "options", "limits"),
    [
        ("mqtt", {}, (0, None)),
        ("mqtt", WALLBOX, (60, 96)),
        ("mqtt", WALLBOX | {"dwell_s": 0, "writes_per_day": 500}, (0, 500)),
        ("evcc", {"host": "127.0.0.1"}, (60, 96)),
    ],
)
def test_what_may_be_stored_has_a_dwell_and_a_budget(route, options, limits):
    capabilities = Load(route, options).adapter.capabilities
    assert (capabilities.dwell_s, capabilities.writes_per_day) == limits


def test_a_rise_waits_for_the_dwell_and_a_cut_or_a_stop_does_not():
    load = Load("mqtt", WALLBOX)
    load.send(Mode.RELEASE)
    assert load.send(Mode.CHARGE, 5.6) == {}  # as it was released
    assert load.send(Mode.CHARGE, 4.9) == {"box/amp": "7"}
    assert [load.send(Mode.CHARGE, 11) for _ in range(12)] == [{}] * 11 + [{"box/amp": "16"}]
    assert load.send(Mode.CHARGE, 7) == {"box/amp": "10"}
    assert load.send(Mode.HOLD) == {"box/on": "0"}


def test_with_no_safe_power_a_release_stops_it():
    load = Load("mqtt", WALLBOX, Rating(4.1, 11, 0.0, 0.69))
    assert load.send(Mode.RELEASE) == load.adapter.last_words == {"box/on": "0"}


def test_the_setpoint_says_what_to_do_when_it_lapses():
    load = Load("mqtt", {})
    load.send(Mode.CHARGE, 6.93)
    ((topic, payload),) = load.sent
    setpoint = json.loads(payload)
    assert topic == "peakhold/loads/car/setpoint"
    assert [setpoint[key] for key in ("kw", "current_a", "safe_kw")] == [6.9, 10, 5.6]


@pytest.fixture
def hass():
    hass = Hass()
    hass.set("number.limit", 16.0, "A", min=6, max=16, step=1)
    hass.set("switch.charging", "off")
    hass.set("sensor.power", 4100, "W")
    hass.set("sensor.status", "Available")
    hass.set("sensor.l1", 12.5, "A")
    with hass.serving():
        yield hass


def in_home_assistant(hass, unit):
    options = {
        "unit": unit,
        "signals": {"power": "sensor.power", "plugged": "sensor.status", "currents": "sensor.l1"},
        "unplugged": ["available"],
        "charge": [
            {"entity": "number.limit", "value": "$power"},
            {"entity": "switch.charging", "value": "on"},
        ],
        "hold": [{"entity": "switch.charging", "value": "off"}],
    }
    return Load("home-assistant", options, home_assistant=hass.login)


def test_home_assistant_is_read_set_and_given_the_safe_power_for_its_blueprint(hass):
    load = in_home_assistant(hass, "A")
    with closing(load.adapter) as adapter:
        reading = adapter.read()
        assert (reading.load_kw, reading.plugged, reading.currents_a) == (4.1, False, (12.5,))
        for status, plugged in {"SuspendedEVSE": True, "unavailable": None}.items():
            hass.set("sensor.status", status)
            assert adapter.read().plugged is plugged
        load.send(Mode.CHARGE, 7.5)
        assert [hass.states[e]["s"] for e in ("number.limit", "switch.charging")] == ["10.0", "on"]
        load.send(Mode.HOLD)
        assert hass.states["switch.charging"]["s"] == "off"
        beat = hass.events[-1]
        assert beat["name"] == "peakhold/loads/car"
        assert [(call["action"], call["data"].get("value")) for call in beat["release"]] == [
            ("number.set_value", 8),
            ("switch.turn_on", None),
        ]
        load.send(Mode.RELEASE)
        assert [hass.states[e]["s"] for e in ("number.limit", "switch.charging")] == ["8.0", "on"]


def test_after_insisting_it_is_told_everything_again_whatever_it_shows(hass):
    load = in_home_assistant(hass, "A")
    with closing(load.adapter):
        for mode in (Mode.CHARGE, Mode.HOLD):
            load.send(mode, 7.5)
        hass.calls.clear()
        load.adapter.insist()
        for mode in (Mode.HOLD, Mode.HOLD, Mode.CHARGE, Mode.CHARGE):
            load.now_s += 600
            load.send(mode, 7.5)
    assert [call for call, _ in hass.calls] == [
        "switch.turn_off",
        "number.set_value",
        "switch.turn_on",
    ]


def test_a_switch_that_stays_off_with_no_car_is_tried_once_and_is_no_fault(hass):
    load, hass.deaf = in_home_assistant(hass, "A"), True
    hass.set("number.limit", 8)
    with closing(load.adapter):
        for _ in range(200):
            load.send(Mode.RELEASE)
    assert [call for call, _ in hass.calls] == ["switch.turn_on"]


def test_watts_are_never_written_to_a_number_in_amperes(hass):
    load = in_home_assistant(hass, "W")
    with closing(load.adapter), pytest.raises(DeviceError, match='set unit = "A"'):
        load.send(Mode.CHARGE, 5)
    assert hass.calls == []
