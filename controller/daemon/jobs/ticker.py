"""Calls the control tick at an even pace, whatever is done to the system's clock."""

import threading
import time
from collections.abc import Callable

from controller.daemon.faults import Faults
from controller.daemon.supervisor import Supervisor

_SAME_BEAT = 0.05  # of the interval: a wait may end slightly early, and must not tick twice


class Ticker:
    """Ticks at once, then at multiples of `interval_s`, in line with the meter's intervals.

    Each wait is on the monotonic clock and at most one interval long, so a step of the system's
    clock cannot stall it. A tick that overruns skips the ticks that it missed.
    """

    def __init__(self, tick: Callable[[], None], interval_s: float, faults: Faults) -> None:
        self._tick, self._interval_s, self._faults = tick, interval_s, faults
        self._supervisor = Supervisor(faults, "tick", "the control loop crashed")
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None

    def start(self) -> None:
        self._thread = self._supervisor.start_thread(self._beat, self._stopping)

    def stop(self, patience_s: float) -> bool:
        """False if a tick is still under way."""
        self._stopping.set()
        if self._thread:
            self._thread.join(patience_s)
        return not (self._thread and self._thread.is_alive())

    def _beat(self) -> None:
        while not self._stopping.is_set():
            begun_s = time.monotonic()
            self._tick()
            self._faults.clear(self._supervisor.name)
            wait_s = self._interval_s - time.time() % self._interval_s
            if time.monotonic() - begun_s + wait_s < _SAME_BEAT * self._interval_s:
                wait_s += self._interval_s
            self._stopping.wait(wait_s)
