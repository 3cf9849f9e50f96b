"""The only place where an adapter is called.

An adapter may block or raise, so it has its own thread and is given only the latest command. An
adapter that can read its device is polled between commands.
"""

import threading
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import inf
from time import monotonic
from typing import NamedTuple

from adapters import Capabilities, Command, DeviceError, DeviceReading, Inverter, Memory, Mode
from adapters.budget import WriteBudget, is_write
from adapters.inverter import VolatileMemory
from adapters.simulator import Simulator
from controller.daemon.clock import Clock
from controller.daemon.device.validation import (
    AdapterTraits,
    checked_declarations,
    checked_reading,
)
from controller.daemon.faults import Faults
from controller.daemon.logs import redact
from controller.daemon.supervisor import Supervisor
from controller.errors import InputError

SLOW_S = 15.0  # a call this far beyond the adapter's `slowest_send_s` is a fault
HUNG_S = 60.0  # and at this much, the adapter is rebuilt on a new thread
_MOST_HUNG = 3
_FAILURES_TO_RELEASE = _CRASHES_TO_REBUILD = 3
_FIRST_HOLD_OFF_S, _LONGEST_HOLD_OFF_S = 30.0, 900.0


class Role(NamedTuple):
    """The names of a device and of its two faults."""

    name: str
    command_fault: str
    reading_fault: str


class _Pending(NamedTuple):
    """A command queued for the worker, and its expiry on the monotonic clock."""

    command: Command
    expires_s: float


class _Send(NamedTuple):
    """What the worker is to send: the controller's command, or a release in its place."""

    command: Command
    is_substitute: bool = False


class _HoldOff:
    """Withholds a mode that keeps crashing the adapter, with exponential back-off.

    The mode may take effect before the crash, so the device would otherwise switch between that
    mode and a release every few ticks.
    """

    def __init__(self) -> None:
        self.until_s, self._wait_s = -inf, 0.0

    def note_release(self, steady_s: float) -> None:
        """After the first release the mode is tried again at once, and then the waits double."""
        self.until_s = steady_s + self._wait_s
        self._wait_s = min(max(2 * self._wait_s, _FIRST_HOLD_OFF_S), _LONGEST_HOLD_OFF_S)


class _Worker:
    """A thread and its adapter. An abandoned, hung thread keeps its own adapter."""

    def __init__(self, adapter: Inverter | None) -> None:
        self.adapter, self.thread = adapter, threading.current_thread()

    def drop_adapter(self) -> None:
        adapter, self.adapter = self.adapter, None
        if adapter:
            with suppress(BaseException):
                adapter.close()


_BATTERY = Role("inverter", "inverter", "reading")


class AdapterThread:
    """A battery or a charger behind its adapter. No method but `close` waits for the adapter.

    Making one builds the adapter, so a wrong option raises InputError at once. `memory` holds the
    write budget of an adapter that keeps none itself.
    """

    def __init__(
        self,
        build: Callable[[], Inverter],
        clock: Clock,
        faults: Faults,
        role: Role = _BATTERY,
        memory: Memory | None = None,
    ) -> None:
        self._build, self._clock, self._faults, self.role = build, clock, faults, role
        self._memory = memory or VolatileMemory()
        self._commanding = Supervisor(
            faults, role.command_fault, f"the {role.name} could not be commanded"
        )
        self._reading = Supervisor(faults, role.reading_fault, f"the {role.name} could not be read")
        self.capabilities, self.traits = Capabilities(), AdapterTraits()
        self._budget, self._counts_writes = WriteBudget(self._memory, "plug-in", None), False
        self._hooks_due: set[str] = set()  # optional methods to call before the next send
        self._unused: Inverter | None = None
        self.build_error: str | None = None  # from the first build, which left `traits` unknown
        try:
            self._unused = self._make()
        except InputError:
            raise
        except Exception as error:  # probably its device is unreachable; the worker retries
            self.build_error = redact(f"{type(error).__name__}: {error}")
        # The simulator is also the plant, which the control thread advances.
        self.simulator = self._unused if isinstance(self._unused, Simulator) else None
        self._changed = threading.Condition()
        self._waiting: _Pending | None = None
        self._sent: Command | None = None  # the last that may have reached the device
        self._hold_offs: defaultdict[Mode, _HoldOff] = defaultdict(_HoldOff)
        # The last command, and its expiry in real time.
        self._lapse: tuple[Command, float] | None = None
        self._worker: _Worker | None = None
        self._hung: list[threading.Thread] = []
        self._busy_since_s: float | None = None
        self._failures = self._read_crashes = 0
        self._closing = self._commanded = self._is_withholding = False
        self._closed = threading.Event()
        self._unreleased = True  # the device's state is unknown, so release it first
        self._measure: Callable[[DeviceReading], None] = lambda reading: None
        self._poll_s = self._read_due_s = inf

    @property
    def working(self) -> bool:
        """Whether commands are getting through, as far as the adapter says."""
        return not (self._failures or self._is_withholding) and self._overdue_s < SLOW_S

    @property
    def beyond_repair(self) -> bool:
        """Whether so many threads have hung that the last adapter is used only for releases."""
        return len(self._hung) >= _MOST_HUNG

    def writes_left(self, now_s: float) -> float:
        """The writes left in today's budget, or infinity if there is no budget."""
        return self._budget.left(now_s)

    def poll(self, measure: Callable[[DeviceReading], None], every_s: float) -> None:
        """Begin to read the device, if it can be read. `every_s` is in real seconds."""
        if self.traits.signals:
            with self._changed:
                self._measure, self._poll_s, self._read_due_s = measure, every_s, -inf
                self.tend()

    def tend(self) -> None:
        """Report a call that is slow, and give up on one that has hung."""
        with self._changed:
            if self._closing or (self._waiting is None and self._poll_s == inf):
                return
            if self._overdue_s > SLOW_S:
                self._report_silence()
            self._hung = [thread for thread in self._hung if thread.is_alive()]
            if self._worker is None or (self._is_hung and not self.beyond_repair):
                self._start_worker()
            self._changed.notify_all()

    def send(self, command: Command) -> None:
        """Queue a command. If it expires with no successor, as when control hangs, release."""
        if self.simulator:
            self.simulator.send(command)
            return
        with self._changed:
            if not self._closing:
                self._commanded = True
                life_s = command.valid_until_s - self._clock.now_s()
                self._waiting = _Pending(command, self._clock.steady_s() + life_s)
                releases = command.mode is Mode.RELEASE
                self._lapse = None if releases else (command, monotonic() + life_s)
                self.tend()

    def doubt(self) -> None:
        """Tell the adapter, before the next send, that the last command may have been lost."""
        with self._changed:
            self._hooks_due.add("doubt")

    def insist(self, *, from_release: bool) -> None:
        """Tell the adapter, before the next send, that the device is not following its command."""
        with self._changed:
            self._hooks_due.add("insist")
            self._unreleased |= from_release

    def close(self, release: Command | None, patience_s: float) -> bool:
        """Send a last release, if there is one, and say whether it got through."""
        with self._changed:
            if release:
                self.send(release)
            self._closing = True
            self._closed.set()
            self._changed.notify_all()
        if self._worker is None:
            return True
        # A second adapter must not put settings back while the first is still changing them.
        wait_s = patience_s / 2 + (self.traits.slowest_send_s if release else 0.0)
        self._worker.thread.join(wait_s)
        with self._changed:
            if self._waiting:  # stuck behind an earlier call
                self._start_worker()
        self._worker.thread.join(wait_s)
        if (is_stuck := self._worker.thread.is_alive()) and release:
            self._report_silence()
        return not is_stuck and not self._failures

    @property
    def _overdue_s(self) -> float:
        since_s = self._busy_since_s
        return 0.0 if since_s is None else monotonic() - since_s - self.traits.slowest_send_s

    @property
    def _is_hung(self) -> bool:
        return self._overdue_s > HUNG_S + self.traits.slowest_send_s

    def _report_silence(self) -> None:
        self._faults.report(self.role.command_fault, f"the {self.role.name} does not answer")

    def _make(self) -> Inverter:
        adapter = self._build()
        self.capabilities, self.traits = checked_declarations(adapter, self.role.name)
        own = getattr(adapter, "budget", None)
        self._counts_writes = not isinstance(own, WriteBudget)
        kept = WriteBudget(self._memory, "plug-in", self.capabilities.writes_per_day)
        self._budget = own if isinstance(own, WriteBudget) else kept
        return adapter

    def _start_worker(self) -> None:
        if self._worker:
            self._hung.append(self._worker.thread)
            self._failures += 1
        self._busy_since_s, self._unreleased = None, True
        worker, self._unused = _Worker(self._unused), None
        # The new thread cannot read `thread` or `_worker` until the lock is released.
        worker.thread = self._commanding.start_thread(partial(self._work, worker), self._closed)
        self._worker = worker

    def _work(self, worker: _Worker) -> None:
        task = None
        try:
            while task := self._next(worker, after_command=isinstance(task, _Send)):
                if isinstance(task, _Send):
                    send = partial(self._pass_on, worker, task)
                    # A substitute's success does not end the fault of the command that it replaces.
                    self._finish_command(worker, self._commanding.call(send, task.is_substitute))
                else:
                    self._reading.call(partial(self._read, worker))
                    self._finish_read(worker)
        except BaseException:
            self._finish_command(worker, None, from_release=True)
            raise
        finally:
            worker.drop_adapter()

    def _next(self, worker: _Worker, after_command: bool) -> _Send | bool:
        """A command, True for a read, or False to end. When both are due they take turns."""
        with self._changed:
            while self._worker is worker:
                now_s = monotonic()
                if self._lapse and now_s >= self._lapse[1] and not self._closing:
                    self.send(self._release(self._lapse[0], "the last command has lapsed"))
                read_in_s = inf if self._closing else self._read_due_s - now_s
                if read_in_s <= 0 and (after_command or self._waiting is None):
                    self._busy_since_s = now_s
                    return True
                if pending := self._waiting:
                    self._waiting, self._busy_since_s = None, now_s
                    return self._as_it_stands(pending)
                if self._closing:
                    break
                wait_s = min(read_in_s, self._lapse[1] - now_s if self._lapse else inf)
                self._changed.wait(None if wait_s == inf else wait_s)
            return False

    def _as_it_stands(self, pending: _Pending) -> _Send:
        """The command, or a release if it is expired or withheld, or the state is unknown."""
        command, steady_s = pending.command, self._clock.steady_s()
        is_withheld = self.beyond_repair or steady_s < self._hold_offs[command.mode].until_s
        self._is_withholding = is_withheld and command.mode is not Mode.RELEASE
        if self._is_withholding:
            return _Send(self._release(command, "its adapter keeps failing"), is_substitute=True)
        if command.mode is not Mode.RELEASE and (self._unreleased or steady_s >= pending.expires_s):
            return _Send(self._release(command, "starting from a known state"), is_substitute=True)
        return _Send(command)

    @staticmethod
    def _release(command: Command, reason: str) -> Command:
        return replace(command, mode=Mode.RELEASE, battery_kw=0.0, reason=reason)

    def _pass_on(self, worker: _Worker, send: _Send) -> _Send:
        adapter, command = worker.adapter or self._make(), send.command
        worker.adapter = adapter
        with self._changed:
            hooks = [name for name in self._hooks_due if hasattr(adapter, name)]
            self._hooks_due.clear()
        if "insist" in hooks:
            self._sent = None  # so that the repair is counted
        try:
            for name in hooks:
                getattr(adapter, name)()
            adapter.send(command)
        except DeviceError:
            raise
        except BaseException:
            self._count_write(command)  # the write may have preceded the crash
            if (self._failures + 1) % _FAILURES_TO_RELEASE == 0:  # its own state may be the cause
                worker.drop_adapter()
                with self._changed:
                    self._hold_offs[command.mode].note_release(self._clock.steady_s())
            raise
        self._count_write(command)
        return send

    def _count_write(self, command: Command) -> None:
        if self._counts_writes and is_write(self._sent, command, self.capabilities):
            self._budget.spend(self._clock.now_s())
        self._sent = command

    def _finish_command(
        self, worker: _Worker, taken: _Send | None, *, from_release: bool = False
    ) -> None:
        with self._changed:
            if self._worker is not worker:
                # An abandoned worker's old command may have just taken effect.
                self._unreleased = True
                return
            self._busy_since_s = None
            if taken is None:
                self._failures += 1
                self._unreleased |= from_release or self._failures % _FAILURES_TO_RELEASE == 0
                return
            self._failures = 0
            self._unreleased &= taken.command.mode is not Mode.RELEASE
            self._hold_offs.pop(taken.command.mode, None)
            if self.beyond_repair:
                self._faults.report(
                    self.role.command_fault,
                    f"the {self.role.name}'s adapter keeps hanging, so it stays released",
                )
            elif self._is_withholding:
                self._keep_fault()
            elif not taken.is_substitute:
                self._faults.clear(self.role.command_fault)

    def _keep_fault(self) -> None:
        """Raise the fault again if another mode's success cleared it while this one is withheld."""
        if self.role.command_fault not in self._faults.active:
            message = f"this mode crashes the {self.role.name}'s adapter, so it is released for now"
            self._faults.report(self.role.command_fault, message)

    def _read(self, worker: _Worker) -> None:
        try:
            worker.adapter = worker.adapter or self._make()
            given = worker.adapter.read()  # type: ignore[attr-defined]
        except BaseException as error:
            if not isinstance(error, DeviceError):
                self._note_read_crash(worker)
            if self.traits.live_readings and self._worker is worker:
                self._measure(DeviceReading())
            raise
        self._read_crashes = 0
        reading, wrong = checked_reading(given, self.traits.signals)
        if self._worker is worker:
            self._measure(reading)
        if wrong:
            raise TypeError(wrong)

    def _note_read_crash(self, worker: _Worker) -> None:
        """Rebuild after 3, 6, 12... crashes in a row: ever less often, as it may cost a write."""
        self._read_crashes += 1
        rounds, rest = divmod(self._read_crashes, _CRASHES_TO_REBUILD)
        if not rest and rounds.bit_count() == 1:
            worker.drop_adapter()

    def _finish_read(self, worker: _Worker) -> None:
        with self._changed:
            if self._worker is worker:
                self._busy_since_s, self._read_due_s = None, monotonic() + self._poll_s
                if not self._commanded:  # in a dry run, no successful command will clear the fault
                    self._failures = 0
                    self._faults.clear(self.role.command_fault)
