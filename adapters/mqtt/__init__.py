"""Publish each command on the setpoint topic, and as the owner's own messages if there are any."""

import json
from datetime import UTC, datetime
from math import ceil, isfinite

from adapters.inverter import Capabilities, Command, Context, DeviceError, Mode
from adapters.mqtt.messages import Messages
from adapters.mqtt.options import MqttOptions
from adapters.options import read_options
from adapters.script import Script


class MqttInverter:
    """The `mqtt` adapter: it publishes the setpoint, and the owner's messages if there are any."""

    def __init__(self, context: Context, options: MqttOptions | None = None) -> None:
        options = options or read_options(MqttOptions, context)
        self.capabilities = options.capabilities
        self._context = context
        self._script = None
        if options.scripted:
            self._script = Script(Messages(options, context), options, context, "mqtt")
            self.budget = self._script.budget

    @staticmethod
    def capabilities_for(context: Context) -> Capabilities:
        return read_options(MqttOptions, context).capabilities

    def send(self, command: Command) -> None:
        if not self._context.broker_connected():
            self.doubt()
            raise DeviceError("the broker is away")
        if not isfinite(command.battery_kw + command.valid_until_s):
            command = Command(Mode.RELEASE, 0.0, self._context.now_s(), "the command is no number")
        if self._script:
            self._script.send(command)
        setpoint = {
            **self._powers(command),
            "mode": command.mode,
            "valid_until": datetime.fromtimestamp(ceil(command.valid_until_s), UTC).isoformat(),
            "reason": command.reason,
        }
        self._context.publish(f"{self._context.topic_prefix}/setpoint", json.dumps(setpoint))

    def doubt(self) -> None:
        if self._script:
            self._script.doubt()

    def insist(self) -> None:
        if self._script:
            self._script.insist()

    def close(self) -> None:
        pass

    def _powers(self, command: Command) -> dict[str, float]:
        return {"battery_kw": round(command.battery_kw, 3) + 0.0}  # which turns -0.0 into 0.0
