"""The options that every scripted adapter takes, and the placeholders in its steps."""

from collections.abc import Mapping, Sequence
from math import ceil, isfinite
from string import Template
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from adapters.inverter import Capabilities, Command, Context, Control, DeviceError, Mode
from adapters.options import Options

PLACEHOLDERS = ("power", "magnitude", "grid", "mode", "valid_s")
# The usual dwell in seconds and writes in a day, since what steps set may be kept in flash.
_MODES_LIMITS, _POWER_LIMITS = (120.0, 96), (15.0, 500)

Seconds = Annotated[float, Field(ge=0, le=86400)]


class StepTemplate(Template):
    """A step's text. In braces, a placeholder may also be an entity's id."""

    braceidpattern = r"(?a:[_a-z][_a-z0-9]*(?:\.[_a-z0-9]+)?)"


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
    def may_be_stored(self) -> bool:
        """Whether a command may reach the device's flash."""
        return True

    @property
    def capabilities(self) -> Capabilities:
        unpaced = 0.0, None
        for_power = _POWER_LIMITS if self.may_be_stored else unpaced
        dwell_s, writes_per_day = _MODES_LIMITS if self.control is Control.MODES else for_power
        return Capabilities(
            control=self.control,
            grid_charge_kw=self.grid_charge_kw,
            hold_stores_solar=self.hold_stores_solar,
            dwell_s=dwell_s if self.dwell_s is None else self.dwell_s,
            writes_per_day=self.writes_per_day or writes_per_day,
            expires=False,
        )

    def spelled(self, kw: float, scale: float | None = None, step: float | None = None) -> str:
        step = step or self.step
        return f"{step * round(kw * (scale or self.scale) / step):z.6f}".rstrip("0").rstrip(".")

    def placeholders(self, command: Command, context: Context) -> dict[str, float | str]:
        """A power is in kW, for `spelled`. One that is unknown is left out."""
        releases = command.mode is Mode.RELEASE
        kw = float(context.released_kw if releases else command.battery_kw)
        # In steps of 10 s, so that a tick's jitter changes no payload.
        valid_s = None if releases else command.valid_until_s - context.now_s() - 1
        grid = {"grid": self.sign * float(command.grid_kw)} if isfinite(command.grid_kw) else {}
        return {
            "power": self.sign * kw,
            "magnitude": abs(kw),
            **grid,
            "mode": command.mode.value,
            "valid_s": "0" if valid_s is None else str(10 * max(ceil(valid_s / 10), 1)),
        }

    def filled(self, text: str, values: Mapping[str, float | str]) -> str:
        words = {n: self.spelled(v) if isinstance(v, float) else v for n, v in values.items()}
        try:
            return StepTemplate(text).substitute(words)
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
        check_distinct(targets)

    @model_validator(mode="after")
    def _check_rate(self) -> Self:
        if self.control is Control.MODES and self.grid_charge_kw is None:
            raise ValueError("grid_charge_kw is required when control is modes")
        return self


def check_distinct(targets: Mapping[Mode, Sequence[str | None]]) -> None:
    """Raises ValueError if a mode writes to one target twice."""
    for mode, names in targets.items():
        if twice := [name for name in names if name and names.count(name) > 1]:
            raise ValueError(f"{mode} names {twice[0]} twice")


def check_placeholders(
    text: str, known: Sequence[str] = PLACEHOLDERS, *, reads_entities: bool = False
) -> str:
    """The text. Raises ValueError if it has a placeholder that is not `known`."""
    template = StepTemplate(text)
    names = {name for name in template.get_identifiers() if not (reads_entities and "." in name)}
    if not template.is_valid() or not names <= set(known):
        choices = ", ".join([*known, *["{an entity's id}"] * reads_entities])
        raise ValueError(f"$ must start one of {choices}; write $$ for a dollar")
    return text
