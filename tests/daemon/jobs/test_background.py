import subprocess
import sys
import threading

from apscheduler.events import EVENT_JOB_EXECUTED

from controller.daemon.jobs.background import Jobs
from tests.support import wait_for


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


def test_a_stop_just_as_a_job_begins_raises_in_no_thread(monkeypatch):
    raised = []
    monkeypatch.setattr(threading, "excepthook", raised.append)
    for _ in range(100):
        (jobs := Jobs()).start()
        jobs.submit("planner", (begun := threading.Event()).set)
        begun.wait()
        jobs.stop()
    assert raised == []
