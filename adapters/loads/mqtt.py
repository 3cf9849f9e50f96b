"""A load over MQTT: its own setpoint topic, and the owner's messages if there are any."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from adapters.inverter import Command, Context, Mode
from adapters.loads.options import LimitScale, LoadOptions, Rating, with_release
from adapters.mqtt import MqttInverter
from adapters.mqtt.options import Message, MqttOptions
from adapters.options import read_options

# Few, since each of a release's is the last will of a connection of its own.
Steps = Annotated[tuple[Message, ...], Field(max_length=8)]


class MqttLoadOptions(LoadOptions):
    """A load's options on the `mqtt` route."""

    expires: bool | None = None
    charge: Steps = ()
    hold: Steps = ()
    release: Steps = ()

    @model_validator(mode="after")
    def _check_modes(self) -> Self:
        if every := [*self.charge, *self.hold, *self.release]:
            topics = {mode: [each.topic for each in steps] for mode, steps in self.steps.items()}
            self.check_steps(topics, (each.payload for each in every))
        return self


class MqttLoad(MqttInverter):
    """The `mqtt` route to a load. Its release's steps are also the broker's last wills."""

    def __init__(self, context: Context, rating: Rating) -> None:
        own = read_options(MqttLoadOptions, context)
        self._rating, self._limits = rating, LimitScale(own, rating)
        steps, context = with_release(own.steps, rating), self._limits.context(context)
        options = self._limits.script_options(MqttOptions, expires=own.expires, **steps)
        super().__init__(context, options)
        values = options.placeholders(Command(Mode.RELEASE, 0.0, 0.0, ""), context)
        self.last_words = {m.topic: options.filled(m.payload, values) for m in options.release}

    def send(self, command: Command) -> None:
        super().send(self._limits.fitted(command))

    def _powers(self, command: Command) -> dict[str, float]:
        safe_kw = self._context.released_kw
        kw = safe_kw if command.mode is Mode.RELEASE else command.battery_kw
        powers = {"kw": kw, "current_a": kw / self._rating.kw_per_a, "safe_kw": safe_kw}
        return {name: round(value, 3) for name, value in powers.items()}
