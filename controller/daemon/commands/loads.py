"""What the owner asks of a load's present or next session: parsed and stored."""

import json
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any
from zoneinfo import ZoneInfo

from controller.config.flexible import MAX_ENERGY_KWH, Flexible
from controller.config.settings import Config
from controller.daemon.commands.times import parse_time_s
from controller.daemon.store.manager import StoreManager
from controller.daemon.telemetry.payload import Payload, UnusableError

_SWITCH = {"on": True, "true": True, "1": True, "off": False, "false": False, "0": False}
_FURTHEST_DAYS = 7


@dataclass(frozen=True)
class LoadRequest:
    """The owner's need and deadline for one session. None leaves it to the configuration."""

    energy_kwh: float | None = None
    target_percent: float | None = None
    ready_by: str | None = None  # a time of day, or a whole date and time
    asked_s: float = 0.0  # when that was given
    at_once: bool = False

    def without(self, earlier: "LoadRequest") -> "LoadRequest":
        """Only what has been asked since `earlier`."""
        changed = {key: value for key, value in vars(self).items() if value != vars(earlier)[key]}
        ready_by = self.ready_by if "asked_s" in changed else None
        return replace(LoadRequest(ready_by=ready_by), **changed)

    def ready_by_s(self, plugged_s: float, zone: ZoneInfo) -> float | None:
        time_s = parse_time_s(self.ready_by, max(plugged_s, self.asked_s), zone)
        return time_s if time_s and time_s > plugged_s else None


def load_controls(spec: Flexible) -> dict[str, str]:
    """Each control's whole name, by its key."""
    keys = ["energy", *(["target"] if spec.capacity_kwh else []), "ready_by", "now"]
    return {key: f"loads/{spec.name}/{key}" for key in keys}


class LoadRequests:
    """One load's request, as the commands so far have left it."""

    def __init__(self, config: Config, spec: Flexible, store_manager: StoreManager) -> None:
        self._zone, self._store_manager, self._note = (
            config.site.zone,
            store_manager,
            f"load {spec.name} wish",
        )
        self._request: LoadRequest | None = None
        self.refused: str | None = None

    @property
    def request(self) -> LoadRequest:
        if self._request is None:
            self._request = (
                self._store_manager.store.note_as(LoadRequest, self._note) or LoadRequest()
            )
        return self._request

    def check(self, key: str, payload: Payload, now_s: float) -> Hashable:
        self._changes(key, payload, now_s)
        return None

    def apply(self, key: str, payload: Payload, now_s: float) -> None:
        self.keep(replace(self.request, **self._changes(key, payload, now_s)))

    def keep(self, request: LoadRequest) -> None:
        if request != self.request:
            self._request = request
            self._store_manager.store.put_note(self._note, json.dumps(asdict(request)))
            self._store_manager.commit()

    def _changes(self, key: str, payload: Payload, now_s: float) -> dict[str, Any]:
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
        time_s = parse_time_s(text, now_s, self._zone)
        if time_s is None or not now_s < time_s <= now_s + _FURTHEST_DAYS * 86400:
            raise ValueError(
                f"expected a time like 07:00, a date and time within {_FURTHEST_DAYS} days, or auto"
            )
        return text
