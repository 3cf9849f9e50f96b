"""The `mqtt` adapter's [inverter.options]: what is behind the topics, and what to say to it."""

from dataclasses import replace
from string import Template
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from adapters.inverter import Capabilities, Mode
from adapters.options import Options
from adapters.script_options import ScriptOptions, check_placeholders


def _one_topic(topic: str) -> str:
    if not topic.isprintable() or "+" in topic or "#" in topic:
        raise ValueError("must be a single topic, without wildcards")
    return topic


Topic = Annotated[str, Field(min_length=1, max_length=500), AfterValidator(_one_topic)]


class Message(Options):
    """One step of a mode over MQTT."""

    topic: Topic
    payload: Annotated[
        str, Field(max_length=4096), AfterValidator(lambda text: check_placeholders(text))
    ]
    state_topic: Topic | None = None  # where the bridge reports the value that is in force
    stored: bool = True  # whether it may reach the device's flash


Steps = Annotated[tuple[Message, ...], Field(max_length=32)]


class MqttOptions(ScriptOptions):
    """The `mqtt` adapter's [inverter.options]."""

    expires: bool | None = None
    charge: Steps = ()
    discharge: Steps = ()
    hold: Steps = ()
    self_consume: Steps = ()
    release: Steps = ()

    @property
    def scripted(self) -> bool:
        return any(getattr(self, mode) for mode in Mode)

    @property
    def may_be_stored(self) -> bool:
        """A command that the receiver drops by itself is taken to be in its RAM."""
        return any(m.stored for mode in Mode for m in self.messages(mode)) and not self.expires

    @property
    def capabilities(self) -> Capabilities:
        expires = not self.scripted if self.expires is None else self.expires
        return replace(super().capabilities, expires=expires)

    def messages(self, mode: Mode) -> tuple[Message, ...]:
        return getattr(self, mode) or self.release

    @model_validator(mode="after")
    def _check_modes(self) -> Self:
        if self.scripted and not self.release:
            raise ValueError("release needs at least one message, since other modes have some")
        self.check_steps({mode: [each.topic for each in getattr(self, mode)] for mode in Mode})
        if any("grid" in Template(message.payload).get_identifiers() for message in self.release):
            raise ValueError("release cannot use $grid, which may be unknown by then")
        return self
