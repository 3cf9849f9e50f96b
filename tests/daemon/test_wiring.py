"""No command is lost to a break in the chain from the daemon to the inverter."""

import socket

import pytest

from adapters.inverter import VolatileMemory
from controller.daemon.clock import WallClock
from controller.daemon.faults import Faults
from controller.daemon.wiring import Wiring
from controller.errors import InputError
from tests.daemon.rig import SIGNALS
from tests.support import make_config, wait_for

SCRIPT = {
    mode: [{"topic": "set", "payload": mode}] for mode in ("charge", "discharge", "hold", "release")
}
SITE = {"inverter": {"options": SCRIPT}, "signals": (*SIGNALS, "battery")}


@pytest.fixture
def told(running, listener):
    """A daemon in a mode, and a function that gives what it sends in some minutes."""
    with running("2025-07-01T09:00", **SITE) as (live, daemon):

        def sent(minutes, grid=2000):
            before = len(listener.texts("set"))
            for _ in range(minutes):
                count = len(listener.texts("peakhold/setpoint"))
                live(1, grid)
                wait_for(lambda n=count: len(listener.texts("peakhold/setpoint")) > n, "a command")
            return listener.texts("set")[before:]

        def told(mode):
            daemon.receive("peakhold/mode/set", mode.encode(), False)
            sent(3)
            assert sent(3) == []
            return daemon, sent

        wait_for(lambda: listener.texts("peakhold/setpoint"), "the first release")
        yield told


@pytest.mark.parametrize(("mode", "payload"), [("hold", "hold"), ("off", "release")])
def test_a_command_is_restated_after_home_assistants_birth(told, mode, payload):
    daemon, sent = told(mode)
    daemon.receive("homeassistant/status", b"online", True)
    assert sent(2) == []
    daemon.receive("homeassistant/status", b"online", False)
    assert (sent(1), sent(3)) == ([payload], [])


def test_a_command_is_restated_after_a_break_that_no_tick_saw(told, listener):
    daemon, sent = told("hold")
    listener.messages.clear()
    daemon._link._client.socket().shutdown(socket.SHUT_RDWR)
    wait_for(lambda: listener.texts("peakhold/status") == ["offline", "online"], "the reconnect")
    assert sent(3) == ["hold"]


def test_a_battery_that_imports_when_released_is_a_fault_and_is_told_again(told):
    daemon, sent = told("off")
    assert sent(6, grid=7000) == ["release"]
    assert "told to release, it charges at 5.0 kW" in daemon.snapshot.faults["battery"]
    assert (sent(2), daemon.snapshot.faults) == ([], {})


def test_a_hold_that_imports_is_made_anew_and_then_given_up(told):
    daemon, sent = told("hold")
    assert sent(10, grid=5500) == ["release", "hold", "release"]
    assert daemon.snapshot.decision.command.reason == "a hold makes this battery import"


def test_a_tick_that_would_let_commands_lapse_is_refused():
    def wire(interval_s):
        evcc = {"adapter": "evcc", "options": {"host": "127.0.0.1", "port": 1}}
        config = make_config(inverter=evcc, mqtt={"port": 1}, control={"interval_s": interval_s})
        return Wiring(config, WallClock(), VolatileMemory(), Faults())

    wire(30)
    with pytest.raises(InputError, match=r"control\.interval_s: must be 30 or less with evcc"):
        wire(31)


def test_an_adapter_that_crashes_as_it_is_built_is_named_for_its_missing_readings(monkeypatch):
    monkeypatch.setattr("controller.daemon.device.adapter.find_adapter", lambda _: lambda _: 1 / 0)
    with pytest.raises(InputError, match=r"crashed as it was built.*ZeroDivisionError"):
        Wiring(make_config(), WallClock(), VolatileMemory(), Faults())
