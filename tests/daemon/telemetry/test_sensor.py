from math import isnan

import pytest

from controller.daemon.telemetry import Telemetry
from tests.support import make_config


@pytest.fixture
def telemetry():
    signals = {
        "load": {"topic": "load", "unit": "W", "max_age_s": 60},
        "soc": {"topic": "soc", "unit": "%"},
        "temperature": {"topic": "air", "unit": "F"},
    }
    return Telemetry(make_config(telemetry=signals))


def test_the_mean_is_over_time_not_over_messages(telemetry):
    telemetry.receive("load", b"1000", False, 0)
    for tenth in range(10):
        telemetry.receive("load", b"5000", False, 9 + tenth / 10)
    assert telemetry.take(10)["load"].mean == pytest.approx(1.4)
    assert telemetry.take(20)["load"].mean == pytest.approx(5)


def test_a_silent_sensor_becomes_unknown(telemetry):
    telemetry.receive("load", b" 1500.0\n", False, 0)
    assert telemetry.health(60)["load"].value == 1.5
    assert isnan(telemetry.health(61)["load"].value)
    assert telemetry.take(100)["load"].mean == 1.5
    assert isnan(telemetry.take(110)["load"].mean)


def test_fahrenheit_is_converted(telemetry):
    telemetry.receive("air", b"50", False, 0)
    assert telemetry.health(0)["temperature"].value == pytest.approx(10)


def test_a_retained_value_is_not_fresh(telemetry):
    telemetry.receive("load", b"1500", True, 0)
    assert isnan(telemetry.health(0)["load"].value)


@pytest.mark.parametrize(
    "payload",
    [
        b"",
        b"unavailable",
        b"nan",
        b"-inf",
        b"1e9",
        b"true",
        b"1_0",
        b"{}",
        b"\xff\xfe",
        b"0" * 9999,
    ],
    ids=range(10),
)
@pytest.mark.parametrize(("name", "value"), [("load", 0.05), ("soc", 50)])
def test_a_malformed_payload_is_counted_and_dropped(telemetry, name, value, payload):
    telemetry.receive(name, b"50", False, 0)
    telemetry.receive(name, payload, False, 1)
    health = telemetry.health(2)[name]
    assert (health.value, health.age_s, health.dropped) == (value, 2, 1)


def test_a_flood_is_cut_off_until_the_next_second(telemetry):
    for _ in range(2500):
        telemetry.receive("load", b"1000", False, 0.5)
    telemetry.receive("load", b"3000", False, 1)
    health = telemetry.health(1)["load"]
    assert (health.value, health.dropped) == (3, 500)
