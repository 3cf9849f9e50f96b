"""The `home-assistant` adapter's [inverter.options], and the profiles that fill them in."""

import re
import tomllib
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from adapters.inverter import Context, Control, Mode, SetupError
from adapters.options import Options, Timeout, read_options
from adapters.script_options import PLACEHOLDERS, ScriptOptions, check_placeholders

SIGNALS = ("load", "solar", "grid", "battery", "soc")
# What sets an entity, by its domain: the action, and the key of its value.
SETTERS = {
    **dict.fromkeys(("number", "input_number"), ("set_value", "value")),
    **dict.fromkeys(("select", "input_select"), ("select_option", "option")),
    **dict.fromkeys(("switch", "input_boolean"), ("turn_{}", None)),
}


def _shaped(pattern: str, expected: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text, re.ASCII):
            raise ValueError(f"expected {expected}")
        return text

    return AfterValidator(check)


_ID = r"[a-z0-9_]{1,100}\.[a-z0-9_]{1,255}"
EntityId = Annotated[str, _shaped(_ID, "an entity's id, like number.charge_power")]
Terms = Annotated[
    tuple[Annotated[str, _shaped(f"-?{_ID}", "an id like sensor.power, or -sensor.power")], ...],
    BeforeValidator(lambda terms: [terms] if isinstance(terms, str) else terms),
    Field(max_length=16),
]
Text = Annotated[
    str,
    Field(max_length=1000),
    AfterValidator(lambda text: check_placeholders(text, (*PLACEHOLDERS, "soc", "reserve"))),
]


class Step(Options):
    """A value for an entity, or an action with its data."""

    entity: EntityId | None = None
    value: Text | None = None
    shows: str | None = None  # the state that confirms it, where that is not the value
    most: float | None = None  # a limit below the one that a number states
    action: Annotated[str, _shaped(_ID, "an action, like button.press")] | None = None
    data: Annotated[dict[str, bool | int | float | Text], Field(max_length=16)] = Field({})

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        given = self.model_fields_set
        sets = {"entity", "value"} <= given <= {"entity", "value", "shows", "most"}
        if not (sets or {"action"} <= given <= {"action", "data"}):
            raise ValueError("give an entity and its value, or an action and its data")
        if self.entity and (domain := self.entity.partition(".")[0]) not in SETTERS:
            raise ValueError(f"a {domain} cannot be set; use a number, select, switch or action")
        if self.entity and SETTERS[domain][1] is None and self.value not in ("on", "off"):
            raise ValueError('the value of a switch is "on" or "off"')
        return self


Steps = Annotated[tuple[Step, ...], Field(max_length=32)]


class Signals(Options):
    """Each is a sum of entities. A leading minus reverses one."""

    load: Terms = ()
    solar: Terms = ()
    grid: Terms = ()
    battery: Terms = ()
    soc: Annotated[Terms, Field(max_length=1)] = ()


class HomeAssistantOptions(ScriptOptions):
    profile: str | None = None
    entities: dict[str, EntityId] = Field({})  # for each of the profile's roles
    device_id: Annotated[str, _shaped(r"\w{1,64}", "letters and digits")] | None = None
    signals: Signals = Signals()
    timeout_s: Timeout = 10.0
    charge: Steps = ()
    discharge: Steps = ()
    hold: Steps = ()
    self_consume: Steps = ()
    release: Steps = ()

    @property
    def every_step(self) -> list[Step]:
        return [step for mode in Mode for step in getattr(self, mode)]

    def steps(self, mode: Mode) -> tuple[Step, ...]:
        return getattr(self, mode) or self.release

    @model_validator(mode="after")
    def _check_modes(self) -> Self:
        self.check_steps({mode: [s.entity for s in getattr(self, mode)] for mode in Mode})
        if not self.release and any(step.action or step.shows for step in self.every_step):
            raise ValueError("release needs a step, to undo what the others start")
        return self


@cache
def profiles() -> dict[str, dict[str, Any]]:
    return tomllib.loads(Path(__file__).with_name("profiles.toml").read_text())


def read_profiled(context: Context) -> HomeAssistantOptions:
    """The owner's keys replace the profile's."""
    own = dict(context.options)
    if (name := own.get("profile")) is None:
        return read_options(HomeAssistantOptions, context)
    if not isinstance(name, str) or name not in profiles():
        nearest = get_close_matches(str(name).lower(), profiles(), n=1) or sorted(profiles())
        raise SetupError(f"inverter.options.profile: expected {' or '.join(nearest)}")
    profile = profiles()[name]
    keys = {key: value for key, value in profile["options"].items() if key not in own}
    if keys.get("control") == Control.MODES and "grid_charge_kw" not in own:
        keys["grid_charge_kw"] = context.battery.max_charge_kw * profile.get("charge_share", 1)
    for mode in (mode for mode in Mode if mode in keys):
        keys[mode] = [_cast(step, own, profile) for step in keys[mode]]
    return read_options(HomeAssistantOptions, context, keys | own)


def _cast(step: dict[str, Any], own: dict[str, Any], profile: dict[str, Any]) -> dict[str, Any]:
    """A profile's step, with the owner's entity or device in its role."""
    if role := step.get("entity"):
        if not (isinstance(entities := own.get("entities"), dict) and role in entities):
            like = profile["entities"][role]
            raise SetupError(f"inverter.options.entities.{role}: is required, and is like {like}")
        return step | {"entity": entities[role]}
    if "device_id" not in own:
        raise SetupError("inverter.options.device_id: is required; it is the battery's")
    return step | {"data": step.get("data", {}) | {"device_id": str(own["device_id"])}}
