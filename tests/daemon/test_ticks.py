"""The daemon in this process, on a clock moved by hand."""

import json
import subprocess
import sys
import threading

import numpy as np
import pytest
import structlog
from apscheduler.events import EVENT_JOB_EXECUTED

from adapters import Capabilities, Command, Mode
from controller.config import load_config
from controller.daemon import device, planning
from controller.daemon.faults import Faults
from controller.daemon.logs import configure_logging, hide
from controller.daemon.store import Store
from controller.planning.planner import Planner
from controller.planning.policy import Weighing
from controller.recordings.recording import read_recording
from tests.daemon.rig import BATTERY, SIGNALS, HandClock
from tests.support import EVENING, at, peakhold, wait_for


def test_the_open_interval_goes_on_after_a_kill(running):
    with running("2025-07-01T17:00", killed=True) as (live, _):
        live(12, grid=4000)
    with running("2025-07-01T17:15") as (live, daemon):
        assert daemon.snapshot.demand[0].interval_kw == 4
        assert live(15, grid=2000).demand[0].peak_kw == pytest.approx((12 * 4 + 15 * 2) / 30)


def test_an_interval_that_ended_while_it_was_down_counts_and_can_be_ratcheted(running):
    tariff = {"demand": [{**EVENING, "ratchet": {"percent": 50}}]}
    with running("2025-07-01T17:00", tariff=tariff) as (live, _):
        live(20, grid=6000)
    with running("2025-07-20T09:00", tariff=tariff) as (_, daemon):
        assert daemon.snapshot.demand[0].peak_kw == 4
    with running("2025-10-02T09:00", tariff=tariff) as (_, daemon):
        (meter,) = daemon.session.controller.meters
        assert (daemon.snapshot.demand[0].peak_kw, meter.charge.floor_kw(meter.peaks)) == (0, 2)


def test_history_and_peaks_survive_new_settings_and_export_for_simulate(running, tmp_path):
    with running("2025-07-01T17:00", signals=(*SIGNALS, "battery")) as (live, _):
        live(15, grid=5000)
        live(45)
    charges = [{**EVENING, "name": "renamed"}, {"interval_minutes": 15, "price_per_kw": 3}]
    changes = {"tariff": {"demand": charges}, "planning": {"step_minutes": 5}}
    with running("2025-07-01T19:00", **changes) as (live, daemon):
        assert [charge.peak_kw for charge in live(15).demand] == [3, 5]
        load_kw = daemon.session.controller.recorder.history.values[-27:, 0]
        np.testing.assert_equal(load_kw, [2] * 12 + [np.nan] * 12 + [2] * 3)

    site, csv = tmp_path / "site.toml", tmp_path / "out.csv"
    assert peakhold("export", site, csv).returncode == 0
    lines = csv.read_text().splitlines()
    assert (lines[0], lines[5]) == ("timestamp,load_kw,solar_kw", "2025-07-01T18:00:00+00:00,,")
    home = read_recording(csv, load_config(site).site.zone).home
    np.testing.assert_equal(home.values[:, 0], [2] * 4 + [np.nan] * 4 + [2])
    done = peakhold("simulate", site, "--data", csv, "--policy", "none", "--json")
    assert json.loads(done.stdout)["bill"]["energy"] == pytest.approx(1.25 * 2 * 0.2)


def test_the_money_is_right_across_a_kill_a_gap_and_a_new_period(running):
    tariff = {"fixed_per_day": 1}
    with running("2025-07-30T17:00", killed=True, tariff=tariff) as (live, _):
        live(30, grid=500)
    with running("2025-07-31T17:00", tariff=tariff) as (live, _):
        snapshot = live(61, grid=1000)
    money, (demand,) = snapshot.money, snapshot.demand
    assert (demand.window_open, demand.interval_end_s) == (True, at("2025-07-31T18:30"))
    assert money.so_far.total == pytest.approx(1.25 * 0.2 + 15 * 1 + 31)
    assert money.without_battery.total == pytest.approx(3 * 0.2 + 15 * 2 + 31)
    assert money.savings == pytest.approx(15.35)
    assert money.projected > money.so_far.total
    with running("2025-08-01T09:00", tariff=tariff) as (live, _):
        snapshot = live(1)
    assert (snapshot.money.so_far.total, snapshot.money.savings) == (1, 0)
    assert not snapshot.demand[0].window_open


def test_a_solve_is_a_scheduled_job_on_its_own_executor(running):
    submitted = []
    with running("2025-07-01T17:00") as (live, daemon):
        scheduler = daemon._jobs.scheduler
        scheduler.add_listener(
            lambda event: submitted.append(threading.current_thread().name), EVENT_JOB_EXECUTED
        )
        live(60)
        wait_for(lambda: submitted.count("planner") >= 2, "a solve in each step")


def test_a_hung_job_holds_up_neither_another_kind_nor_the_exit():
    program = """if True:
        import threading
        from controller.daemon.jobs import Job, Jobs
        (jobs := Jobs()).start()
        Job(jobs, "planner").run(threading.Event().wait)
        (other := Job(jobs, "accounts")).run(print, "done")
        other.wait()
        jobs.stop()
    """
    assert subprocess.check_output([sys.executable, "-c", program], timeout=120) == b"done\n"


def test_it_commits_once_in_three_minutes(running, tmp_path):
    def commits():
        return int.from_bytes(Store(tmp_path / "state").path.read_bytes()[24:28])

    with running("2025-07-01T17:00") as (live, _):
        before = commits()
        live(60)
        assert commits() - before == 20


@pytest.mark.parametrize("slow", [False, True])
def test_a_failed_or_slow_solve_keeps_the_plan_then_self_consumes(running, monkeypatch, slow):
    finish = threading.Event()

    def broken(*_):
        finish.wait(None if slow else 0)
        raise ArithmeticError("no solution")

    with running("2025-07-01T09:00") as (live, _), monkeypatch.context() as patch:
        patch.setattr(Planner, "plan", broken)
        patch.setattr(planning, "SLOW_S", 0.0)
        kept = live(300, wait=not slow)
        assert ("too long" if slow else "no solution") in kept.faults["planner"]
        assert "no plan" not in kept.decision.command.reason
        command = live(70, wait=not slow).decision.command
        assert command.mode is Mode.SELF_CONSUME
        assert command.reason == "no plan yet: supplying the home"
        finish.set()
        patch.undo()
        again = live(3)
        assert again.outlook
        assert "planner" not in again.faults


@pytest.mark.parametrize("wish_kw", [1e9, -1e9, np.nan])
def test_a_planner_gone_mad_gets_no_unsafe_command_out(running, monkeypatch, wish_kw):
    with running("2025-07-01T09:00", battery=BATTERY) as (live, _):
        monkeypatch.setattr(Weighing, "best_kw", lambda *_: (wish_kw, wish_kw))
        assert -2 <= live(1).decision.command.battery_kw <= 0


def test_a_slow_adapter_gets_a_release_first_and_then_only_the_latest_command():
    got, go_on, closed = [], threading.Semaphore(0), []

    class Slow:
        def __init__(self):
            self.capabilities = Capabilities()
            self.close = lambda: closed.append(True)

        def send(self, command):
            got.append(command.battery_kw)
            go_on.acquire()

    clock = HandClock(0)
    slow = device.Device(Slow, clock, Faults())

    def offer(*powers_kw, later_s=0):
        count = len(got)
        for kw in powers_kw:
            slow.send(Command(Mode.CHARGE, kw, clock.time_s + 30, ""))
        clock.time_s += later_s
        if count:
            go_on.release()
        return wait_for(lambda: got[count:], "a command")

    assert [offer(1), offer(2, 3, 4), offer(5, later_s=31)] == [[0], [4], [0]]
    go_on.release(9)
    assert slow.close(Command(Mode.RELEASE, 0, 99, ""), 120)
    assert (len(got), closed) == (4, [True])


def test_a_fault_is_logged_once_in_the_journals_form_and_shows_no_secret(capfd, monkeypatch):
    monkeypatch.setattr("controller.daemon.logs.logs_to_journal", lambda: True)
    configure_logging()
    hide(["hunter\\2"])
    clock = HandClock(0)
    faults = Faults(clock.now_s)
    try:
        for clock.time_s in range(500):
            faults.report("inverter", "refused", KeyError("user:hunter\\2"))
        assert "hunter" not in faults.active["inverter"]
        for clock.time_s in range(500, 550):
            faults.update("flicker", "gone" if clock.time_s % 2 else None)
    finally:
        structlog.reset_defaults()
    log = capfd.readouterr().err
    assert (log.count("refused"), log.count("gone"), log.count("hunter")) == (1, 1, 0)
    assert log.startswith("<3>refused: KeyError: 'user:***'")
