"""Checks each command as it comes, and applies it at the next tick."""

import threading
from collections.abc import Hashable
from contextlib import suppress
from typing import Protocol

import structlog

from controller.config.settings import Config
from controller.daemon.clock import Clock
from controller.daemon.commands.battery import BatteryRequests
from controller.daemon.commands.loads import LoadRequest, LoadRequests, load_controls
from controller.daemon.store.manager import StoreManager
from controller.daemon.telemetry.payload import MAX_TEXT_BYTES, Payload, UnusableError

log = structlog.get_logger()
_MOST_PENDING = 64
_MQTT_OFF = "mqtt controls off"  # a note in the store


class RefusedCommandError(Exception):
    """A command was refused, and changed nothing. The text says why."""


class CommandTarget(Protocol):
    """Something that takes commands. Both methods raise ValueError for one that is wrong."""

    refused: str | None  # why the latest command was

    def check(self, key: str, payload: Payload, now_s: float) -> Hashable:
        """From any thread. Of the commands that give the same, only the latest need be applied."""

    def apply(self, key: str, payload: Payload, now_s: float) -> None:
        """From the control thread."""


def command_topic(config: Config, control: str) -> str:
    return f"{config.mqtt.prefix}/{control}/set"


class CommandService:
    """A control is named as in its topic: `mode`, `reserve`, or such as `loads/car/energy`.

    Commands wait for a tick, and a later one replaces an earlier, so a flood costs one write.
    """

    def __init__(self, config: Config, clock: Clock, store_manager: StoreManager) -> None:
        self._clock, self._store, self._lock = clock, store_manager.store, threading.Lock()
        self._has_begun = self._is_closed = False
        self.battery = BatteryRequests(config, store_manager)
        self.loads = {
            spec.name: LoadRequests(config, spec, store_manager) for spec in config.flexible
        }
        self._controls: dict[str, tuple[CommandTarget, str]] = {
            key: (self.battery, key) for key in BatteryRequests.CONTROLS
        }
        for spec in config.flexible:
            for key, control in load_controls(spec).items():
                self._controls[control] = self.loads[spec.name], key
        is_open = config.home_assistant.takes_commands
        self.topics = {command_topic(config, name): name for name in self._controls if is_open}
        self._pending: dict[tuple[str, Hashable], Payload] = {}
        self._refusal: str | None = None
        self._logged: str | None = None

    def submit(self, control: str, data: bytes) -> None:
        """From any thread. Raises RefusedCommandError."""
        if control not in self._controls:
            raise RefusedCommandError(f"no such control; expected {', '.join(self._controls)}")
        (target, key), payload = self._controls[control], Payload(data)
        try:
            if payload.size > MAX_TEXT_BYTES:
                raise ValueError(f"the payload is over {MAX_TEXT_BYTES} bytes")
            slot = control, target.check(key, payload, self._clock.now_s())
            with self._lock:
                if self._is_closed:
                    raise ValueError("the daemon is reloading or stopping, so ask again")
                self._pending.pop(slot, None)  # so that they are applied in the order they came
                if len(self._pending) >= _MOST_PENDING:
                    raise ValueError(f"there are {_MOST_PENDING} commands waiting already")
                self._pending[slot] = payload
        except (ValueError, UnusableError) as error:
            raise RefusedCommandError(self._refuse(control, error)) from None
        target.refused = self._refusal = None

    def receive(self, topic: str, data: bytes, retained: bool) -> None:
        # A retained command would come back at every reconnect, and so never end.
        if (control := self.topics.get(topic)) and data and not retained:
            with suppress(RefusedCommandError):  # the state says why
                self.submit(control, data)

    def advance(self, now_s: float) -> None:
        """For the control thread, once the clock is set."""
        with self._lock:
            pending, self._pending = self._pending, {}
        self.battery.expire(now_s)
        if not self._has_begun:
            self._end_requests_if_locked_out()
            self._has_begun = True
        for (control, _), payload in pending.items():
            target, key = self._controls[control]
            try:
                target.apply(key, payload, now_s)
            except ValueError as error:  # its time has passed since it was checked
                self._refuse(control, error)
        self.battery.save()
        if (refusal := self._refusal) != self._logged:
            self._logged = refusal
            if refusal:
                log.warning(f"a command was refused: {refusal}")

    def close(self, now_s: float) -> None:
        """After the last tick: store what has been accepted, for a successor, and take no more."""
        with self._lock:
            self._is_closed = True
        if self._pending:
            self.advance(now_s)

    def _end_requests_if_locked_out(self) -> None:
        """An owner who turns MQTT's controls off is rid of what was asked through them."""
        was_off = self._store.note(_MQTT_OFF) is not None
        if not (self.topics or was_off):
            self.battery.requests = ()
            for load in self.loads.values():
                load.keep(LoadRequest())
        if was_off == bool(self.topics):
            self._store.put_note(_MQTT_OFF, None if self.topics else "true")

    def _refuse(self, control: str, error: Exception) -> str:
        target, key = self._controls[control]
        target.refused, self._refusal = f"{key}: {error}", f"{control}: {error}"
        return str(error)
