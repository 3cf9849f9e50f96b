import subprocess
import sys
import threading

from controller.daemon.faults import Faults
from controller.daemon.jobs import Job, background
from controller.daemon.jobs.ticker import Ticker
from controller.planning.planner import Planner
from tests.support import wait_for


def test_each_step_is_solved_off_the_control_thread(running, monkeypatch):
    threads, plan = [], Planner.plan

    def noted(planner, situation):
        threads.append(threading.current_thread().name)
        return plan(planner, situation)

    monkeypatch.setattr(Planner, "plan", noted)
    with running("2025-07-01T17:00") as (live, _):
        live(60)
    assert threads == ["planner"] * 3


def test_a_hung_job_holds_up_neither_another_kind_nor_the_exit():
    program = """if True:
        import threading
        from controller.daemon.faults import Faults
        from controller.daemon.jobs import Job
        Job(Faults(), "planner", "planning").run(threading.Event().wait)
        (other := Job(Faults(), "bill", "billing")).run(lambda: print("done"))
        other.wait()
    """
    assert subprocess.check_output([sys.executable, "-c", program], timeout=120) == b"done\n"


def test_a_slow_job_is_a_fault_until_it_ends(monkeypatch):
    monkeypatch.setattr(background, "SLOW_S", 0.0)
    (job := Job(faults := Faults(), "bill", "billing")).run((finish := threading.Event()).wait)
    assert (job.is_ready(), faults.active) == (False, {"bill": "billing is taking too long"})
    finish.set()
    job.wait()
    assert (job.is_ready(), faults.active) == (True, {})


def test_the_beat_goes_on_after_a_tick_that_crashes_its_thread():
    faults, seen = Faults(), []

    def tick():
        seen.append(faults.active)
        if len(seen) == 1:
            raise SystemExit

    (metronome := Ticker(tick, 0.01, faults)).start()
    wait_for(lambda: len(seen) > 2, "more ticks")
    assert metronome.stop(120)
    assert [list(each) for each in seen[:3]] == [[], ["tick"], []]
