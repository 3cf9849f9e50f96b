"""A list of steps for each mode: made when they change, and again when they may have been lost."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from math import ceil, inf, isfinite
from string import Template
from typing import Annotated, Literal, NamedTuple, Protocol, Self

from pydantic import Field, model_validator

from adapters.guards import Budget, vetted
from adapters.inverter import Capabilities, Command, Context, Control, DeviceError, Mode
from adapters.options import Options

PLACEHOLDERS = ("power", "magnitude", "grid", "mode", "valid_s")
_MODES_DWELL_S, _MODES_WRITES_PER_DAY = 120.0, 96  # such settings are often kept in flash
_RETRY_S, _LONGEST_WAIT_S = 10.0, 900.0

Seconds = Annotated[float, Field(ge=0, le=86400)]


class ScriptOptions(Options):
    """What is behind the steps."""

    control: Control = Control.WATTS
    grid_charge_kw: Annotated[float, Field(gt=0)] | None = None
    hold_stores_solar: bool = False
    dwell_s: Seconds | None = None
    writes_per_day: Annotated[int, Field(ge=1)] | None = None
    scale: Annotated[float, Field(gt=0, le=1e9)] = 1000.0
    sign: Literal[1, -1] = 1
    step: Annotated[float, Field(ge=1e-6)] = 1.0
    confirm_s: Seconds = 30.0

    @property
    def capabilities(self) -> Capabilities:
        modes = self.control is Control.MODES
        usual_dwell_s = _MODES_DWELL_S if modes else 0.0
        return Capabilities(
            control=self.control,
            grid_charge_kw=self.grid_charge_kw,
            hold_stores_solar=self.hold_stores_solar,
            dwell_s=usual_dwell_s if self.dwell_s is None else self.dwell_s,
            writes_per_day=self.writes_per_day or (_MODES_WRITES_PER_DAY if modes else None),
            expires=False,
        )

    def spelled(self, kw: float, scale: float | None = None, step: float | None = None) -> str:
        step = step or self.step
        return f"{step * round(kw * (scale or self.scale) / step):z.6f}".rstrip("0").rstrip(".")

    def placeholders(self, command: Command, now_s: float) -> dict[str, float | str]:
        """A power is in kW, for `spelled`. One that is unknown is left out."""
        # In steps of 10 s, so that a tick's jitter changes no payload.
        valid_s = command.valid_until_s - now_s - 1 if command.mode is not Mode.RELEASE else None
        grid = {"grid": self.sign * float(command.grid_kw)} if isfinite(command.grid_kw) else {}
        return {
            "power": self.sign * float(command.battery_kw),
            "magnitude": abs(float(command.battery_kw)),
            **grid,
            "mode": command.mode.value,
            "valid_s": "0" if valid_s is None else str(10 * max(ceil(valid_s / 10), 1)),
        }

    def filled(self, text: str, values: Mapping[str, float | str]) -> str:
        words = {n: self.spelled(v) if isinstance(v, float) else v for n, v in values.items()}
        try:
            return Template(text).substitute(words)
        except KeyError as error:
            what = "grid power" if error.args[0] == "grid" else "value"
            raise DeviceError(f"the command has no {what} for ${error.args[0]}") from None

    def check_steps(self, targets: Mapping[Mode, Sequence[str | None]]) -> None:
        """`targets` are what each mode writes to. Raises ValueError."""
        modes = self.control is Control.MODES
        if modes and targets[Mode.DISCHARGE]:
            raise ValueError("discharge is never sent when control is modes; use self_consume")
        for mode in (Mode.CHARGE, Mode.HOLD, *([] if modes else [Mode.DISCHARGE])):
            if any(targets.values()) and not targets[mode]:
                raise ValueError(f"{mode} needs at least one step, since other modes have some")
        for mode, names in targets.items():
            if twice := [name for name in names if name and names.count(name) > 1]:
                raise ValueError(f"{mode} names {twice[0]} twice")

    @model_validator(mode="after")
    def _check_rate(self) -> Self:
        if self.control is Control.MODES and self.grid_charge_kw is None:
            raise ValueError("grid_charge_kw is required when control is modes")
        return self


def check_placeholders(text: str, known: Sequence[str] = PLACEHOLDERS) -> str:
    template = Template(text)
    if not template.is_valid() or not set(template.get_identifiers()) <= set(known):
        raise ValueError(f"$ must start one of {', '.join(known)}; write $$ for a dollar")
    return text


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


class _RefusedError(DeviceError):
    """A command that gives way to a release."""


class Script:
    def __init__(
        self, outlet: Outlet, options: ScriptOptions, context: Context, budget_key: str
    ) -> None:
        self._outlet, self._context, self._confirm_s = outlet, context, options.confirm_s
        self._device = options.capabilities
        self._budget = Budget(context, budget_key, self._device.writes_per_day)
        self._mode: Mode | None = None
        self._made: dict[str, _Made] = {}  # of the present mode
        self._touched_s: dict[str, float] = {}
        self._failures: dict[bool, _Failure] = {}  # of a release, and of any other command
        self._changed_s = self._renewed_s = -inf
        self._battery_kw = 0.0

    @property
    def is_releasing(self) -> bool:
        return self._mode is Mode.RELEASE and True not in self._failures and not self.is_released

    @property
    def is_released(self) -> bool:
        """As far as the device shows."""
        shown = all(made.write.is_shown() is not False for made in self._made.values())
        return self._mode is Mode.RELEASE and True not in self._failures and shown

    def doubt(self) -> None:
        """What was sent may not have arrived, or may have been undone."""
        self._mode, self._failures = None, {}
        self._made = {t: made for t, made in self._made.items() if made.write.is_shown()}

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
        if (
            failure := self._failures.get(releases)
        ) and 0 <= now_s - failure.time_s < failure.wait_s:
            raise _RefusedError(failure.cause)
        writes = self._wanted(command, now_s)
        changed = [write for write in writes if self._is_new(write, now_s)]
        lost = [write for write in writes if write not in changed and self._is_lost(write, now_s)]
        if (changed or lost) and not releases and not self._budget.spend():
            raise _RefusedError(self._budget.spent_error())
        half_life_s = (command.valid_until_s - now_s) / 2
        renews = self._device.expires and not (
            releases or 0 <= now_s - self._renewed_s < half_life_s
        )
        self._mode = command.mode
        if changed:
            self._changed_s, self._battery_kw = now_s, command.battery_kw
        if renews:
            self._renewed_s = now_s
        self._make(writes, changed, lost, renews, now_s)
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

    def _make(
        self,
        writes: Sequence[Write],
        changed: Sequence[Write],
        lost: Sequence[Write],
        renews: bool,
        now_s: float,
    ) -> None:
        releases, before, errors = self._mode is Mode.RELEASE, self._made, []
        self._made = {}
        for write in writes:
            last = before.get(write.target, _Made(write, -inf))
            made = last._replace(write=write)
            if write in changed or write in lost:
                made = _Made(write, now_s, (last.repairs + 1) * (write in lost))
            elif now_s - last.time_s > _LONGEST_WAIT_S and write.is_shown():
                made = made._replace(repairs=0)
            try:
                if renews or write in changed or write in lost:
                    self._touched_s[write.target] = now_s
                    write.make()
                self._made[write.target] = made
            except DeviceError as error:
                errors.append(error)
                if not releases:  # but one stuck setting must not strand a release's others
                    break
        failure = self._failures.pop(releases, None)
        if errors:
            wait_s = min(2 * failure.wait_s, _LONGEST_WAIT_S) if failure else _RETRY_S
            self._failures[releases] = _Failure(
                str(errors[0]), now_s, _RETRY_S if releases else wait_s
            )
            raise _RefusedError(errors[0])
