"""The owner's own messages for each mode, sent when they change and checked where they can be."""

from dataclasses import replace
from functools import partial
from math import ceil, inf, isfinite
from string import Template

from adapters.guards import Budget, vetted
from adapters.inverter import Command, Context, Control, DeviceError, Mode
from adapters.mqtt.options import Message, MqttOptions


class Script:
    def __init__(self, options: MqttOptions, context: Context) -> None:
        self._options, self._context = options, context
        self._capabilities = options.capabilities
        self._budget = Budget(context, "mqtt.writes", self._capabilities.writes_per_day)
        self._mode: Mode | None = None
        self._sent: dict[Message, tuple[str, float]] = {}  # the payload, and when
        self._changed_s = self._renewed_s = -inf
        self._battery_kw = 0.0
        self._heard: dict[str, str] = {}
        states = {message.state_topic for mode in Mode for message in options.messages(mode)}
        for topic in sorted(filter(None, states)):
            context.subscribe(topic, partial(self._heard.__setitem__, topic))

    def forget(self) -> None:
        """What was sent around a break in the connection may not have arrived."""
        self._mode, self._sent = None, {}

    def send(self, command: Command) -> None:
        command = vetted(command, self._context)
        if self._options.control is Control.MODES:
            if command.mode is Mode.DISCHARGE:
                command = replace(command, mode=Mode.SELF_CONSUME)
            elif command.mode is Mode.CHARGE and not self._context.allow_grid_charge:
                command = replace(command, mode=Mode.HOLD, battery_kw=0.0)
        try:
            self._run(command)
        except _Refused as refusal:
            self._run(replace(command, mode=Mode.RELEASE, battery_kw=0.0))
            raise DeviceError(str(refusal)) from None

    def _run(self, command: Command) -> None:
        now_s, mode = self._context.now_s(), command.mode
        before = {message.topic: sent for message, sent in self._sent.items()}
        payloads = {m: self._render(m, command) for m in self._options.messages(mode)}
        dwells = mode is self._mode and 0 <= now_s - self._changed_s < self._capabilities.dwell_s
        # A lower power may be the last safety check speaking, so it never waits.
        if dwells and abs(command.battery_kw) >= abs(self._battery_kw):
            payloads = {message: payload for message, (payload, _) in self._sent.items()}
        changed = [m for m, text in payloads.items() if before.get(m.topic, (None,))[0] != text]
        lost = [m for m in payloads if m not in changed and self._is_lost(m, *before[m.topic])]
        renew = (
            self._capabilities.expires
            and mode is not Mode.RELEASE
            and not 0 <= now_s - self._renewed_s < (command.valid_until_s - now_s) / 2
        )
        if (changed or lost) and mode is not Mode.RELEASE and not self._budget.spend():
            raise _Refused(self._budget.spent_error())
        self._mode, self._sent = mode, {}
        for message, payload in payloads.items():
            fresh = message in changed or message in lost
            if fresh or renew:
                self._context.publish(message.topic, payload)
            self._sent[message] = (payload, now_s) if fresh else before[message.topic]
        if changed:
            self._changed_s, self._battery_kw = now_s, command.battery_kw
        if renew:
            self._renewed_s = now_s
        if lost:
            raise DeviceError(f"{lost[0].state_topic} does not confirm {mode}; sent again")

    def _is_lost(self, message: Message, payload: str, sent_s: float) -> bool:
        if message.state_topic is None or self._context.now_s() - sent_s < self._options.confirm_s:
            return False
        heard = self._heard.get(message.state_topic, "")
        try:
            return not abs(float(heard) - float(payload)) <= self._options.step / 2
        except ValueError:
            return heard.strip() != payload.strip()

    def _render(self, message: Message, command: Command) -> str:
        template, sign = Template(message.payload), self._options.sign
        if "grid" in template.get_identifiers() and not isfinite(command.grid_kw):
            raise _Refused("the command has no grid power for $grid, so the battery is released")
        return template.substitute(
            power=self._number(sign * command.battery_kw),
            magnitude=self._number(abs(command.battery_kw)),
            grid=self._number(sign * command.grid_kw) if isfinite(command.grid_kw) else "",
            mode=command.mode,
            valid_s=0 if command.mode is Mode.RELEASE else self._valid_s(command),
        )

    def _valid_s(self, command: Command) -> int:
        """In steps of 10 s, so that a tick's jitter changes no payload."""
        return 10 * max(ceil((command.valid_until_s - self._context.now_s() - 1) / 10), 1)

    def _number(self, kw: float) -> str:
        step = self._options.step
        return f"{step * round(kw * self._options.scale / step):z.6f}".rstrip("0").rstrip(".")


class _Refused(Exception):
    """A command that cannot be sent, and gives way to a release."""
