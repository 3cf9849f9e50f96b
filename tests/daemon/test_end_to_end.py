"""The daemon as a process, a real broker, and the simulator on the other side of it."""

import signal
import subprocess
from contextlib import contextmanager
from datetime import UTC, datetime

import numpy as np
import pytest

from adapters import Mode
from controller.config import load_config
from controller.daemon.clock import FastClock
from controller.daemon.jobs.compiling import rehearse
from controller.demo.house import House
from controller.forecast.series import Series
from tests.brokers import MOSQUITTO, Listener
from tests.daemon.rig import LAUNCHER, write_site
from tests.support import at, command, peakhold, wait_for

SPEED = 600


@contextmanager
def running(arguments, folder):
    with (
        (folder / "log").open("w") as log,
        subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=log, text=True) as process,
    ):
        try:
            yield process
        finally:
            process.kill()


def test_it_charges_ahead_holds_the_peak_and_releases_when_telemetry_stops(
    tmp_path, broker, listener
):
    window = {"hours": ["16:00-17:30"], "interval_minutes": 30, "price_per_kw": 15}
    site = write_site(
        tmp_path,
        broker,
        600,
        30,
        tariff={"demand": [window]},
        simulation={"initial_soc_percent": 0},
    )
    start_s, opens_s, closes_s = (at(f"2025-07-01T{t}") for t in ("14:30", "16:00", "17:30"))
    times_s = np.arange(start_s, start_s + 86400, 30)
    load_kw = np.where((times_s >= opens_s + 1800) & (times_s < opens_s + 3600), 4.0, 1.0)
    home = Series(start_s, 30, np.column_stack([load_kw, 0 * load_kw]))
    rehearse()

    with running([*LAUNCHER, site, str(start_s), str(SPEED)], tmp_path) as daemon:
        clock = FastClock(start_s, SPEED, float(daemon.stdout.readline()))
        house = House(load_config(site), home, clock)
        house.start()
        try:
            wait_for(lambda: clock.now_s() > closes_s + 120, "the end of the window")
            state = listener.last("peakhold/state")
            house.reporting = False
            wait_for(lambda: house.moments[-1].command.mode is Mode.RELEASE, "a release")
            house.reporting = True
            wait_for(lambda: house.moments[-1].command.mode is not Mode.RELEASE, "control again")
        finally:
            house.stop()

    before = [moment.flows for moment in house.moments if moment.time_s < opens_s]
    during_kw = [m.flows.grid_kw for m in house.moments if opens_s <= m.time_s < closes_s]
    peak_kw = np.maximum(during_kw, 0).reshape(3, -1).mean(axis=1).max()
    assert before[-1].stored_kwh > 2  # from empty, with no sun
    assert peak_kw < 2  # the house drew 4
    assert state["demand"][0]["peak_kw"] == pytest.approx(peak_kw, abs=0.3)
    assert len({plan["time"][0] for plan in listener.objects("peakhold/plan")}) >= 6


def feed(listener, payloads):
    for name, payload in payloads.items():
        listener.client.publish(f"home/{name}", payload)
    return listener.last("peakhold/state")


GOOD = {"load": "1500", "solar": "0", "soc": "50"}


def test_run_keeps_the_contract_through_rubbish_and_stops_cleanly(tmp_path, broker, listener):
    site = write_site(tmp_path, broker, 30, 0.1, signals=GOOD)
    with running(command("run", site), tmp_path) as daemon:
        wait_for(lambda: feed(listener, GOOD) and listener.last("peakhold/plan"), "a plan")
        for payload in (b"\xff", b"unavailable", b"[" * 100_000):
            feed(listener, {"load": payload})
        wait_for(lambda: feed(listener, GOOD)["signals"]["load"]["dropped"] == 3, "the count")
        setpoint = listener.last("peakhold/setpoint")
        assert set(setpoint) == {"battery_kw", "mode", "valid_until", "reason"}
        assert setpoint["mode"] != "release"
        assert datetime.fromisoformat(setpoint["valid_until"]) > datetime.now(UTC)
        daemon.send_signal(signal.SIGTERM)
        assert daemon.wait(60) == 0

    wait_for(lambda: listener.texts("peakhold/status") == ["online", "offline"], "the goodbye")
    assert listener.last("peakhold/setpoint")["mode"] == "release"
    if MOSQUITTO:  # the embedded broker delivers at the subscriber's QoS, whatever was sent
        assert {m.qos for m in listener.messages if m.topic == "peakhold/setpoint"} == {0}
    plan = listener.last("peakhold/plan")
    assert {len(column) for column in plan.values()} == {96}
    assert "learning" in (tmp_path / "log").read_text()
    with Listener(broker, "peakhold/#") as latecomer:
        wait_for(lambda: len(latecomer.messages) >= 3, "the retained topics")
    assert {m.topic for m in latecomer.messages} == {
        f"peakhold/{t}" for t in ("state", "plan", "status")
    }


def test_a_dry_run_commands_nothing_and_a_killed_daemon_leaves_its_will(tmp_path, broker, listener):
    site = write_site(tmp_path, broker, 30, 0.1, signals=GOOD, planning={"step_minutes": 15})
    with running(command("run", site, "--dry-run"), tmp_path):
        wait_for(lambda: feed(listener, GOOD) and listener.last("peakhold/plan"), "a plan")
    wait_for(lambda: listener.texts("peakhold/status")[-1] == "offline", "the will")
    assert listener.last("peakhold/state")["dry_run"] is True
    assert listener.texts("peakhold/setpoint") == []
    assert len(listener.last("peakhold/plan")["time"]) == 192
    assert len(listener.texts("peakhold/plan")[-1]) < 16384


def test_the_simulator_adapter_stands_in_for_a_battery(tmp_path, broker, listener):
    changes = {"inverter": {"adapter": "simulator"}, "site": {"import_limit_kw": 3}}
    site = write_site(tmp_path, broker, 30, 0.1, ["load"], **changes)
    with running(command("run", site), tmp_path):
        wait_for(
            lambda: feed(listener, {"load": "4000"}).get("soc_percent", 50) < 49.99, "a discharge"
        )
    assert listener.texts("peakhold/setpoint") == []


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"signals": ["load"]}, "site.toml: telemetry.soc: is required"),
        ({"inverter": {"adapter": "toaster"}}, "site.toml: inverter.adapter: no adapter 'toaster'"),
    ],
)
def test_run_refuses_a_site_that_it_cannot_control(tmp_path, broker, changes, message):
    done = peakhold("run", write_site(tmp_path, broker, 60, 5, **changes))
    assert done.returncode == 2
    assert message in done.stderr
