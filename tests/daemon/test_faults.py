"""Real processes on a real broker. No fault lets out an unsafe command, and control returns."""

import resource
import signal
import sqlite3
from contextlib import closing
from random import Random

import numpy as np
import pytest

from controller.daemon.local_socket import STATUS, ask
from tests.daemon.forks import Forks
from tests.daemon.killing import Home
from tests.daemon.rig import seconds
from tests.support import at, peakhold, wait_for

NOON = "2025-07-10T12:00"


def faults(rig):
    return (ask(rig.folder / "state", STATUS) or {}).get("faults", {})


def test_the_broker_is_down_at_start_and_restarts_later(make_rig):
    rig = make_rig(NOON, max_age_s=240)
    rig.broker.close()
    rig.start()
    wait_for(lambda: "Connection refused" in faults(rig).get("broker", ""), "the fault")
    rig.start_broker()
    rig.until_controlling()
    rig.assert_safe()

    rig.broker.close()
    wait_for(lambda: "load, solar, soc, grid" in faults(rig).get("telemetry", ""), "stale readings")
    away = ask(rig.folder / "state", STATUS)
    rig.listener.messages.clear()
    rig.start_broker()
    assert "broker" not in rig.until_controlling()["faults"]
    assert away["mode"] == "release"
    assert all(seconds(s["valid_until"]) >= seconds(away["time"]) + 30 for s in rig.setpoints)
    assert len(rig.warnings("broker")) <= 2
    rig.assert_safe()


def test_sigkill_loses_no_interval_peak_feed_or_session(tmp_path):
    with Forks() as forks, Home(tmp_path, forks, Random(5)) as home:
        home.kill(["settled", "launch", "write"])
    assert home.survival.has_feeds
    assert home.counts["intervals"] >= 2
    assert home.counts["sessions"] >= 1


def test_rubbish_a_silent_sensor_and_an_outage(make_rig):
    status = {"grid_status": {"topic": "home/mains"}}
    rig = make_rig(NOON, max_age_s=240, telemetry=status)
    del rig.values["soc"]
    rig.listener.client.publish("home/soc", "99", retain=True)
    state = rig.start().until(lambda state: "telemetry" in state["faults"] and state["load_kw"])
    assert (state["soc_percent"], state["reason"]) == (None, "no fresh reading of soc")
    assert {setpoint["mode"] for setpoint in rig.setpoints} == {"release"}

    rig.values["soc"] = 60
    rig.until_controlling()
    rubbish = ["unavailable", "NaN", "-inf", "1e30", "9" * 2_000_000, "[" * 200, b"\xff"]
    for payload in rubbish:
        for name in ("load", "grid", "soc"):
            rig.listener.client.publish(f"home/{name}", payload)
    for _ in range(100):
        rig.listener.client.publish("home/grid", 1000, qos=1)
    rig.until(lambda state: state["signals"]["soc"]["dropped"] == len(rubbish))
    rig.until_peak(1)

    rig.listener.client.publish("home/mains", "OFF")
    rig.until(
        lambda s: s["reason"] == "the grid is down" and s["mode"] == "release", "peakhold/setpoint"
    )
    rig.listener.client.publish("home/mains", "ON")
    rig.until_controlling()

    del rig.values["load"], rig.values["grid"]
    rig.until(lambda s: s["mode"] == "release" and "load" in s["reason"], "peakhold/setpoint")
    rig.values |= {"load": 2000, "grid": 1000}
    assert rig.until_controlling()["demand"][0]["peak_kw"] == pytest.approx(1)
    assert len(rig.warnings("outage")) == 1
    rig.assert_safe()


def test_the_clock_starts_in_1970_and_is_stepped_either_way(make_rig):
    rig = make_rig(NOON)
    rig.write("step", -at(NOON))
    state = rig.start().until(lambda state: state["load_kw"])
    assert (state["mode"], state["reason"]) == ("release", "the clock is not set")

    def step(by_s):
        rig.write("step", by_s)
        return rig.until(lambda state: 0 <= seconds(state["time"]) - at(NOON) - by_s < 86400)

    step(0)
    rig.until_peak(1)
    rig.values["grid"] = 400
    rig.until(lambda state: state["demand"][0]["interval_kw"] == 0.4)
    assert step(-3 * 86400)["demand"][0]["peak_kw"] == 1
    rig.until_controlling()
    assert step(400 * 86400)["demand"][0]["peak_kw"] == 0
    rig.until_controlling()
    assert step(0)["demand"][0]["peak_kw"] == 1
    rig.until_controlling()
    assert rig.history().start_s.min() >= at(NOON) - 3 * 86400
    assert len(rig.warnings("clock")) == 1
    rig.assert_safe()


def test_both_clock_changes_and_a_billing_rollover(make_rig):
    rig = make_rig("2025-03-01", site={"timezone": "Europe/Berlin"}).start()
    for edge in ("2025-03-30T01:00", "2025-10-26T01:00", "2025-10-31T23:00"):
        edge_s, rig.values["grid"] = at(edge), 1000
        step = rig.folder / "step"
        stepped_s = float(step.read_text()) if step.exists() else 0
        rig.write("step", stepped_s + edge_s - 300 - seconds(rig.until_controlling()["time"]))
        rig.until(lambda state, s=edge_s: seconds(state["time"]) > s - 120)
        rig.values["grid"] = 500
        state = rig.until(lambda state, s=edge_s: seconds(state["time"]) > s + 240)
        history = rig.history()
        assert set(range(edge_s - 120, edge_s + 180, 60)) <= set(history.start_s.tolist())
        assert state["mode"] != "release"
        assert state["demand"][0]["peak_kw"] == pytest.approx(0.5 if "31T" in edge else 1)
    rig.assert_safe()


def test_an_adapter_that_is_unreachable_raises_and_hangs(make_rig):
    rig = make_rig(NOON)
    rig.install_flaky_adapter("unreachable")
    rig.start().until(lambda s: "no route" in s["faults"].get("inverter", "") and s["load_kw"])
    for behaviour, fault in (("raise", "said no"), ("hang once", "does not answer")):
        rig.write("flaky", "")
        rig.until_controlling()
        rig.write("flaky", behaviour)
        for _ in range(5 if behaviour == "raise" else 1):  # the loop goes on meanwhile
            rig.until(lambda state, text=fault: text in state["faults"].get("inverter", ""))
        rig.listener.messages.clear()
    assert "inverter" not in rig.until_controlling()["faults"]
    assert rig.setpoints[0]["mode"] == "release"
    assert len(rig.warnings("inverter")) <= 2
    rig.assert_safe()


def test_a_battery_that_ignores_its_commands_is_reported(make_rig):
    dear_noon = [{"hours": ["10:00-20:00"], "import_price": 0.9}, {"import_price": 0.1}]
    rig = make_rig(NOON, tariff={"energy": dear_noon, "demand": []}, battery={"capacity_kwh": 100})
    rig.values["grid"] = 2000
    state = rig.start().until(lambda state: "battery" in state["faults"])
    assert "asked for -2.0 kW, measured +0.0 kW" in state["faults"]["battery"]
    rig.values["grid"] = 0
    rig.until(lambda state: "battery" not in state["faults"])
    assert len(rig.warnings("battery")) == 1


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_control_goes_on_while_the_disk_is_full_or_the_store_locked(make_rig):
    rig = make_rig(NOON).start()
    begun_s = seconds(rig.until_peak(1)["time"])
    _, most = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.prlimit(rig.process.pid, resource.RLIMIT_FSIZE, (0, most))  # no write can succeed
    rig.values["grid"] = 1500
    assert "nothing is being saved" in rig.until_peak(1.5)["faults"]["store"]
    rig.until_controlling()
    resource.prlimit(rig.process.pid, resource.RLIMIT_FSIZE, (most, most))
    rig.until(lambda state: "store" not in state["faults"])
    with closing(sqlite3.connect(rig.folder / "state" / "peakhold.db")) as rival:
        rival.execute("BEGIN EXCLUSIVE")
        rig.until(lambda state: "locked" in state["faults"].get("store", ""))
        rig.until_controlling()
    rig.until(lambda state: "store" not in state["faults"])
    rig.assert_safe()
    rig.kill()
    starts_s = rig.history().start_s
    assert set(np.diff(starts_s[starts_s >= begun_s - 60])) == {60}
    assert rig.start().until(bool)["demand"][0]["peak_kw"] == 1.5


def test_release_uses_the_adapters_memory_and_works_on_any_store(make_rig):
    rig = make_rig()
    rig.install_flaky_adapter("remember")
    rig.start().until_controlling()
    rig.process.send_signal(signal.SIGABRT)  # as the watchdog does
    wait_for(lambda: "offline" in rig.listener.texts("peakhold/status"), "the will")
    file = rig.folder / "state" / "peakhold.db"

    def recalled():
        rig.listener.messages.clear()
        assert peakhold("release", rig.site, **rig.environment).returncode == 0
        assert wait_for(lambda: rig.setpoints, "the release")[0]["mode"] == "release"
        return rig.listener.texts("flaky/memory")[0]

    rig.write("flaky", "")
    with closing(sqlite3.connect(file)) as rival:
        rival.execute("PRAGMA user_version")
        rival.execute("BEGIN EXCLUSIVE")
        assert recalled() == "the owner's settings"
    file.write_bytes(b"rubbish" * 999)
    assert recalled() == "the owner's settings"
    file.with_name("peakhold.db.mirror").unlink()
    assert recalled() == "nothing"
    rig.write("flaky", "remember")  # a write that fails, as on a full disk
    assert recalled() == "the owner's settings"
    assert file.read_bytes() == b"rubbish" * 999
    rig.write("flaky", "raise")
    done = peakhold("release", rig.site, **rig.environment)
    assert (done.returncode, "said no" in done.stderr) == (1, True)
