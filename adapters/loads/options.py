"""What every route to a load takes, and the limits that a load can be given."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import floor, isfinite
from typing import Annotated, Any, Literal, TypeVar, cast

from pydantic import Field

from adapters.inverter import Command, Context, Mode
from adapters.options import Options
from adapters.script_options import (
    ScriptOptions,
    Seconds,
    StepTemplate,
    check_distinct,
    check_placeholders,
)

_PLACEHOLDERS = ("power", "mode", "valid_s")
_USUAL_STEPS = {"W": 100.0, "kW": 0.1, "A": 1.0}
_USUAL_LIMITS = {"dwell_s": 60.0, "writes_per_day": 96}  # a charger may keep its limit in flash

Scripted = TypeVar("Scripted", bound=ScriptOptions)


@dataclass(frozen=True)
class Rating:
    """A load's powers. It is also the BatterySpec of a battery that only charges."""

    min_kw: float
    max_charge_kw: float
    safe_kw: float
    kw_per_a: float
    safe_kw_is_set: bool = False  # by the owner, even if to its default

    max_discharge_kw = reserve_kwh = self_discharge_per_hour = 0.0
    capacity_kwh = charge_efficiency = discharge_efficiency = 1.0

    @property
    def keeps_safe_kw(self) -> bool:
        """Whether `safe_kw` is the owner's choice, and so outranks the limit that a device had."""
        return self.safe_kw_is_set or self.safe_kw != (self.min_kw or self.max_charge_kw)


class LoadOptions(Options):
    """The keys of [flexible.options] that every route has."""

    unit: Literal["W", "kW", "A"] | None = None  # of $power
    step: Annotated[float, Field(ge=1e-6)] | None = None
    dwell_s: Seconds | None = None
    writes_per_day: Annotated[int, Field(ge=1)] | None = None
    confirm_s: Seconds = 30.0

    @property
    def steps(self) -> dict[Mode, tuple[Any, ...]]:
        """Of a route that has the owner's own."""
        return {mode: getattr(self, mode) for mode in (Mode.CHARGE, Mode.HOLD, Mode.RELEASE)}

    @property
    def may_be_stored(self) -> bool:
        """Whether a command may reach the load's flash."""
        return any(step.stored for steps in self.steps.values() for step in steps)

    def check_steps(
        self, targets: Mapping[Mode, Sequence[str | None]], texts: Iterable[str]
    ) -> None:
        """`targets` are what each mode writes to, and `texts` all that is written."""
        for mode in (Mode.CHARGE, Mode.HOLD):
            if not targets[mode]:
                raise ValueError(f"{mode} needs at least one step")
        check_distinct(targets)
        for text in texts:
            check_placeholders(text, _PLACEHOLDERS, reads_entities=True)
            if self.unit is None and "power" in StepTemplate(text).get_identifiers():
                raise ValueError('unit is required for $power: "W", "kW" or "A"')


class LimitScale:
    """The powers that a load can be set to: whole steps of its unit."""

    def __init__(self, options: LoadOptions, rating: Rating) -> None:
        unit = options.unit or "W"
        self._options, self._rating = options, rating
        self._scale = {"W": 1000.0, "kW": 1.0, "A": 1 / rating.kw_per_a}[unit]
        self._step = options.step or _USUAL_STEPS[unit]

    def script_options(self, kind: type[Scripted], **more: Any) -> Scripted:
        """Not checked again, since a battery's rules differ."""
        given = self._options.model_dump(include={*_USUAL_LIMITS, "confirm_s"}, exclude_none=True)
        shared = _USUAL_LIMITS | given if self._options.may_be_stored else given
        made = kind.model_construct(scale=self._scale, step=self._step, **shared, **more)
        return cast(Scripted, made)

    def context(self, context: Context) -> Context:
        return replace(context, released_kw=self._fitted_kw(self._rating.safe_kw))

    def fitted(self, command: Command) -> Command:
        if command.mode is Mode.CHARGE and isfinite(command.battery_kw):
            return replace(command, battery_kw=self._fitted_kw(command.battery_kw))
        return command

    def _fitted_kw(self, kw: float) -> float:
        """Rounded down, since it is a limit. But a rating is itself rounded: 11 kW means 16 A."""
        rating, step_kw = self._rating, self._step / self._scale
        if kw <= 0:
            return 0.0
        least, most = (max(round(x / step_kw), 1) for x in (rating.min_kw, rating.max_charge_kw))
        steps = most if kw >= rating.max_charge_kw else floor(kw / step_kw + 1e-6)
        return step_kw * max(steps, least)


def with_release(steps: Mapping[Mode, Sequence[Any]], rating: Rating) -> dict[str, Sequence[Any]]:
    """With no steps of its own, a release is a charge at the safe power, or a hold if that is 0."""
    usual = steps[Mode.CHARGE if rating.safe_kw else Mode.HOLD]
    return {mode.value: each for mode, each in steps.items()} | {
        "release": steps[Mode.RELEASE] or usual
    }
