"""Slow work, each run on a thread of its own so that none holds up a tick or another job."""

import threading
from collections.abc import Callable
from time import monotonic

from controller.daemon.faults import Faults
from controller.daemon.supervisor import Supervisor

SLOW_S = 300.0  # real seconds, with room for a first compile on a small board


class Job:
    """Supervised background work, with at most one run at a time.

    A run that crashes or is slow raises the fault `name`, whose text begins with `activity`. The
    next successful run clears it.
    """

    def __init__(self, faults: Faults, name: str, activity: str) -> None:
        self._faults, self._name, self._activity = faults, name, activity
        self._supervisor = Supervisor(faults, name, f"{activity} failed")
        self._started_s = 0.0
        self._idle = threading.Event()
        self._idle.set()
        self.failed = False  # of the last run that ended

    @property
    def busy_s(self) -> float:
        return 0.0 if self._idle.is_set() else monotonic() - self._started_s

    def is_ready(self) -> bool:
        """Whether another run may begin. Call it at each tick, since it also reports a slow run."""
        if self.busy_s > SLOW_S:
            self._faults.report(self._name, f"{self._activity} is taking too long")
        return self._idle.is_set()

    def run(self, work: Callable[[], object]) -> None:
        # Python waits for a thread pool at exit, so one hung solve would keep the process alive.
        thread = threading.Thread(target=self._run, name=self._name, args=[work], daemon=True)
        self._started_s = monotonic()
        self._idle.clear()
        try:
            thread.start()
        except RuntimeError:  # the system is out of threads
            self.failed = True
            self._idle.set()
            raise

    def wait(self) -> None:
        self._idle.wait()

    def _run(self, work: Callable[[], object]) -> None:
        def whole() -> None:
            work()
            self.failed = False
            self._faults.clear(self._name)

        self.failed = True
        self._supervisor.call(whole)
        self._idle.set()
