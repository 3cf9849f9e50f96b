"""The [telemetry] table: how payloads become signals. docs/reference/mqtt.md explains the keys."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from controller.config.bridges import with_presets
from controller.config.table import Name, Number, Positive, Table, Topic, Whole

MAX_NESTING = 16
_MOST_TERMS = 16


def _split_path(path: Any) -> Any:
    """`a.b[0]`, `a.b.0` and `$.a.b[0]` are one path. A list allows a dot in a key."""
    if isinstance(path, str):
        path = re.sub(r"\[(\d+)\]", r".\1", path.removeprefix("$.")).removeprefix(".").split(".")
        if "" in path:
            raise ValueError('expected keys joined by dots, like "ENERGY.Power[0]"')
    if isinstance(path, list):
        return [str(step) if type(step) is int else step for step in path]
    if not isinstance(path, tuple):
        raise ValueError("expected text, or a list of keys")
    return path


def _sign(sign: int) -> int:
    if abs(sign) != 1:
        raise ValueError("expected 1, or -1 to reverse it")
    return sign


JsonPath = Annotated[tuple[Name, ...], Field(max_length=MAX_NESTING), BeforeValidator(_split_path)]


class StatusTopic(Table):
    """A topic with an on or off state, as a word of `up` or `down`. Other payloads are ignored."""

    topic: Topic
    up: tuple[Name, ...] = ("on", "1", "true", "up", "online")
    down: tuple[Name, ...] = ("off", "0", "false", "down", "offline")


class Liveness(StatusTopic):
    """A topic that says whether a signal's source is online."""

    heartbeat: bool = False  # any payload is a sign of life, for the signal's max_age_s
    via_home_assistant: bool = False  # its restart makes the value unknown


class Term(Table):
    """A number to add to a signal or subtract from it, in the signal's unit."""

    topic: Topic | None = None  # by default the signal's own
    path: JsonPath = ()

    @model_validator(mode="after")
    def _check_place(self) -> "Term":
        if self.topic is None and not self.path:
            raise ValueError("needs a topic or a path")
        return self


Terms = Annotated[tuple[Term, ...], Field(max_length=_MOST_TERMS)]


class Signal(Table):
    """sign × scale × (the number at topic and path + plus − minus) + offset."""

    topic: Topic
    unit: str
    path: JsonPath = ()
    plus: Terms = ()
    minus: Terms = ()
    sign: Annotated[Whole, AfterValidator(_sign)] = 1
    scale: Positive = 1.0
    offset: Number = 0.0
    max_age_s: Positive = 60.0
    liveness: Liveness | None = None

    @property
    def on_change(self) -> bool:
        """Whether a value stands for as long as its source is alive."""
        aged = "max_age_s" in self.model_fields_set
        return self.liveness is not None and (self.liveness.heartbeat or not aged)


class PowerSignal(Signal):
    """A power, in W or kW."""

    unit: Literal["W", "kW"]


class PercentSignal(Signal):
    """A percentage, such as a state of charge."""

    unit: Literal["%"]


class CurrentSignal(Signal):
    """The current on one phase, in amperes."""

    unit: Literal["A"]


class TemperatureSignal(Signal):
    """The outdoor temperature, in degrees Celsius or Fahrenheit."""

    unit: Literal["C", "F"]
    max_age_s: Positive = 3600.0


class HumiditySignal(PercentSignal):
    """The relative humidity, in percent."""

    max_age_s: Positive = 3600.0


class TelemetrySettings(Table):
    """[telemetry]: the MQTT topic of each signal, given one by one or by a preset."""

    preset: Name | None = None
    base: Topic | None = None
    device: Topic | None = None
    load: PowerSignal | None = None
    solar: PowerSignal | None = None
    soc: PercentSignal | None = None
    grid: PowerSignal | None = None
    battery: PowerSignal | None = None
    temperature: TemperatureSignal | None = None
    humidity: HumiditySignal | None = None
    grid_status: StatusTopic | None = None

    @property
    def signals(self) -> dict[str, Signal]:
        return {name: signal for name, signal in self if isinstance(signal, Signal)}

    @model_validator(mode="before")
    @classmethod
    def _expand_presets(cls, data: Any) -> Any:
        names = [name for name in cls.model_fields if name not in ("preset", "base", "device")]
        return with_presets(data, names) if isinstance(data, dict) else data
