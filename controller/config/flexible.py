"""Loads that need some energy by a deadline: a car, a water heater, a pool pump."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from controller.config.table import FilePath, Name, NonNegative, Positive, Table

MAX_LOADS = 8
# NAME_kw stands beside these in a trace and in the published plan.
_TAKEN = ("load", "solar", "battery", "curtailed", "grid", "net", "net_low", "net_high")


def _free_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w-]{0,31}", name):
        raise ValueError("expected up to 32 letters, digits, hyphens and underscores")
    if name.lower() in _TAKEN:
        raise ValueError(f"{name!r} is taken, since {name.lower()}_kw has a meaning already")
    return name


class Flexible(Table):
    name: Annotated[Name, AfterValidator(_free_name)]
    max_kw: Annotated[Positive, Field(ge=0.01, le=1000)]
    min_kw: NonNegative = 0.0
    sessions: FilePath | None = None

    @model_validator(mode="after")
    def _check_powers(self) -> Self:
        if self.min_kw > self.max_kw:
            raise ValueError(f"min_kw ({self.min_kw:g}) is above max_kw ({self.max_kw:g})")
        return self


def _named_apart(loads: tuple[Flexible, ...]) -> tuple[Flexible, ...]:
    if len(loads) > MAX_LOADS:
        raise ValueError(f"there may be up to {MAX_LOADS}")
    names = [load.name.lower() for load in loads]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"two are named {twice[0]!r}")
    return loads


Flexibles = Annotated[tuple[Flexible, ...], AfterValidator(_named_apart)]
