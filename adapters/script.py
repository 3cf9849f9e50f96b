"""A list of steps for each mode: made when they change, and again when they may have been lost."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from math import inf
from typing import NamedTuple, Protocol

from adapters.budget import WriteBudget
from adapters.guards import vetted
from adapters.inverter import Command, Context, Control, DeviceError, Mode
from adapters.script_options import ScriptOptions

_RETRY_S, _LONGEST_WAIT_S = 10.0, 900.0


class Write(Protocol):
    """One step with its values filled in."""

    @property
    def target(self) -> str: ...
    @property
    def payload(self) -> Hashable: ...

    def make(self) -> None:
        """Raises DeviceError if it is known not to have been taken."""

    def is_shown(self) -> bool | None:
        """Whether the device reports it, or None if it never does."""


class Outlet(Protocol):
    @property
    def is_live(self) -> bool:
        """Whether what the device reports is known to be of the present."""

    def writes(self, command: Command) -> Sequence[Write]:
        """In order. Raises DeviceError for a command that cannot be given."""


class _Made(NamedTuple):
    write: Write
    time_s: float
    repairs: int = 0


class _Failure(NamedTuple):
    cause: str
    time_s: float
    wait_s: float


class UnreadyError(DeviceError):
    """A write that was not even tried, so trying again wears nothing."""


class _RefusedError(DeviceError):
    """A command that gives way to a release."""


class Script:
    def __init__(
        self, outlet: Outlet, options: ScriptOptions, context: Context, adapter_name: str
    ) -> None:
        self._outlet, self._context, self._confirm_s = outlet, context, options.confirm_s
        self._device = options.capabilities
        self.budget = WriteBudget(context.memory, adapter_name, self._device.writes_per_day)
        self._mode: Mode | None = None
        self._made: dict[str, _Made] = {}  # of the present mode
        self._touched_s: dict[str, float] = {}
        self._failures: dict[Mode, _Failure] = {}
        self._changed_s = self._renewed_s = -inf
        self._blind_s = -inf  # of the last write that seemed to show before it was made
        self._battery_kw = 0.0

    @property
    def is_releasing(self) -> bool:
        """A release is made, and has yet to show."""
        unshown = any(made.write.is_shown() is False for made in self._made.values())
        return self._mode is Mode.RELEASE and Mode.RELEASE not in self._failures and unshown

    @property
    def is_released(self) -> bool:
        made = self._mode is Mode.RELEASE and Mode.RELEASE not in self._failures
        sure = abs(self._context.now_s() - self._blind_s) >= self._confirm_s
        return made and sure and not self.is_releasing

    def doubt(self) -> None:
        """What was sent may not have arrived, or may have been undone."""
        self._mode = None
        self._made = {t: made for t, made in self._made.items() if made.write.is_shown()}

    def insist(self) -> None:
        """The battery belies what the device shows, so every step is to be made again."""
        self._touched_s |= dict.fromkeys(self._made, self._context.now_s())
        self._mode, self._made = None, {}

    def fitted(self, command: Command) -> Command:
        """The nearest that the device takes, and may be given."""
        command, modes = vetted(command, self._context), self._device.control is Control.MODES
        if command.mode is Mode.DISCHARGE and modes:
            return replace(command, mode=Mode.SELF_CONSUME)
        may_hold = (modes or self._device.hold_stores_solar) and not self._context.allow_grid_charge
        if command.mode is Mode.CHARGE and may_hold:
            return replace(command, mode=Mode.HOLD, battery_kw=0.0)
        return command

    def send(self, command: Command) -> None:
        command = self.fitted(command)
        try:
            self._run(command)
        except _RefusedError as refusal:
            if command.mode is not Mode.RELEASE:
                with suppress(DeviceError):
                    self._run(replace(command, mode=Mode.RELEASE, battery_kw=0.0))
            raise DeviceError(str(refusal)) from None

    def _run(self, command: Command) -> None:
        now_s, releases = self._context.now_s(), command.mode is Mode.RELEASE
        failure = self._failures.get(command.mode)
        if failure and 0 <= now_s - failure.time_s < failure.wait_s:
            raise _RefusedError(failure.cause)
        writes = self._wanted(command, now_s)
        changed = [write for write in writes if self._is_new(write, now_s)]
        lost = [write for write in writes if write not in changed and self._is_lost(write, now_s)]
        if (changed or lost) and not releases and not self.budget.spend(now_s):
            raise _RefusedError(self.budget.spent_error())
        half_life_s = (command.valid_until_s - now_s) / 2
        stands = releases or 0 <= now_s - self._renewed_s < half_life_s
        due = [*changed, *lost]
        if self._device.expires and not stands:
            self._renewed_s, due = now_s, list(writes)
        if changed:
            self._changed_s, self._battery_kw = now_s, command.battery_kw
        self._mode = command.mode
        self._make(
            command.mode, [self._entry(w, w in changed, w in lost, now_s) for w in writes], due
        )
        if lost:
            raise DeviceError(f"{lost[0].target} does not confirm {command.mode}; sent again")
        for target, made in self._made.items():
            if made.repairs > 1 and made.write.is_shown() is False:
                raise DeviceError(f"{target} does not confirm {command.mode}")

    def _wanted(self, command: Command, now_s: float) -> Sequence[Write]:
        try:
            writes = self._outlet.writes(command)
        except DeviceError as error:
            raise _RefusedError(error) from None
        dwells = command.mode is self._mode and 0 <= now_s - self._changed_s < self._device.dwell_s
        # A lower power may be the last safety check speaking, so it never waits.
        if dwells and abs(command.battery_kw) >= abs(self._battery_kw):
            return [self._made[w.target].write if w.target in self._made else w for w in writes]
        return writes

    def _is_new(self, write: Write, now_s: float) -> bool:
        if (made := self._made.get(write.target)) and made.write.payload == write.payload:
            return False
        # Until then, an earlier write may still be on its way.
        settled = abs(now_s - self._touched_s.get(write.target, -inf)) >= self._confirm_s
        return not (self._outlet.is_live and settled and write.is_shown())

    def _is_lost(self, write: Write, now_s: float) -> bool:
        """Each repair waits twice as long as the last, since a release's are not budgeted."""
        if (made := self._made.get(write.target)) is None or write.is_shown() is not False:
            return False
        wait_s = min(self._confirm_s * 2 ** min(made.repairs - 1, 10), _LONGEST_WAIT_S)
        return abs(now_s - made.time_s) >= max(wait_s, self._confirm_s)

    def _entry(self, write: Write, changed: bool, lost: bool, now_s: float) -> _Made:
        """What will be on record of a write, once it is in effect."""
        _, time_s, repairs = self._made.get(write.target, _Made(write, -inf))
        if changed or lost:
            return _Made(write, now_s, (repairs + 1) * lost)
        has_lasted = now_s - time_s > _LONGEST_WAIT_S and write.is_shown()
        return _Made(write, time_s, 0 if has_lasted else repairs)

    def _make(self, mode: Mode, entries: Sequence[_Made], due: Sequence[Write]) -> None:
        now_s, errors, self._made = self._context.now_s(), [], {}
        for entry in entries:
            write = entry.write
            try:
                if write in due:
                    self._touched_s[write.target] = now_s
                    self._blind_s = now_s if write.is_shown() else self._blind_s
                    write.make()
                self._made[write.target] = entry
            except DeviceError as error:
                errors.append(error)
                if mode is not Mode.RELEASE:  # but one stuck setting must not strand the others
                    break
        failure = self._failures.pop(mode, None)
        if errors:
            tried = not all(isinstance(error, UnreadyError) for error in errors)
            wait_s = min(2 * failure.wait_s, _LONGEST_WAIT_S) if failure and tried else _RETRY_S
            self._failures[mode] = _Failure(str(errors[0]), now_s, wait_s)
            raise _RefusedError(errors[0])
