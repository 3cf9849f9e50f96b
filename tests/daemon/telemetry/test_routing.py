"""Paths, sums, liveness and presets: from payloads as bridges send them to signals."""

import json
import re
import tomllib
from math import isnan
from random import Random

import pytest
from pydantic import ValidationError

from adapters import DeviceReading
from controller.config.bridges import bridges
from controller.daemon.telemetry import Telemetry
from tests.support import ROOT, make_config

ONLINE = {"liveness": {"topic": "status"}}
BEATING = {"liveness": {"topic": "beat", "heartbeat": True}}


def mapped(*measured, **table):
    return Telemetry(make_config(telemetry=table), measured)


def grid(**keys):
    return mapped(grid={"topic": "meter", "unit": "W"} | keys)


def hear(telemetry, now_s=0, retained=False, **payloads):
    for topic, payload in payloads.items():
        telemetry.receive(topic, str(payload).encode(), retained, now_s)
    return values(telemetry, now_s)


def values(telemetry, now_s):
    health = telemetry.health(now_s).items()
    return {name: round(signal.value, 3) for name, signal in health if not isnan(signal.value)}


@pytest.mark.parametrize(
    ("keys", "payload", "kw"),
    [
        ({"path": "params.em:0.total"}, '{"params": {"em:0": {"total": 1500}}}', 1.5),
        ({"path": "$.ENERGY.Power[1]"}, '{"ENERGY": {"Power": [1, 20]}}', 0.02),
        ({"path": "1.a"}, '\ufeff[0, {"a": "1.5e3"}]', 1.5),
        ({"path": ["a.b", 0]}, '{"a.b": [700], "c": "' + "[" * 99 + '"}', 0.7),
        ({"path": "in", "minus": [{"path": "out"}], "unit": "kW"}, '{"in":"0","out":"2.5"}', -2.5),
        ({"path": "a", "plus": [{"path": "b"}], "sign": -1, "scale": 10}, '{"a":1,"b":2}', -0.03),
        ({"offset": -50}, '"250"', 0.2),
    ],
)
def test_a_payload_is_mapped(keys, payload, kw):
    assert hear(grid(**keys), meter=payload) == {"grid": kw}


@pytest.mark.parametrize(
    ("payload", "trouble"),
    [
        *((f'{{"p": {text}}}', "not a number") for text in ("null", "true", "NaN", '""', "1e999")),
        ('{"p": ' + "9" * 9000 + "}", "not a number"),
        ('{"p": [1]}', "stops short"),
        ('{"q": 1}', "has no 'p'"),
        ('{"p": 1', "not JSON"),
        ('"' + '\\"' * 30000, "not JSON"),
        ("1.5", "not a JSON object"),
        ('{"p": 1, "q": ' + "[" * 16 + "]" * 16 + "}", "nested more than 16"),
        ('{"p": 1, "q": "' + "x" * 65536 + '"}', "limit of 64 KiB"),
    ],
    ids=range(13),
)
def test_json_that_gives_no_number_is_never_zero(payload, trouble):
    telemetry = grid(path="p")
    assert hear(telemetry, meter=payload) == {}
    assert trouble in telemetry.health(0)["grid"].trouble


def test_damaged_json_never_raises_and_a_flood_of_it_is_cut_off():
    random, telemetry, whole = Random(2), grid(path="a.1.b"), b'{"a": [null, {"b": 12.5}], "c": 1}'
    for now_s in range(3000):
        damaged = bytearray(whole)
        damaged[random.randrange(len(whole))] = random.choice(b'[]{}",:\\\xff0e-')
        telemetry.receive("meter", bytes(damaged), False, now_s)
    telemetry = grid(path="p")
    for _ in range(20):
        hear(telemetry, meter=json.dumps({"p": 1, "q": "x" * 65000}))
    assert telemetry.health(0)["grid"].dropped == 4


def test_a_difference_is_known_only_while_both_topics_are():
    telemetry = grid(minus=[{"topic": "out"}])
    assert hear(telemetry, 0, meter=3000) == {}
    assert hear(telemetry, 10, out=1000) == {"grid": 2}
    assert hear(telemetry, 20, meter=1000) == {"grid": 0}
    assert hear(telemetry, 71, meter=1000) == {}
    assert telemetry.take(80)["grid"].mean == pytest.approx(2 * 10 / 60)


def test_a_value_sent_on_change_stands_while_its_source_is_online():
    telemetry = grid(**ONLINE)
    assert hear(telemetry, 0, retained=True, meter=500) == {}
    assert hear(telemetry, 0, retained=True, status="online") == {"grid": 0.5}
    assert (values(telemetry, 9999), telemetry.silent(9999, 0)) == ({"grid": 0.5}, [])
    assert hear(telemetry, 10000, meter="unavailable") == {}
    assert hear(telemetry, 11000, meter=2000) == {"grid": 2}
    assert hear(telemetry, 21000, status="Offline") == {}
    assert hear(telemetry, 22000, retained=True, meter=500, status="online") == {}
    assert telemetry.take(30000)["grid"].mean == pytest.approx(1.25)


def test_a_heartbeat_must_be_live_and_keep_coming():
    telemetry = grid(**BEATING)
    assert hear(telemetry, 0, retained=True, meter=500, beat="12:00") == {}
    assert hear(telemetry, 500, beat="12:08") == {"grid": 0.5}
    assert (values(telemetry, 560), values(telemetry, 561)) == ({"grid": 0.5}, {})


def test_nothing_stands_on_change_once_the_broker_is_lost():
    telemetry = grid(**ONLINE)
    hear(telemetry, status="online", meter=500)
    telemetry.lose_broker(5)
    assert hear(telemetry, 6, retained=True, status="online") == {}


def test_an_age_given_beside_liveness_still_binds():
    telemetry = grid(**ONLINE, max_age_s=10)
    assert hear(telemetry, status="online", meter=500) == {"grid": 0.5}
    assert values(telemetry, 11) == {}


def test_a_topic_replaces_the_devices_signal():
    telemetry = mapped("grid", "battery", "solar", solar={"topic": "sun", "unit": "kW"})
    telemetry.measure(DeviceReading(grid_kw=1, battery_kw=2, solar_kw=9, outage=True), 0)
    assert hear(telemetry, sun=4) == {"solar": 4, "grid": 1, "battery": 2}
    assert (telemetry.take(10)["solar"].mean, telemetry.outage) == (4, True)


HOME = {"load": 2, "solar": 0.5, "grid": 0.3, "battery": -1.2, "soc": 60}


def under(stem, tail="", **payloads):
    return {f"{stem}/{name}{tail}": payload for name, payload in payloads.items()}


# What each bridge sends for HOME.
BRIDGES = {
    "solar-assistant": under(
        "solar_assistant/inverter_1", "/state", load_power=2000, pv_power=500, grid_power=300
    )
    | under("solar_assistant/total", "/state", battery_power=-1200, battery_state_of_charge=60),
    "sunsynk": under(
        "SS/x", load_power=2000, pv_power=500, grid_ct_power=300, battery_power=1200, battery_soc=60
    ),
    "evcc": under("evcc/site", pvPower=500, homePower=900)
    | {"evcc/site/grid/power": 300}
    | under("evcc/site/battery", power=1200, soc=60),
    "pypowerwall-server": under(
        "pypowerwall/x", home=2000, solar=500, grid=300, powerwall=1200, battery=60
    ),
    "dsmr-reader": under(
        "dsmr/reading", electricity_currently_delivered=0.4, electricity_currently_returned=0.1
    ),
    "shelly-3em": {"x/status/em:0": '{"a_act_power": null, "total_act_power": 300.0}'},
    "shelly-3em-gen1": {f"shellies/x/emeter/{n}/power": w for n, w in enumerate((500, -250, 50))},
    "sunsynk-hv": under("SS/x", load_power=2000, pv_power=500, grid_ct_power=300)
    | under("SS/x", battery_1_power=1200, battery_1_soc=60),
    "opendtu": {"solar/ac/power": 500.0},
    "tasmota": {"tele/x/SENSOR": '{"Time": "2025-07-01T12:00:00", "ENERGY": {"Power": 2000}}'},
    "statestream": {"homeassistant/sensor/x/state": 2000},
}
GIVES = dict.fromkeys(("dsmr-reader", "shelly-3em", "shelly-3em-gen1"), "grid") | {
    "opendtu": "solar"
}


@pytest.mark.parametrize("name", bridges())
def test_every_preset_reads_its_bridge(name):
    choice = {"preset": name} | ({} if name == "solar-assistant" else {"device": "x"})
    alone = name in ("tasmota", "statestream")
    telemetry = mapped(load=choice | {"unit": "W"}) if alone else mapped(**choice)
    signals = ["load"] if alone else [GIVES[name]] if name in GIVES else HOME
    signals = [signal for signal in signals if (name, signal) != ("evcc", "load")]
    assert hear(telemetry, **BRIDGES[name]) == {signal: HOME[signal] for signal in signals}
    assert f"`{name}`" in (ROOT / "docs/reference/mqtt.md").read_text()


def test_a_preset_is_overridden_replaced_and_left_out_by_signal():
    signals = make_config(
        telemetry={
            "preset": "evcc",
            "base": "car",
            "solar": False,
            "soc": {"max_age_s": 5},
            "battery": {"topic": "mine", "unit": "kW"},
            "grid": {"preset": "dsmr-reader"},
        }
    ).telemetry.signals
    assert signals.keys() == {"soc", "battery", "grid"}
    assert (signals["soc"].topic, signals["soc"].max_age_s) == ("car/site/battery/soc", 5)
    assert (signals["battery"].sign, signals["grid"].unit) == (1, "kW")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"preset": "evc"}, "did you mean 'evcc'"),
        ({"preset": "sunsynk"}, "device: the sunsynk preset needs it"),
        ({"preset": "tasmota"}, "name it under its signal"),
        ({"base": "a"}, "base: needs a preset"),
        ({"load": {"preset": "opendtu"}}, "load.preset: opendtu gives no load"),
        ({"preset": "evcc", "base": "#"}, "no . or # wildcard"),
        ({"preset": "evcc", "grid": {"sign": 2}}, "expected 1, or -1"),
        ({"preset": "evcc", "grid": {"path": "a..b"}}, "joined by dots"),
        ({"preset": "evcc", "grid": {"plus": [{}]}}, "needs a topic or a path"),
    ],
)
def test_a_wrong_mapping_is_refused(table, message):
    with pytest.raises(ValidationError, match=message):
        make_config(telemetry=table)


@pytest.mark.parametrize("page", ["reference/mqtt.md", "reference/home-assistant.md"])
def test_the_recipes_load_as_printed(page):
    recipes = re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    assert [make_config(**tomllib.loads(recipe)) for recipe in recipes]
