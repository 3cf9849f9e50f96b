import json
import traceback
from math import isnan

import pytest

from adapters import DeviceError, Mode
from adapters.evcc.api import MOST_BYTES
from adapters.evcc.state import EvccState

SECRET = "-".join(["open", "sesame"])


@pytest.fixture
def rig(make_rig):
    return make_rig("evcc")


def keep(rig, mode, seconds):
    """The battery's power after each tick of 5 s."""
    powers_kw = []
    for _ in range(seconds // 5):
        rig.send(mode)
        rig.now_s += 5
        powers_kw.append(rig.battery_kw())
    return powers_kw


@pytest.mark.parametrize("old_layout", [False, True])
def test_either_layout_is_commanded_and_has_the_chargers_in_the_load(rig, old_layout):
    rig.old_layout, rig.load_kw, rig.solar_kw, rig.cars_kw = old_layout, 12, 1, [7.4, 3.7]
    keep(rig, Mode.CHARGE, 30)
    reading = rig.read()
    powers_kw = reading.load_kw, reading.solar_kw, reading.grid_kw, reading.battery_kw
    assert (*powers_kw, reading.soc_percent) == pytest.approx((12, 1, 14, 3, 50))


def test_a_request_waits_for_the_loop_and_is_renewed_for_one_write(make_rig):
    rig = make_rig("evcc", options={"writes_per_day": 1})
    assert keep(rig, Mode.CHARGE, 300) == [-2] * 5 + [3] * 55
    assert rig.writes == ["charge"]
    assert sum(method == "POST" for method, *_ in rig.requests) == 20


def test_a_restart_of_evcc_loses_no_request(rig):
    keep(rig, Mode.HOLD, 50)
    rig.unplug()
    rig.plug_in()
    assert keep(rig, Mode.HOLD, 60) == [0] * 12


def test_a_mode_that_is_never_applied_is_reported_and_counted_once(make_rig):
    rig = make_rig("evcc", options={"writes_per_day": 1})
    rig.jammed = True
    for _ in range(2):
        keep(rig, Mode.HOLD, 75)
        with pytest.raises(DeviceError, match="battery at normal, not hold"):
            keep(rig, Mode.HOLD, 10)
        rig.send(Mode.RELEASE)
    rig.jammed = False
    assert keep(rig, Mode.HOLD, 90)[-1] == 0


@pytest.mark.parametrize(
    ("battery", "words"),
    [
        ({"controllable": False}, "no battery that it can control"),
        ({"controllable": True, "modes": ["normal", "hold"]}, "takes the mode charge"),
    ],
)
def test_a_battery_that_cannot_obey_is_named_and_still_read(rig, battery, words):
    rig.battery = battery
    with pytest.raises(DeviceError, match=words):
        rig.send(Mode.CHARGE)
    assert (rig.requested, rig.read().soc_percent) == ("unknown", 50)


def test_a_spent_budget_ends_in_a_release(make_rig):
    rig = make_rig("evcc", options={"writes_per_day": 1})
    keep(rig, Mode.CHARGE, 30)
    rig.restart(writes_per_day=1)
    with pytest.raises(DeviceError, match="1 writes are used up"):
        rig.send(Mode.HOLD)
    assert rig.requested == "unknown"


def test_a_reading_and_a_command_share_a_state(make_rig):
    rig = make_rig("evcc", options={"poll_s": 2})
    rig.read()
    rig.send(Mode.HOLD)
    assert [method for method, *_ in rig.requests] == ["GET", "POST"]


@pytest.mark.parametrize(
    ("status", "body", "words"),
    [
        (401, SECRET, "401 to GET /api/state; check token"),
        (302, SECRET, "redirects are not followed"),
        (200, f"<html>{SECRET}", "no JSON for /api/state"),
        (200, "[" * 100_000, "no JSON"),
        (200, json.dumps({"sponsor": SECRET}), "no state of a site"),
        (200, " " * MOST_BYTES + "{}", "more than 4 MiB"),
    ],
    ids=["refused", "moved", "page", "deep", "starting", "huge"],
)
def test_a_bad_answer_is_named_and_no_secret_is(make_rig, status, body, words):
    rig = make_rig("evcc", options={"token": SECRET})
    rig.canned = status, body.encode()
    with pytest.raises(DeviceError, match=rf"evcc at 127\.0\.0\.1:\d+ .*{words}") as raised:
        rig.read()
    assert rig.requests[0][2] == f"Bearer {SECRET}"
    assert SECRET not in "".join(traceback.format_exception(raised.value))


@pytest.mark.parametrize("junk", [None, "5", True, [], 10**400, float("nan")])
def test_a_value_that_is_no_number_is_unknown(junk):
    state = {"homePower": junk, "pvPower": junk, "grid": {"power": junk}, "batterySoc": junk}
    reading = EvccState.of({**state, "battery": junk, "loadpoints": junk}).reading
    assert all(isnan(value) for value in vars(reading).values() if value is not None)


def test_a_silent_charger_is_counted_by_the_meter_and_no_panels_are_no_sun():
    state = {"homePower": 500, "loadpoints": [{}, None], "gridPower": 7000, "batteryPower": 900}
    reading = EvccState.of(state).reading
    assert (reading.load_kw, reading.solar_kw) == (7.9, 0)
    assert isnan(EvccState.of({**state, "pv": [{}]}).reading.solar_kw)
