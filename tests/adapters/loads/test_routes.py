"""Each route to a load, against a software device on loopback."""

import json
from contextlib import ExitStack, closing
from math import isnan

import pytest

from adapters import Command, Context, DeviceError, Mode
from adapters.loads import ROUTES, Rating
from tests.adapters.rigs.evcc import EvccRig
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
    load = Load("mqtt", WALLBOX)
    assert load.send(Mode.CHARGE, 7.5) == {"box/amp": "10", "box/on": "1"}
    assert load.send(Mode.CHARGE, 7.0) == {}
    assert load.send(Mode.CHARGE, 11) == {"box/amp": "16"}
    assert load.send(Mode.CHARGE, 4.1) == {"box/amp": "6"}
    assert load.send(Mode.HOLD) == {"box/on": "0"}
    safe = {"box/amp": "8", "box/on": "1"}
    assert load.send(Mode.RELEASE) == load.adapter.last_words == safe
    load.send(Mode.HOLD)
    assert load.send(Mode.CHARGE, 11, valid_s=-1) == safe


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


def test_watts_are_never_written_to_a_number_in_amperes(hass):
    load = in_home_assistant(hass, "W")
    with closing(load.adapter), pytest.raises(DeviceError, match='set unit = "A"'):
        load.send(Mode.CHARGE, 5)
    assert hass.calls == []


class Loadpoints(EvccRig):
    """It refuses a current below the loadpoint's least, as evcc does."""

    def __init__(self):
        self.port, self.requests, self.canned = 0, [], None
        self.own = {"mode": "pv", "minCurrent": 7, "maxCurrent": 16, "connected": True}
        self.own |= {"chargePower": 4100, "vehicleSoc": 0}

    def answer(self, method, path):
        if method == "GET":
            state = {"loadpoints": [{}, self.own], "grid": {"currents": [3, 17.5, 4]}}
            return 200, json.dumps(state).encode()
        key, value = path.removeprefix("/api/loadpoints/2/").split("/")
        if key == "maxcurrent" and float(value) < self.own["minCurrent"]:
            return 400, b"{}"
        self.own |= {"mode": value} if key == "mode" else {"maxCurrent": float(value)}
        return 200, json.dumps(value).encode()


def test_evcc_is_read_set_and_set_again_when_it_forgets():
    evcc = Loadpoints()
    with evcc.serving(), ExitStack() as stack:
        options = {"host": "127.0.0.1", "port": evcc.port, "loadpoint": 2, "topic": "evcc"}
        load, other = (Load("evcc", options | more) for more in ({}, {"loadpoint": 3}))
        adapter, missing = (stack.enter_context(closing(each.adapter)) for each in (load, other))
        reading = adapter.read()
        assert (reading.load_kw, reading.plugged, reading.currents_a) == (4.1, True, (3, 17.5, 4))
        assert isnan(reading.soc_percent)
        for mode, kw, shown in [
            (Mode.CHARGE, 7.5, ("now", 10)),
            (Mode.CHARGE, 4.1, ("now", 7)),
            (Mode.HOLD, 0, ("off", 7)),
            (Mode.RELEASE, 0, ("now", 8)),
        ]:
            load.send(mode, kw)
            assert (evcc.own["mode"], evcc.own["maxCurrent"]) == shown
        evcc.own["mode"], load.now_s = "pv", load.now_s + 60
        with pytest.raises(DeviceError, match="mode does not confirm release; sent again"):
            load.send(Mode.RELEASE)
        assert evcc.own["mode"] == "now"
        assert adapter.last_words == {
            "evcc/loadpoints/2/maxCurrent/set": "8",
            "evcc/loadpoints/2/mode/set": "now",
        }
        with pytest.raises(DeviceError, match="has no loadpoint 3"):
            missing.read()
