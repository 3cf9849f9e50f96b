"""What the owner asks of a load's present or next session: taken from MQTT, checked and stored."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import structlog

from controller.config.flexible import MAX_ENERGY_KWH, Flexible, time_of_day
from controller.config.settings import Config
from controller.daemon.loads.charger import topic_prefix
from controller.daemon.loads.deadlines import next_time_s
from controller.daemon.store.keeper import Keeper
from controller.daemon.telemetry.payload import MAX_TEXT_BYTES, Payload, UnusableError

log = structlog.get_logger()
_SWITCH = {"on": True, "true": True, "1": True, "off": False, "false": False, "0": False}
_FURTHEST_DAYS = 7


@dataclass(frozen=True)
class Wish:
    """None leaves a thing to the configuration."""

    energy_kwh: float | None = None
    target_percent: float | None = None
    ready_by: str | None = None  # a time of day, or a whole date and time
    asked_s: float = 0.0  # when that was given
    at_once: bool = False

    def without(self, earlier: "Wish") -> "Wish":
        """Only what has been asked since `earlier`."""
        changed = {key: value for key, value in vars(self).items() if value != vars(earlier)[key]}
        return replace(Wish(ready_by=self.ready_by if "asked_s" in changed else None), **changed)

    def ready_by_s(self, plugged_s: float, zone: ZoneInfo) -> float | None:
        with suppress(ValueError):
            times = (time_of_day(self.ready_by),) * 7
            return next_time_s(times, max(plugged_s, self.asked_s), zone)
        with suppress(ValueError, OverflowError):
            when = datetime.fromisoformat(self.ready_by or "")
            time_s = when.replace(tzinfo=when.tzinfo or zone).timestamp()
            return time_s if time_s > plugged_s else None
        return None


def wish_topics(config: Config, spec: Flexible) -> dict[str, str]:
    """By the control's name."""
    keys = ["energy", *(["target"] if spec.capacity_kwh else []), "ready_by", "now"]
    prefix, taken = topic_prefix(config, spec), config.home_assistant.takes_commands
    return {key: f"{prefix}/{key}/set" for key in keys if taken}


class Wishes:
    """Only the latest request on each topic counts, and only at a tick."""

    def __init__(self, config: Config, spec: Flexible, keeper: Keeper) -> None:
        self._name, self._zone, self._keeper = spec.name, config.site.zone, keeper
        self._note = f"load {spec.name} wish"
        self.topics = {topic: key for key, topic in wish_topics(config, spec).items()}
        self._asked: dict[str, bytes] = {}
        self._wish: Wish | None = None
        self.refused: str | None = None  # why the latest request was

    @property
    def wish(self) -> Wish:
        if self._wish is None:
            stored = self._keeper.store.note_as(Wish, self._note) if self.topics else None
            self._wish = stored or Wish()
        return self._wish

    def receive(self, topic: str, data: bytes, retained: bool) -> None:
        # A retained request would come back at every reconnect, and so outlast its session.
        if (key := self.topics.get(topic)) and data and not retained:
            self._asked.pop(key, None)  # so that they are taken in the order that they came
            self._asked[key] = data[: MAX_TEXT_BYTES + 1]

    def advance(self, now_s: float) -> None:
        wish = self.wish
        for key in list(self._asked):
            try:
                if data := self._asked.pop(key, None):
                    wish = replace(wish, **self._changes(key, Payload(data), now_s))
                    self.refused = None
            except ValueError as error:
                if (refused := f"{key}: {error}") != self.refused:
                    log.warning(f"a command for {self._name} was refused: {refused}")
                self.refused = refused
        self.keep(wish)

    def keep(self, wish: Wish) -> None:
        if wish != self.wish:
            self._wish = wish
            self._keeper.store.put_note(self._note, json.dumps(asdict(wish)))
            self._keeper.commit()

    def _changes(self, key: str, payload: Payload, now_s: float) -> dict[str, Any]:
        if payload.size > MAX_TEXT_BYTES:
            raise ValueError(f"the payload is over {MAX_TEXT_BYTES} bytes")
        word = payload.text.lower()
        if key == "now":
            if word not in _SWITCH:
                raise ValueError("expected on or off")
            return {"at_once": _SWITCH[word]}
        if key == "ready_by":
            text = None if word == "auto" else self._checked_time(payload.text, now_s)
            return {"ready_by": text, "asked_s": now_s}
        amounts: dict[str, Any] = {"energy_kwh": None, "target_percent": None}
        if word == "auto":
            return amounts
        field, most = ("energy_kwh", MAX_ENERGY_KWH) if key == "energy" else ("target_percent", 100)
        with suppress(UnusableError):
            if 0 <= (amount := payload.number(())) <= most:
                return amounts | {field: amount}
        raise ValueError(f"expected 0 to {most}, or auto")

    def _checked_time(self, text: str, now_s: float) -> str:
        time_s = Wish(ready_by=text).ready_by_s(now_s, self._zone)
        if time_s is None or time_s > now_s + _FURTHEST_DAYS * 86400:
            raise ValueError(
                f"expected a time like 07:00, a date and time within {_FURTHEST_DAYS} days, or auto"
            )
        return text
