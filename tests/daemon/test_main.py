"""`run` in real time, with the commands and the service manager around it."""

import json
import signal
import socket
import sqlite3
import threading
import time
from contextlib import closing, suppress
from queue import SimpleQueue

import pytest

from tests.daemon.rig import BATTERY, write_site
from tests.support import EVENING, peakhold, wait_for


def test_status_peak_and_a_second_daemon(make_rig):
    rig = make_rig()
    assert "demand: 3.00 kW" in peakhold("peak", rig.site, "--set", 3).stdout
    assert rig.start().until_controlling()["demand"][0]["peak_kw"] == 3
    assert rig.setpoints[0]["mode"] == "release"
    words = peakhold("status", rig.site).stdout
    assert words.startswith("The battery is ")
    assert "load 2.00 kW, solar 0.00 kW, charge 60 %" in words
    assert "this period's peak is 3.00 kW" in words

    peakhold("peak", rig.site, "--set", 2.5)
    rig.until_peak(2.5)
    live = json.loads(peakhold("status", rig.site, "--json").stdout)
    assert (live["running"], live["demand"][0]["peak_kw"]) == (True, 2.5)

    second = peakhold("run", rig.site)
    assert (second.returncode, "already running" in second.stderr) == (2, True)
    assert rig.listener.texts("peakhold/status") == ["online"]

    rig.kill()
    done = peakhold("status", rig.site, "--json")
    assert (done.returncode, json.loads(done.stdout)["demand"][0]["peak_kw"]) == (1, 2.5)
    rig.broker.close()
    done = peakhold("release", rig.site)
    assert (done.returncode, "not released" in done.stderr) == (1, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["peak", "--set", "nan"], "--set: expected 0 to"),
        (["peak", "--set", 1], "--charge: is required, one of: day, night"),
        (["peak", "--charge", "nite"], "did you mean 'night'"),
        (["export"], "no history is recorded yet"),
    ],
)
def test_a_wrong_request_is_refused(tmp_path, arguments, message):
    charges = {"demand": [{**EVENING, "name": name} for name in ("day", "night")]}
    done = peakhold(arguments[0], write_site(tmp_path, 1, 60, 5, tariff=charges), *arguments[1:])
    assert (done.returncode, message in done.stderr) == (2, True)


def test_a_peak_is_set_on_the_only_charge_of_the_season(tmp_path):
    far = (time.localtime().tm_mon + 5) % 12 + 1
    seasons = {"then": [far], "now": [month for month in range(1, 13) if month != far]}
    charges = [{**EVENING, "name": name, "months": months} for name, months in seasons.items()]
    site = write_site(tmp_path, 1, 60, 5, tariff={"demand": charges})
    assert peakhold("peak", site, "--set", 3).stdout.startswith("now: 3.00 kW")
    day = f"{time.localtime().tm_year - 1}-{far:02}-15"
    assert peakhold("peak", site, "--set", 3, "--day", day).stdout.startswith("then: ")


def test_systemd_is_notified_and_a_reload_keeps_the_peak(make_rig, tmp_path_factory):
    rig = make_rig("2025-07-10T12:00")
    address, heard = str(tmp_path_factory.mktemp("n") / "s"), []
    manager = rig.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    manager.bind(address)
    manager.settimeout(1)
    news = SimpleQueue()

    def listen():
        while manager.fileno() >= 0:
            with suppress(OSError):
                news.put(manager.recv(4096).decode())

    threading.Thread(target=listen, daemon=True).start()
    rig.environment = {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "1000000"}
    rig.environment["RUNTIME_DIRECTORY"] = str(tmp_path_factory.mktemp("run"))

    def hear(text):
        wait_for(lambda: heard.append(news.get(timeout=120)) or text in heard[-1], text)

    rig.start()
    hear("READY=1")
    assert heard[0] == "READY=1"
    hear("WATCHDOG=1")
    hear("STATUS=")

    rig.site.write_text("[battery")
    rig.process.send_signal(signal.SIGHUP)
    hear("RELOADING=1\nMONOTONIC_USEC=")
    hear("READY=1")
    rig.until(lambda state: "config" in state["faults"] and state["mode"] != "release")
    assert any("not valid TOML" in entry["event"] for entry in rig.logged)
    assert peakhold("release", rig.site, **rig.environment).returncode == 0  # as ExecStopPost
    wait_for(lambda: "released by command" in str(rig.setpoints), "the release")

    rig.until_peak(1)
    rig.values["grid"] = 0
    rig.configure(battery=BATTERY | {"max_discharge_kw": 0.25})
    rig.process.send_signal(signal.SIGHUP)
    state = rig.until(lambda state: state["battery_kw"] == -0.25)
    assert ("config" in state["faults"], state["demand"][0]["peak_kw"]) == (False, 1)

    hear("READY=1")
    rig.write("freeze", "")

    def unfed():
        heard.clear()
        for _ in range(4):  # a second, which is the watchdog's whole time
            hear("STATUS=")
        return "WATCHDOG=1" not in heard

    wait_for(unfed, "the watchdog go unfed")
    (rig.folder / "freeze").unlink()
    hear("WATCHDOG=1")

    rig.process.terminate()
    hear("STOPPING=1")
    assert rig.process.wait(60) == 0
    wait_for(lambda: rig.setpoints[-1]["reason"] == "stopping", "the last release")


def test_a_configured_dry_run_commands_nothing_from_start_to_release(make_rig):
    rig = make_rig(control={"dry_run": True}).start()
    assert rig.until(lambda state: state["mode"] != "release")["dry_run"]
    rig.process.terminate()
    wait_for(lambda: "offline" in rig.listener.texts("peakhold/status"), "the goodbye")
    assert "not commanded" in peakhold("release", rig.site).stdout
    assert rig.setpoints == []


def test_a_newer_store_is_refused_and_a_corrupt_one_set_aside(make_rig):
    rig = make_rig()
    file = rig.folder / "state" / "peakhold.db"
    file.parent.mkdir()
    with closing(sqlite3.connect(file)) as newer:
        newer.execute("PRAGMA user_version = 99")
    before = file.read_bytes()
    done = peakhold("run", rig.site)
    assert (done.returncode, "newer Peakhold" in done.stderr) == (2, True)
    assert peakhold("release", rig.site).returncode == 0
    assert file.read_bytes() == before

    file.write_bytes(b"rubbish" * 999)
    assert "set aside" in rig.start().until_controlling()["faults"]["damage"]
    assert file.with_name("peakhold.db.corrupt-1").read_bytes() == b"rubbish" * 999
