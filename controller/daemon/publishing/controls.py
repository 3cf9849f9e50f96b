"""The owner's overrides: taken from MQTT, checked, stored, and dropped when their time is up."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import structlog

from controller.config.settings import MAX_OVERRIDE_MINUTES, Config
from controller.control.overrides import Overrides, OwnerMode
from controller.daemon.store import Override
from controller.daemon.store.keeper import Keeper
from controller.daemon.telemetry.payload import MAX_TEXT_BYTES, Payload, UnusableError

log = structlog.get_logger()
_KEYS = ("mode", "reserve")
_SLACK_S = 60  # for a clock that is set back a little


@dataclass(frozen=True)
class ControlState:
    mode: OwnerMode = OwnerMode.AUTO
    reserve_percent: float = 0.0  # the one in force
    until_s: Mapping[str, float] = field(default_factory=dict)  # for each of those overridden
    refused: str | None = None  # why the latest request was

    @property
    def overrides(self) -> Overrides:
        return Overrides(self.mode, self.reserve_percent if "reserve" in self.until_s else None)


class Controls:
    """Only the latest request counts, and only at a tick, so a flood costs one write a tick."""

    def __init__(self, config: Config, keeper: Keeper) -> None:
        self._settings, self._keeper = config.home_assistant, keeper
        self._least_percent = config.battery.reserve_percent
        self._keys = _KEYS if self._settings.takes_commands else ()
        self.topics = {command_topic(config, key): key for key in self._keys}
        self._asked: dict[str, tuple[str, float]] = {}  # a value, and for how many minutes
        self._held: dict[str, Override] | None = None
        self._refused: str | None = None
        self._logged: str | None = None
        self.state = ControlState(reserve_percent=self._least_percent)

    def receive(self, topic: str, data: bytes, retained: bool) -> None:
        # A retained command would come back at every reconnect, and so never expire.
        if (key := self.topics.get(topic)) and data and not retained:
            try:
                self._asked[key], self._refused = self._request(key, Payload(data)), None
            except (ValueError, UnusableError) as error:
                self._refused = f"{key}: {error}"

    def advance(self, now_s: float) -> None:
        """For the control thread, once the clock is set."""
        held = self._stored(now_s) if self._held is None else self._held
        kept = {key: override for key, override in held.items() if _stands(override, now_s)}
        for key in list(self._asked):
            value, minutes = self._asked.pop(key)
            kept[key] = Override(value, now_s + 60 * minutes)
            if value in (OwnerMode.AUTO, repr(self._least_percent)):
                del kept[key]
        self._held = kept
        if changed := [key for key in _KEYS if kept.get(key) != held.get(key)]:
            for key in changed:
                self._keeper.store.put_override(key, kept.get(key))
                log.info("override", **{key: kept[key].value if key in kept else "ended"})
            self._keeper.commit()
        if (refused := self._refused) != self._logged:
            self._logged = refused
            if refused:
                log.warning(f"a command was refused: {refused}")
        self.state = ControlState(
            OwnerMode(kept["mode"].value) if "mode" in kept else OwnerMode.AUTO,
            float(kept["reserve"].value) if "reserve" in kept else self._least_percent,
            {key: override.expires_s for key, override in kept.items()},
            refused,
        )

    def _stored(self, now_s: float) -> dict[str, Override]:
        held = {}
        for key in self._keys:
            with suppress(ValueError):  # damaged, or below a reserve that has since been raised
                if override := self._keeper.store.override(key, now_s):
                    held[key] = override._replace(value=self._checked(key, override.value))
        return held

    def _request(self, key: str, payload: Payload) -> tuple[str, float]:
        if payload.size > MAX_TEXT_BYTES:
            raise ValueError(f"the payload is over {MAX_TEXT_BYTES} bytes")
        minutes: object = self._settings.override_minutes
        if not payload.text.startswith("{"):
            value = payload.text
        elif (table := payload.at(())).keys() <= {"value", "minutes"}:
            value, minutes = str(table.get("value")), table.get("minutes", minutes)
        else:
            raise ValueError('expected no keys but "value" and "minutes"')
        if not (isinstance(minutes, float) and 0 < minutes <= MAX_OVERRIDE_MINUTES):
            raise ValueError(f"expected minutes above 0, and up to {MAX_OVERRIDE_MINUTES}")
        return self._checked(key, value), minutes

    def _checked(self, key: str, value: str) -> str:
        with suppress(ValueError, UnusableError):
            if key == "mode":
                return OwnerMode(str(value).lower().replace("_", "-")).value
            if self._least_percent <= (percent := Payload(str(value).encode()).number(())) <= 100:
                return repr(percent + 0.0)
        allowed = ", ".join(OwnerMode) if key == "mode" else f"{self._least_percent:g} to 100"
        raise ValueError(f"expected {allowed}")


def command_topic(config: Config, key: str) -> str:
    return f"{config.mqtt.prefix}/{key}/set"


def _stands(override: Override, now_s: float) -> bool:
    """One that ends too far ahead was set under a clock that was wrong."""
    return 0 < override.expires_s - now_s <= 60 * MAX_OVERRIDE_MINUTES + _SLACK_S
