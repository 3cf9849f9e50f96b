"""Supervision of the daemon's threads, jobs and stages: a crash is a named fault and a restart."""

import threading
from collections.abc import Callable, Hashable
from math import inf
from time import monotonic
from typing import TypeVar

from controller.daemon.faults import Faults

T = TypeVar("T")
FIRST_RESTART_S, _LONGEST_RESTART_S = 0.5, 30.0  # real seconds
_STREAK_S = 1800.0  # crashes further apart than this are counted afresh


class Supervisor:
    """Runs one part of the daemon, and holds the fault `name` from a crash until it works again.

    `message` begins the fault's text, and the exception ends it.
    """

    def __init__(
        self, faults: Faults, name: str, message: str, steady_s: Callable[[], float] = monotonic
    ) -> None:
        self._faults, self.name, self._message, self._steady_s = faults, name, message, steady_s
        self._failing: dict[Hashable, float] = {}  # when each task last crashed
        self._crashed_s, self._streak = -inf, 0

    def call(self, work: Callable[[], T], task: Hashable = None) -> T | None:
        """The result of `work`, or None if it crashed.

        Where a part has several tasks, its fault lasts until each that crashed has worked again.
        """
        try:
            result = work()
        except BaseException as error:  # a library may raise SystemExit or CancelledError
            if isinstance(error, KeyboardInterrupt) and _is_main_thread():
                raise
            self._crash(error, task)
            return None
        if task in self._failing and not self.is_holding_off:
            self._recover(task)
        return result

    @property
    def is_failing(self) -> bool:
        return bool(self._failing)

    def is_failing_other_than(self, task: Hashable) -> bool:
        return bool(self._failing.keys() - {task})

    @property
    def is_holding_off(self) -> bool:
        """Whether a recovered part must still wait before it commands a device."""
        return False

    def forget_after(self, seconds: float) -> None:
        """Clear the fault of tasks that last crashed `seconds` ago: they may never run again."""
        for task, crashed_s in list(self._failing.items()):
            if self._steady_s() - crashed_s > seconds:
                self._recover(task)

    def keep_running(
        self,
        loop: Callable[[], object],
        stopping: threading.Event,
        restart: Callable[[], object] = lambda: None,
    ) -> None:
        """Run `loop` until it returns. After a crash, wait, call `restart`, and run it again.

        The loop clears the fault itself, once it has shown that it works.
        """
        crashed = False
        while True:
            try:
                if crashed:
                    restart()
                loop()
                return
            except BaseException as error:
                crashed = True
                self._crash(error, None)
            if stopping.wait(self._back_off_s(FIRST_RESTART_S, _LONGEST_RESTART_S)):
                return

    def start_thread(
        self,
        loop: Callable[[], object],
        stopping: threading.Event,
        restart: Callable[[], object] = lambda: None,
    ) -> threading.Thread:
        """`keep_running` on a new thread, which never holds up the process's exit."""
        thread = threading.Thread(
            target=self.keep_running, name=self.name, args=(loop, stopping, restart), daemon=True
        )
        thread.start()
        return thread

    def _crash(self, error: BaseException, task: Hashable) -> None:
        now_s = self._steady_s()
        self._streak = self._streak + 1 if now_s - self._crashed_s < _STREAK_S else 1
        self._failing[task] = self._crashed_s = now_s
        self._faults.report(self.name, self._message, error)

    def _recover(self, task: Hashable) -> None:
        self._failing.pop(task, None)
        if not self._failing:
            self._faults.clear(self.name)

    def _back_off_s(self, first_s: float, longest_s: float) -> float:
        """The delay before a restart, which doubles with each crash of a streak."""
        return min(first_s * 2.0 ** min(self._streak - 1, 20), longest_s)


class ControlSupervisor(Supervisor):
    """Supervises a part that commands a device. The device is released at each crash.

    From the second crash of a streak it stays released for a hold-off time. Otherwise an
    intermittent bug would toggle the device between its command and a release.
    """

    _FIRST_HOLD_OFF_S, _LONGEST_HOLD_OFF_S = 120.0, 900.0

    @property
    def is_holding_off(self) -> bool:
        hold_off_s = self._back_off_s(self._FIRST_HOLD_OFF_S / 2, self._LONGEST_HOLD_OFF_S)
        return self._streak > 1 and self._steady_s() - self._crashed_s < hold_off_s


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
