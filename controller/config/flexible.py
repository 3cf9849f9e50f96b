"""Loads that need some energy by a deadline: a car, a water heater, a pool pump."""

import re
from collections.abc import Iterator
from datetime import time
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from controller.config.table import (
    FilePath,
    Name,
    NonNegative,
    Percent,
    Positive,
    Table,
    Whole,
    secrets_in,
    suggest,
)
from controller.config.telemetry import (
    CurrentSignal,
    JsonPath,
    PercentSignal,
    PowerSignal,
    StatusTopic,
)

MAX_LOADS = 8
MAX_ENERGY_KWH = 1000
_WEEK = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_DAYS = {"weekdays": _WEEK[:5], "weekends": _WEEK[5:]} | {day: (day,) for day in _WEEK}
# NAME_kw stands beside these in a trace and in the published plan.
_RESERVED = ("load", "solar", "battery", "curtailed", "grid", "net", "net_low", "net_high")


def _unreserved_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w-]{0,31}", name):
        raise ValueError("expected up to 32 letters, digits, hyphens and underscores")
    if name.lower() in _RESERVED:
        raise ValueError(f"{name!r} is taken, since {name.lower()}_kw has a meaning already")
    return name


def time_of_day(text: object) -> time:
    if isinstance(text, time):
        return text
    if not (found := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", str(text), re.ASCII)):
        raise ValueError('expected a time like "07:00"')
    return time(int(found[1]), int(found[2]))


def _by_weekday(given: Any) -> Any:
    """One time for every day, or a table in which a day overrides its part of the week."""
    if isinstance(given, tuple):
        return given
    if not isinstance(given, dict):
        return (time_of_day(given),) * len(_WEEK)
    for key in given:
        if key not in _DAYS:
            raise ValueError(f"unknown day {key!r}{suggest(key, list(_DAYS))}")
    if not given:
        raise ValueError("expected a time for at least one day")
    times = {day: time_of_day(given[key]) for key in _DAYS if key in given for day in _DAYS[key]}
    return tuple(map(times.get, _WEEK))


class PlugStatus(StatusTopic):
    """A topic that says whether a load is plugged in: a word of `up` is yes, and of `down` no."""

    path: JsonPath = ()


class CarCharge(PercentSignal):
    """A car's state of charge, in percent."""

    max_age_s: Positive = 3600.0  # a car is seldom asked more often


class LoadTelemetry(Table):
    """[flexible.telemetry]: a flexible load's own sensors, and the mains' currents."""

    power: PowerSignal | None = None
    plugged: PlugStatus | None = None
    soc: CarCharge | None = None
    currents: Annotated[tuple[CurrentSignal, ...], Field(max_length=3)] = ()


class Flexible(Table):
    """[[flexible]]: a load that draws nothing, or `min_kw` to `max_kw`, and has deadlines."""

    name: Annotated[Name, AfterValidator(_unreserved_name)]
    max_kw: Annotated[Positive, Field(ge=0.01, le=1000)]
    min_kw: NonNegative = 0.0
    start_cost: NonNegative | None = None  # it steers the plan, and is in no bill
    sessions: FilePath | None = None

    # The rest is for the daemon.
    ready_by: Annotated[tuple[time | None, ...], BeforeValidator(_by_weekday)] = ()  # from Monday
    energy_kwh: Annotated[NonNegative, Field(le=MAX_ENERGY_KWH)] | None = None
    target_percent: Percent | None = None
    capacity_kwh: Annotated[Positive, Field(le=MAX_ENERGY_KWH)] | None = None
    safe_kw: NonNegative | None = None
    in_load: bool = True  # whether the home's load sensor sees it
    phases: Annotated[Whole, Field(ge=1, le=3)] = 1
    volts: Annotated[Positive, Field(ge=50, le=1000)] = 230.0
    fuse_a: Positive | None = None
    telemetry: LoadTelemetry = LoadTelemetry()
    adapter: Literal["mqtt", "home-assistant", "evcc"] = "mqtt"
    options: dict[str, Any] = Field(default={}, repr=False)  # the adapter checks its own

    @property
    def kw_per_a(self) -> float:
        return self.phases * self.volts / 1000

    @property
    def released_kw(self) -> float:
        """The power that it may draw when Peakhold is not controlling it."""
        return (self.min_kw or self.max_kw) if self.safe_kw is None else self.safe_kw

    def secrets(self) -> Iterator[str]:
        return secrets_in(self.options)

    @model_validator(mode="after")
    def _check_powers(self) -> Self:
        if self.min_kw > self.max_kw:
            raise ValueError(f"min_kw ({self.min_kw:g}) is above max_kw ({self.max_kw:g})")
        if self.safe_kw and not self.min_kw <= self.safe_kw <= self.max_kw:
            raise ValueError(f"safe_kw ({self.safe_kw:g}) must be 0, or from min_kw to max_kw")
        if self.target_percent is not None and self.capacity_kwh is None:
            raise ValueError("target_percent needs capacity_kwh")
        if self.telemetry.currents and self.fuse_a is None:
            raise ValueError("telemetry.currents needs fuse_a")
        return self


def _unique_names(loads: tuple[Flexible, ...]) -> tuple[Flexible, ...]:
    if len(loads) > MAX_LOADS:
        raise ValueError(f"there may be up to {MAX_LOADS}")
    names = [load.name.lower() for load in loads]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"two are named {twice[0]!r}")
    return loads


Flexibles = Annotated[tuple[Flexible, ...], AfterValidator(_unique_names)]
