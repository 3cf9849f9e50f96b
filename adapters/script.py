"""A list of steps for each mode: made when they change, lapse, or may have been lost."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from enum import Enum, auto
from math import inf
from typing import NamedTuple

from adapters.budget import WriteBudget
from adapters.guards import vetted
from adapters.inverter import Command, Context, Control, DeviceError, Mode
from adapters.script_options import ScriptOptions
from adapters.writes import Outlet, UnreadyError, Write

_RETRY_S, _LONGEST_WAIT_S = 10.0, 900.0


class _WriteCause(Enum):
    """Why a write is due."""

    CHANGE = auto()
    REPAIR = auto()
    RENEWAL = auto()


class _ActiveWrite(NamedTuple):
    """A write that is in effect. Times are Unix seconds."""

    write: Write
    time_s: float = -inf  # of its last change or repair
    repairs: int = 0
    renewed_s: float = -inf  # of its last making, for any cause


class _Failure(NamedTuple):
    cause: str
    time_s: float
    wait_s: float


class _RefusedError(DeviceError):
    """A command that gives way to a release."""


class Script:
    """Keeps a device in a mode with as few writes as will do, within its dwell and budget."""

    def __init__(
        self, outlet: Outlet, options: ScriptOptions, context: Context, adapter_name: str
    ) -> None:
        self._outlet, self._context, self._confirm_s = outlet, context, options.confirm_s
        self._device = options.capabilities
        self.budget = WriteBudget(context.memory, adapter_name, self._device.writes_per_day)
        self._mode: Mode | None = None
        self._active: dict[str, _ActiveWrite] = {}  # of the present mode
        self._written_s: dict[str, float] = {}
        self._shown_s: dict[str, float] = {}  # when a write with a cooldown last showed
        self._repeated_targets: set[str] | None = (
            None  # the targets written since the last `insist`
        )
        self._failures: dict[Mode, _Failure] = {}
        self._changed_s = self._repeated_s = -inf
        self._unverified_s = -inf  # of the last write that seemed to show before it was made
        self._battery_kw = self._grid_kw = 0.0

    @property
    def is_releasing(self) -> bool:
        """A release is made, and has yet to show."""
        unshown = any(made.write.is_shown() is False for made in self._active.values())
        return self._mode is Mode.RELEASE and Mode.RELEASE not in self._failures and unshown

    @property
    def is_released(self) -> bool:
        """A release is made and shows, and no earlier write can still undo it."""
        made = self._mode is Mode.RELEASE and Mode.RELEASE not in self._failures
        sure = abs(self._context.now_s() - self._unverified_s) >= self._confirm_s
        return made and sure and not self.is_releasing

    def doubt(self) -> None:
        """What was sent may not have arrived, or may have been undone."""
        self._mode = None
        self._active = {t: made for t, made in self._active.items() if made.write.is_shown()}

    def insist(self) -> None:
        """Make every step again, even those that show, since the device is not following."""
        self._mode, self._active, self._repeated_targets = None, {}, set()

    def fitted(self, command: Command) -> Command:
        """The command within the device's modes and permissions. A dwell keeps the last power."""
        command, modes = vetted(command, self._context), self._device.control is Control.MODES
        may_hold = (modes or self._device.hold_stores_solar) and not self._context.allow_grid_charge
        if command.mode is Mode.DISCHARGE and modes:
            command = replace(command, mode=Mode.SELF_CONSUME)
        elif command.mode is Mode.CHARGE and may_hold:
            command = replace(command, mode=Mode.HOLD, battery_kw=0.0)
        if self._dwells(command):
            return replace(command, battery_kw=self._battery_kw, grid_kw=self._grid_kw)
        return command

    def send(self, command: Command) -> None:
        """Make the writes that are due. If the mode is refused, release and raise DeviceError."""
        command = self.fitted(command)
        try:
            self._run(command)
        except _RefusedError as refusal:
            if command.mode is not Mode.RELEASE:
                with suppress(DeviceError):
                    self._run(replace(command, mode=Mode.RELEASE, battery_kw=0.0))
            raise DeviceError(str(refusal)) from None

    def _run(self, command: Command) -> None:
        now_s, mode = self._context.now_s(), command.mode
        failure = self._failures.get(mode)
        if failure and 0 <= now_s - failure.time_s < failure.wait_s:
            raise _RefusedError(failure.cause)
        writes = self._wanted(command, now_s)
        due = self._due(writes, mode, now_s)
        differs = (mode, command.battery_kw) != (self._mode, self._battery_kw)
        is_change = differs and _WriteCause.CHANGE in due.values()
        wears = any(write.is_stored and write.target in due for write in writes)
        if (is_change or wears) and mode is not Mode.RELEASE and not self.budget.spend(now_s):
            raise _RefusedError(self.budget.spent_error())
        if is_change or (wears and _WriteCause.CHANGE in due.values()):
            self._changed_s = now_s
        self._mode, self._battery_kw, self._grid_kw = mode, command.battery_kw, command.grid_kw
        stands = 0 <= now_s - self._repeated_s < (command.valid_until_s - now_s) / 2
        if self._device.expires and mode is not Mode.RELEASE and not stands:
            self._repeated_s = now_s
            due = {write.target: _WriteCause.RENEWAL for write in writes} | due
        self._make(mode, [self._entry(w, due.get(w.target), now_s) for w in writes], due)
        if lost := [target for target, cause in due.items() if cause is _WriteCause.REPAIR]:
            raise DeviceError(f"{lost[0]} does not confirm {mode}; sent again")
        for target, made in self._active.items():
            if made.repairs > 1 and made.write.is_shown() is False:
                raise DeviceError(f"{target} does not confirm {mode}")

    def _dwells(self, command: Command) -> bool:
        """Whether a new power must wait. A lower one never does, as it may be a safety cut."""
        if command.mode is not self._mode or command.mode is Mode.RELEASE:
            return False
        is_cut = abs(command.battery_kw) < abs(self._battery_kw)
        return not is_cut and 0 <= self._context.now_s() - self._changed_s < self._device.dwell_s

    def _wanted(self, command: Command, now_s: float) -> list[Write]:
        """The writes that are to be in effect now. A new one waits for its cooldown."""
        try:
            writes = self._outlet.writes(command)
        except DeviceError as error:
            raise _RefusedError(error) from None
        if self._dwells(command):
            kept = {t: made.write for t, made in self._active.items() if made.write.follows_sensor}
            writes = [kept.get(write.target, write) for write in writes]
        self._shown_s |= {w.target: now_s for w in writes if w.cooldown_s and w.is_shown()}
        return [w for w in writes if self._is_active(w) or not self._cools_down(w, now_s)]

    def _due(self, writes: Sequence[Write], mode: Mode, now_s: float) -> dict[str, _WriteCause]:
        """By target. Timed steps are renewed together, which costs one write of the budget."""
        renews = mode is not Mode.RELEASE and any(self._is_expiring(w, now_s) for w in writes)
        due: dict[str, _WriteCause] = {}
        for write in writes:
            if self._cools_down(write, now_s):
                continue
            if self._is_new(write, now_s):
                due[write.target] = _WriteCause.CHANGE
            elif self._is_lost(write, now_s):
                due[write.target] = _WriteCause.REPAIR
            elif (renews and write.renew_s < inf) or (due and write.is_trigger):
                due[write.target] = _WriteCause.RENEWAL
        return due

    def _is_active(self, write: Write) -> bool:
        return (
            write.target in self._active
            and self._active[write.target].write.payload == write.payload
        )

    def _cools_down(self, write: Write, now_s: float) -> bool:
        ended_s = -inf if write.is_shown() else self._shown_s.get(write.target, -inf)
        last_s = max(self._written_s.get(write.target, -inf), ended_s)
        return abs(now_s - last_s) < write.cooldown_s

    def _is_new(self, write: Write, now_s: float) -> bool:
        if self._is_active(write):
            return False
        # Until then, an earlier write may still be on its way.
        settled = abs(now_s - self._written_s.get(write.target, -inf)) >= self._confirm_s
        believed = self._outlet.is_live and (
            self._repeated_targets is None or write.target in self._repeated_targets
        )
        return not (believed and settled and write.is_shown())

    def _is_expiring(self, write: Write, now_s: float) -> bool:
        """A timed write that was found in effect has an unknown time left."""
        made = self._active.get(write.target, _ActiveWrite(write))
        return write.renew_s < inf and abs(now_s - made.renewed_s) >= write.renew_s

    def _is_lost(self, write: Write, now_s: float) -> bool:
        """Each repair waits twice as long as the last, since a release's are not budgeted."""
        made = self._active.get(write.target)
        if made is None or made.repairs >= write.most_repairs or write.is_shown() is not False:
            return False
        wait_s = min(self._confirm_s * 2 ** min(made.repairs - 1, 10), _LONGEST_WAIT_S)
        return abs(now_s - made.time_s) >= max(wait_s, self._confirm_s)

    def _entry(self, write: Write, cause: _WriteCause | None, now_s: float) -> _ActiveWrite:
        """What will be on record of a write, once it is in effect."""
        _, time_s, repairs, renewed_s = self._active.get(write.target, _ActiveWrite(write))
        if cause in (_WriteCause.CHANGE, _WriteCause.REPAIR):
            return _ActiveWrite(
                write, now_s, repairs + 1 if cause is _WriteCause.REPAIR else 0, now_s
            )
        has_lasted = now_s - time_s > _LONGEST_WAIT_S and write.is_shown()
        return _ActiveWrite(
            write, time_s, 0 if has_lasted else repairs, now_s if cause else renewed_s
        )

    def _make(
        self, mode: Mode, entries: Sequence[_ActiveWrite], due: Mapping[str, _WriteCause]
    ) -> None:
        now_s, errors, self._active = self._context.now_s(), [], {}
        for entry in entries:
            write = entry.write
            try:
                if write.target in due:
                    self._written_s[write.target] = now_s
                    self._unverified_s = now_s if write.is_shown() else self._unverified_s
                    write.make()
                    if self._repeated_targets is not None:
                        self._repeated_targets.add(write.target)
                self._active[write.target] = entry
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
