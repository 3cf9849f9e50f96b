"""The `home-assistant` adapter's [inverter.options]."""

from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from adapters.home_assistant.profile import load_profiles, with_profile
from adapters.home_assistant.steps import (
    BUTTONS,
    ID_PATTERN,
    ONE_OR_MORE,
    ActionData,
    EntityId,
    ProfileStep,
    Steps,
    shaped,
)
from adapters.inverter import Context, Mode
from adapters.options import Options, Timeout, read_options
from adapters.script_options import ScriptOptions

SIGNALS = ("load", "solar", "grid", "battery", "soc")
Term = Annotated[str, shaped(f"-?{ID_PATTERN}", "an id like sensor.power, or -sensor.power")]
Terms = Annotated[tuple[Term, ...], ONE_OR_MORE, Field(max_length=16)]


class Signals(Options):
    """Each power is a sum of entities, and a leading minus reverses one. `soc` is their mean."""

    load: Terms = ()
    solar: Terms = ()
    grid: Terms = ()
    battery: Terms = ()
    soc: Terms = ()


class HomeAssistantOptions(ScriptOptions):
    """A battery's options, with its profile's steps filled in."""

    profile: str | None = None
    entities: dict[str, EntityId] = Field({})  # for each of the profile's roles
    device_id: Annotated[str, shaped(r"\w{1,64}", "letters and digits")] | None = None
    data: ActionData = Field({})  # for each of the profile's actions
    signals: Signals = Signals()
    capacities_kwh: tuple[Annotated[float, Field(gt=0)], ...] = ()  # the weights of `signals.soc`
    timeout_s: Timeout = 10.0
    charge: Steps = ()
    discharge: Steps = ()
    hold: Steps = ()
    self_consume: Steps = ()
    release: Steps = ()

    @cached_property
    def every_step(self) -> list[ProfileStep]:
        return [ProfileStep.of(step) for mode in Mode for step in getattr(self, mode)]

    @property
    def may_be_stored(self) -> bool:
        return any(step.stored for step in self.every_step)

    def steps(self, mode: Mode) -> list[ProfileStep]:
        return [ProfileStep.of(step) for step in getattr(self, mode) or self.release]

    @model_validator(mode="after")
    def _check_modes(self) -> Self:
        self.check_steps({mode: [s.entity for s in getattr(self, mode)] for mode in Mode})
        starts = (step.action or step.shows or step.domain in BUTTONS for step in self.every_step)
        if not self.release and any(starts):
            raise ValueError("release needs a step, to undo what the others start")
        if self.capacities_kwh and len(self.capacities_kwh) != len(self.signals.soc):
            raise ValueError("capacities_kwh needs one number for each entity of signals.soc")
        return self


def profiles() -> dict[str, dict[str, Any]]:
    """The batteries' profiles, by name."""
    return load_profiles(Path(__file__).with_name("profiles.toml"))


def read_profiled(context: Context) -> HomeAssistantOptions:
    """The options with their profile applied. Raises SetupError."""
    return read_options(HomeAssistantOptions, context, with_profile(context, profiles()))
