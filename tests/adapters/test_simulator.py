import json
from dataclasses import replace

import pytest

from adapters import Capabilities, Command, Context, Control, Mode, find_adapter
from adapters.simulator import Response, Simulator
from tests.support import make_config


def context(soc=50, limit=None, **battery):
    spec = make_config(battery={"charge_efficiency": 0.9, "discharge_efficiency": 0.8, **battery})
    return Context(battery=spec.battery, export_limit_kw=limit, initial_soc_percent=soc)


def hour(simulator, mode, kw, load_kw=0.0, solar_kw=0.0, until_s=3600):
    simulator.send(Command(mode, kw, until_s, "test"))
    return simulator.advance(0, 3600, load_kw, solar_kw)


@pytest.mark.parametrize(
    ("setting", "mode", "kw", "battery_kw", "stored_kwh"),
    [
        ({}, Mode.CHARGE, 2, 2, 6.8),
        ({}, Mode.DISCHARGE, -2, -2, 2.5),
        ({}, Mode.CHARGE, 9, 5, 9.5),
        ({"soc": 91}, Mode.CHARGE, 5, 1, 10),
        ({"reserve_percent": 40}, Mode.DISCHARGE, -5, -0.8, 4),
        ({"reserve_percent": 60}, Mode.DISCHARGE, -5, 0, 5),
        ({"self_discharge_per_hour": 0.01}, Mode.HOLD, 0, 0, 4.95),
    ],
)
def test_losses_and_limits(setting, mode, kw, battery_kw, stored_kwh):
    flows = hour(Simulator(context(**setting)), mode, kw)
    assert (flows.battery_kw, flows.stored_kwh) == pytest.approx((battery_kw, stored_kwh))


def test_solar_past_the_export_limit_is_curtailed():
    flows = hour(Simulator(context(limit=1)), Mode.CHARGE, 2, load_kw=1, solar_kw=7)
    assert (flows.curtailed_kw, flows.grid_kw) == (3, -1)


@pytest.mark.parametrize(("mode", "until_s"), [(Mode.CHARGE, 0), (Mode.RELEASE, 3600)])
def test_it_self_consumes_once_released_or_forgotten(mode, until_s):
    assert hour(Simulator(context()), mode, 3, load_kw=2, until_s=until_s).battery_kw == -2


def test_a_slow_inverter_waits_and_then_ramps():
    simulator = Simulator(context(), Response(delay_s=2, ramp_kw_per_s=0.5))
    simulator.send(Command(Mode.CHARGE, 1.2, 99, "test"))
    powers_kw = [simulator.advance(t, t + 1, 0, 0).battery_kw for t in range(6)]
    assert powers_kw == [0, 0, 0.5, 1, 1.2, 1.2]


def test_a_command_that_lands_within_a_stretch_has_its_share_and_its_whole_life():
    simulator = Simulator(context(), capabilities=Capabilities(lag_s=30))
    simulator.send(Command(Mode.CHARGE, 3, 30, "test"))
    flows = simulator.advance(0, 40, 1, 0)
    assert (flows.battery_kw, flows.grid_kw) == pytest.approx((0, 1))
    assert flows.stored_kwh == pytest.approx(5 + (10 * 3 * 0.9 - 30 / 0.8) / 3600)
    assert [simulator.advance(t, t + 20, 1, 0).battery_kw for t in (40, 60)] == [3, -1]


def test_adapters_are_found_by_entry_point():
    assert find_adapter("simulator") is Simulator
    with pytest.raises(LookupError, match=r"installed: .*mqtt"):
        find_adapter("toaster")


def test_the_setpoint_message():
    sent = []
    site = Context(battery=make_config().battery, publish=lambda *message: sent.append(message))
    find_adapter("mqtt")(site).send(Command(Mode.DISCHARGE, -1.23456, 86400, 'say "why"'))
    ((topic, payload),) = sent
    assert topic == "peakhold/setpoint"
    assert json.loads(payload) == {
        "battery_kw": -1.235,
        "mode": "discharge",
        "valid_until": "1970-01-02T00:00:00+00:00",
        "reason": 'say "why"',
    }


@pytest.mark.parametrize(
    ("mode", "load_kw", "solar_kw", "battery_kw"),
    [
        (Mode.CHARGE, 1, 0, 3.5),
        (Mode.CHARGE, 1, 5, 4),
        (Mode.HOLD, 2, 0, 0),
        (Mode.HOLD, 1, 3, 2),
        (Mode.DISCHARGE, 2, 0, -2),
        (Mode.SELF_CONSUME, 2, 0, -2),
    ],
)
def test_modes_only_ignores_watts_and_never_expires(mode, load_kw, solar_kw, battery_kw):
    simulator = Simulator(replace(context(), options={"profile": "modes"}))
    assert simulator.capabilities.control is Control.MODES
    assert hour(simulator, mode, 0.7, load_kw, solar_kw, until_s=0).battery_kw == battery_kw
