"""Any battery that Home Assistant has entities or actions for, over its WebSocket API."""

import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from math import inf

from adapters.home_assistant import diagnostics
from adapters.home_assistant.client import Client
from adapters.home_assistant.options import HomeAssistantOptions, read_profiled
from adapters.home_assistant.outlet import HomeAssistantOutlet
from adapters.home_assistant.signals import reading
from adapters.inverter import (
    Capabilities,
    Command,
    Context,
    DeviceError,
    DeviceReading,
    Mode,
    SetupError,
)
from adapters.script import Script

HEARTBEAT = "peakhold_heartbeat"  # the event that the blueprint waits for
_HEARTBEAT_S, _GRACE_S, _LAST_LOOK_S = 20.0, 30.0, 5.0


class HomeAssistant:
    """The `home-assistant` adapter: it runs each mode's steps, and keeps the blueprint armed."""

    live_readings = True

    def __init__(
        self,
        context: Context,
        options: HomeAssistantOptions | None = None,
        also_watched: Collection[str] = (),
    ) -> None:
        self._options = options = options or read_profiled(context)
        if context.home_assistant is None:
            raise SetupError("home_assistant.url and home_assistant.token: are required")
        self.capabilities, self.slowest_send_s = options.capabilities, 2 * options.timeout_s
        self.signals = frozenset(name for name, terms in options.signals if terms)
        watched = {term.removeprefix("-") for _, terms in options.signals for term in terms}
        watched |= {*also_watched, *(e for step in options.every_step for e in step.entities())}
        self._required = watched - {e for step in options.every_step for e in step.guessed}
        self._context = context
        self._client = Client(context.home_assistant, options.timeout_s, watched)
        self._outlet = HomeAssistantOutlet(options, context, self._client)
        self._script = Script(self._outlet, options, context, "home-assistant")
        self._polling = diagnostics.SlowPollingMonitor(options)
        diagnostics.warn_of_echo(options)
        self.budget = self._script.budget
        self._sent_over = self._checked_over = 0  # a connection's number
        self._heartbeat: tuple[float, object] = -inf, []

    @staticmethod
    def capabilities_for(context: Context) -> Capabilities:
        return read_profiled(context).capabilities

    def send(self, command: Command) -> None:
        if not self._options.every_step:
            if command.mode is Mode.RELEASE:
                return
            raise DeviceError("inverter.options has no profile and no steps")
        self._client.watch(self._outlet.owner.found)  # other steps may have written some
        self._client.check_running()
        if self._sent_over != self._client.connections:
            self._sent_over = self._client.connections
            self.doubt()
        self._outlet.prepare(command := self._script.fitted(command))
        if self._outlet.is_in_control(command.mode):
            self._arm_blueprint(command)  # first, in case this is our last act
        self._script.send(command)
        self._finish_release()

    def doubt(self) -> None:
        self._script.doubt()
        self._heartbeat = -inf, self._heartbeat[1]

    def insist(self) -> None:
        self._script.insist()

    def read(self) -> DeviceReading:
        self._client.check_running()
        self._check_names()
        self._polling.observe(self._client, self._context.now_s())
        return reading(self._options, self._client.states)

    def close(self) -> None:
        """A last release is given a moment to show, or the next start would make it again."""
        with suppress(DeviceError):
            deadline_s = time.monotonic() + _LAST_LOOK_S
            while (
                self._script.is_releasing and self._client.states and time.monotonic() < deadline_s
            ):
                time.sleep(0.1)
            self._finish_release()
        self._client.close()

    def _finish_release(self) -> None:
        if self._script.is_released and self._outlet.hands_back:
            self._outlet.owner.forget()
            if self._heartbeat[1]:
                self._fire([], _GRACE_S)

    def _arm_blueprint(self, command: Command) -> None:
        """Give it the calls that release the battery, to make if no more is heard."""
        now_s, (beat_s, told) = self._context.now_s(), self._heartbeat
        calls = self._outlet.handing_back(replace(command, mode=Mode.RELEASE, battery_kw=0.0))
        actions = [{"action": call.action, "data": call.data} for call in calls]
        if actions != told or not 0 <= now_s - beat_s < _HEARTBEAT_S:
            valid_s = command.valid_until_s - now_s
            self._fire(actions, _GRACE_S + (valid_s if _GRACE_S < valid_s < 3600 else _GRACE_S))

    def _fire(self, actions: Sequence[object], patience_s: float) -> None:
        news = {"name": self._context.topic_prefix, "patience_s": round(patience_s)}
        self._client.ask("fire_event", event_type=HEARTBEAT, event_data=news | {"release": actions})
        self._heartbeat = self._context.now_s(), actions

    def _check_names(self) -> None:
        """As part of a reading, so that `check` and a dry run find a wrong one."""
        states = dict(self._client.states)
        if unknown := sorted(self._required - states.keys()):
            raise DeviceError(f"Home Assistant has no entity {', '.join(unknown)}")
        diagnostics.check_options(self._options, states)
        if self._options.every_step and self._checked_over != self._client.connections:
            diagnostics.check_permissions(self._options, self._client)
            self._checked_over = self._client.connections
