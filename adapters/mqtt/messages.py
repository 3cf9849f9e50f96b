"""The owner's own messages for each mode, and what the bridge reports back."""

from dataclasses import dataclass, field
from functools import partial

from adapters.inverter import Command, Context, Mode
from adapters.mqtt.options import MqttOptions
from adapters.writes import Write


class Messages:
    """A script's outlet over MQTT, with the last payload heard on each state topic."""

    is_live = False  # what was heard may be retained, or from before a break

    def __init__(self, options: MqttOptions, context: Context) -> None:
        self.options, self.context = options, context
        self.heard: dict[str, str] = {}
        states = {message.state_topic for mode in Mode for message in options.messages(mode)}
        for topic in sorted(filter(None, states)):
            context.subscribe(topic, partial(self.heard.__setitem__, topic))

    def writes(self, command: Command) -> list["Publication"]:
        options = self.options
        values = options.placeholders(command, self.context)
        return [
            Publication(
                target=message.topic,
                payload=options.filled(message.payload, values),
                is_stored=message.stored,
                state_topic=message.state_topic,
                outlet=self,
            )
            for message in options.messages(command.mode)
        ]


@dataclass(frozen=True, kw_only=True)
class Publication(Write):
    """One message, and the topic that confirms it if there is one."""

    state_topic: str | None
    outlet: Messages = field(compare=False)

    def make(self) -> None:
        self.outlet.context.publish(self.target, self.payload)

    def is_shown(self) -> bool | None:
        if self.state_topic is None:
            return None
        heard = self.outlet.heard.get(self.state_topic, "")
        try:
            return abs(float(heard) - float(self.payload)) <= self.outlet.options.step / 2
        except ValueError:
            return heard.strip() == self.payload.strip()
