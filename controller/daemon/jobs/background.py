"""Slow work as APScheduler jobs. Each kind has its own executor, so none holds up another."""

import threading
from collections.abc import Callable
from datetime import UTC, datetime
from time import monotonic
from typing import Any

from apscheduler.executors.base import BaseExecutor, run_job
from apscheduler.schedulers.background import BackgroundScheduler

LONG_AGO = datetime(1970, 1, 1, 0, 0, 1, tzinfo=UTC)  # due, whatever is done to the system's clock


class _AbandonableExecutor(BaseExecutor):  # type: ignore[misc]
    """Python waits for a thread pool at exit, so one hung solve would keep the process alive."""

    def _do_submit_job(self, job: Any, run_times: list[datetime]) -> None:
        def run() -> None:
            events = run_job(job, job._jobstore_alias, run_times, self._logger.name)
            self._run_job_success(job.id, events)

        threading.Thread(target=run, name=job.executor, daemon=True).start()


class Jobs:
    def __init__(self) -> None:
        self.scheduler = BackgroundScheduler(timezone=UTC)
        self._kinds: set[str] = set()

    def start(self) -> None:
        self.scheduler.start()

    def stop(self) -> None:
        """A job that is under way is left to end by itself."""
        if self.scheduler.running:
            # This waits for a job being handed out, which a stopped scheduler would fail to find.
            self.scheduler.remove_all_jobs()
            self.scheduler.shutdown(wait=False)

    def submit(self, kind: str, work: Callable[[], None]) -> None:
        if kind not in self._kinds:
            self._kinds.add(kind)
            self.scheduler.add_executor(_AbandonableExecutor(), kind)
        self.scheduler.add_job(
            work, "date", run_date=LONG_AGO, name=kind, executor=kind, misfire_grace_time=None
        )


class Job:
    """Work of which one run at a time is under way."""

    def __init__(self, jobs: Jobs, kind: str) -> None:
        self._jobs, self._kind, self._started_s = jobs, kind, 0.0
        self._idle = threading.Event()
        self._idle.set()

    @property
    def busy(self) -> bool:
        return not self._idle.is_set()

    @property
    def busy_s(self) -> float:
        return monotonic() - self._started_s if self.busy else 0.0

    def run(self, work: Callable[..., None], *arguments: Any) -> None:
        def once() -> None:
            try:
                work(*arguments)
            finally:
                self._idle.set()

        self._started_s = monotonic()
        self._idle.clear()
        self._jobs.submit(self._kind, once)

    def wait(self) -> None:
        self._idle.wait()
