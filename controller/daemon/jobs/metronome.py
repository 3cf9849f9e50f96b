"""Calls the control tick at an even pace, whatever is done to the system's clock.

APScheduler follows that clock. After a step forward its interval trigger counts through every
missed run, millions of them since 1970, and after a step back it sleeps until the old time.
"""

import threading
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from time import monotonic

from apscheduler.executors.debug import DebugExecutor
from apscheduler.jobstores.base import JobLookupError
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from controller.daemon.jobs.background import LONG_AGO

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LATE = 1.5  # intervals


class _NextMark(BaseTrigger):  # type: ignore[misc]
    """The next whole multiple of the interval, so that ticks fall on the meter's own edges."""

    def __init__(self, interval_s: float) -> None:
        self._interval = timedelta(seconds=interval_s)

    def get_next_fire_time(self, _: datetime | None, now: datetime) -> datetime:
        return now + self._interval - (now - _EPOCH) % self._interval


class Metronome:
    def __init__(self, tick: Callable[[], None], interval_s: float) -> None:
        self._tick, self._interval_s = tick, interval_s
        self._beat_s = monotonic()
        self._ticking, self._stopping = threading.Lock(), threading.Event()
        # This executor runs a job on the scheduler's own thread, so ticks cannot pile up.
        self._scheduler = BackgroundScheduler(timezone=UTC, executors={"default": DebugExecutor()})
        self._job = self._scheduler.add_job(
            self._beat, _NextMark(interval_s), next_run_time=LONG_AGO, misfire_grace_time=None
        )

    def start(self) -> None:
        self._scheduler.start()
        threading.Thread(target=self._mind, name="metronome", daemon=True).start()

    def stop(self, patience_s: float) -> bool:
        """False if a tick is still under way."""
        self._stopping.set()
        if finished := self._ticking.acquire(timeout=patience_s):
            self._ticking.release()
            self._scheduler.shutdown()
        return finished

    def _beat(self) -> None:
        with self._ticking:
            self._beat_s = monotonic()
            if not self._stopping.is_set():
                self._tick()

    def _mind(self) -> None:
        while not self._stopping.wait(self._interval_s / 2):
            late = monotonic() - self._beat_s > _LATE * self._interval_s
            if late and self._ticking.acquire(blocking=False):
                self._ticking.release()
                with suppress(JobLookupError):
                    self._job.modify(next_run_time=LONG_AGO)
