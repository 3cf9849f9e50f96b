"""The only place where an adapter is called.

An adapter may block or raise, so it has a thread of its own and is handed only the latest command.
One that can read its device does so between commands.
"""

import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from math import inf
from time import monotonic
from typing import NamedTuple

from adapters import Capabilities, Command, DeviceReading, Inverter, Mode, Readable
from adapters.budget import WriteBudget
from adapters.simulator import Simulator
from controller.daemon.clock import Clock
from controller.daemon.faults import Faults
from controller.errors import InputError

SLOW_S = 15.0  # a call that takes this much longer than it may is reported
HUNG_S = 60.0  # and after this much the adapter is built anew
_MOST_HUNG = 3
_FAILURES_TO_RELEASE = 3


class Role(NamedTuple):
    """What a device and its two faults are called."""

    name: str
    command_fault: str
    reading_fault: str


_BATTERY = Role("inverter", "inverter", "reading")


class Device:
    """Making one builds the adapter, so a wrong option raises InputError at once."""

    def __init__(
        self, build: Callable[[], Inverter], clock: Clock, faults: Faults, role: Role = _BATTERY
    ) -> None:
        self._build, self._clock, self._faults, self.role = build, clock, faults, role
        self.last_words: Mapping[str, str] = {}  # for the broker to publish if the daemon dies
        self.capabilities, self.signals, self.slowest_send_s = Capabilities(), frozenset[str](), 0.0
        self.live_readings, self.longest_tick_s = False, inf
        self._news: set[str] = set()  # the optional methods that the adapter is due a call of
        self._unused: Inverter | None = None
        self._budget: WriteBudget | None = None
        try:
            self._unused = self._make()
        except InputError:
            raise
        except Exception:  # it reached for its device, so the worker will try again and report
            pass
        # The simulator is also the plant, which the control thread advances.
        self.simulator = self._unused if isinstance(self._unused, Simulator) else None
        self._changed = threading.Condition()
        self._waiting: tuple[Command, float] | None = None  # and its expiry, on the steady clock
        self._worker: threading.Thread | None = None
        self._hung: list[threading.Thread] = []
        self._busy_since_s: float | None = None
        self._failures = 0
        self._closing = self._commanded = False
        self._unreleased = True  # what the battery is doing is unknown
        self._measure: Callable[[DeviceReading], None] = lambda reading: None
        self._poll_s = self._read_due_s = inf

    @property
    def working(self) -> bool:
        """Whether commands are getting through, as far as the adapter says."""
        return not self._failures and self._overdue_s < SLOW_S

    def writes_left(self, now_s: float) -> float:
        return self._budget.left(now_s) if self._budget else inf

    @property
    def beyond_repair(self) -> bool:
        return self._is_hung and len(self._hung) >= _MOST_HUNG

    def poll(self, measure: Callable[[DeviceReading], None], every_s: float) -> None:
        """Begin to read the device, if it can be read. `every_s` is in real seconds."""
        if self.signals:
            with self._changed:
                self._measure, self._poll_s, self._read_due_s = measure, every_s, -inf
                self.tend()

    def tend(self) -> None:
        """Report a call that is slow, and give up on one that has hung."""
        with self._changed:
            if self._closing or (self._waiting is None and self._poll_s == inf):
                return
            if self._overdue_s > SLOW_S:
                self._faults.report(
                    self.role.command_fault, f"the {self.role.name} does not answer"
                )
            self._hung = [thread for thread in self._hung if thread.is_alive()]
            if self._worker is None or (self._is_hung and not self.beyond_repair):
                self._start_worker()
            self._changed.notify_all()

    def send(self, command: Command) -> None:
        """Returns at once."""
        if self.simulator:
            self.simulator.send(command)
            return
        with self._changed:
            if not self._closing:
                self._commanded = True
                life_s = command.valid_until_s - self._clock.now_s()
                self._waiting = command, self._clock.steady_s() + life_s
                self.tend()

    def doubt(self) -> None:
        """The last command may have been lost on its way."""
        with self._changed:
            self._news.add("doubt")

    def insist(self, *, from_release: bool) -> None:
        """The battery is not following the last command, whatever the device says."""
        with self._changed:
            self._news.add("insist")
            self._unreleased |= from_release

    def close(self, release: Command | None, patience_s: float) -> bool:
        """Send a last release, if there is one, and say whether it got through."""
        with self._changed:
            if release:
                self.send(release)
            self._closing = True
            self._changed.notify_all()
        if self._worker is None:
            return True
        # A second adapter must not put settings back while the first is still changing them.
        wait_s = patience_s / 2 + (self.slowest_send_s if release else 0.0)
        self._worker.join(wait_s)
        with self._changed:
            if self._waiting:  # stuck behind an earlier call
                self._start_worker()
        self._worker.join(wait_s)
        if release and self._worker.is_alive():
            self._faults.report(self.role.command_fault, f"the {self.role.name} does not answer")
        return not self._worker.is_alive() and not self._failures

    @property
    def _overdue_s(self) -> float:
        since_s = self._busy_since_s
        return 0.0 if since_s is None else monotonic() - since_s - self.slowest_send_s

    @property
    def _is_hung(self) -> bool:
        return self._overdue_s > HUNG_S + self.slowest_send_s

    def _make(self) -> Inverter:
        inverter = self._build()
        self.capabilities = inverter.capabilities
        self.signals = inverter.signals if isinstance(inverter, Readable) else frozenset()
        self.slowest_send_s = getattr(inverter, "slowest_send_s", 0.0)
        self.live_readings = getattr(inverter, "live_readings", False)
        self.longest_tick_s = getattr(inverter, "longest_tick_s", inf)
        self.last_words = getattr(inverter, "last_words", {})
        self._budget = getattr(inverter, "budget", None)
        return inverter

    def _start_worker(self) -> None:
        if self._worker:
            self._hung.append(self._worker)
            self._failures += 1
        self._busy_since_s, self._unreleased = None, True
        inverter, self._unused = self._unused, None
        self._worker = threading.Thread(None, self._work, self.role.name, [inverter], daemon=True)
        self._worker.start()

    def _work(self, inverter: Inverter | None) -> None:
        task = None
        while task := self._next(after_command=isinstance(task, Command)):
            error = reading = None
            try:
                inverter = inverter or self._make()
                if isinstance(task, Command):
                    self._pass_on_news(inverter)
                    inverter.send(task)
                elif isinstance(inverter, Readable):
                    reading = inverter.read()
            except Exception as caught:
                error = caught
            if isinstance(task, Command):
                self._finish_command(task, error)
            else:
                self._finish_read(reading, error)
        if inverter:
            with suppress(Exception):
                inverter.close()

    def _pass_on_news(self, inverter: Inverter) -> None:
        with self._changed:
            news, self._news = self._news, set()
        for name in news:
            getattr(inverter, name, lambda: None)()

    def _next(self, after_command: bool) -> Command | bool:
        """A command, True for a read, or False to end. When both are due they take turns."""
        with self._changed:
            while self._worker is threading.current_thread():
                wait_s = inf if self._closing else self._read_due_s - monotonic()
                if wait_s <= 0 and (after_command or self._waiting is None):
                    self._busy_since_s = monotonic()
                    return True
                if self._waiting:
                    (command, expires_s), self._waiting = self._waiting, None
                    self._busy_since_s = monotonic()
                    return self._as_it_stands(command, expires_s)
                if self._closing:
                    break
                self._changed.wait(None if wait_s == inf else wait_s)
            return False

    def _as_it_stands(self, command: Command, expires_s: float) -> Command:
        doubtful = self._unreleased or self._clock.steady_s() >= expires_s
        if command.mode is Mode.RELEASE or not doubtful:
            return command
        reason = "starting from a known state"
        return replace(command, mode=Mode.RELEASE, battery_kw=0.0, reason=reason)

    def _finish_command(self, command: Command, error: Exception | None) -> None:
        with self._changed:
            if self._worker is not threading.current_thread():
                self._unreleased = True  # given up for hung, its old command may have just landed
                return
            self._busy_since_s = None
            if error:
                self._failures += 1
                self._unreleased |= self._failures % _FAILURES_TO_RELEASE == 0
                self._faults.report(
                    self.role.command_fault, f"the {self.role.name} could not be commanded", error
                )
            else:
                self._failures = 0
                self._unreleased &= command.mode is not Mode.RELEASE
                self._faults.clear(self.role.command_fault)

    def _finish_read(self, reading: DeviceReading | None, error: Exception | None) -> None:
        with self._changed:
            if self._worker is not threading.current_thread():
                return
            self._busy_since_s, self._read_due_s = None, monotonic() + self._poll_s
            if not self._commanded:  # in a dry run, no command will say that it answers again
                self._failures = 0
                self._faults.clear(self.role.command_fault)
        if isinstance(reading, DeviceReading):
            self._measure(reading)
            self._faults.clear(self.role.reading_fault)
        else:
            if self.live_readings:
                self._measure(DeviceReading())
            self._faults.report(
                self.role.reading_fault, f"the {self.role.name} could not be read", error
            )
