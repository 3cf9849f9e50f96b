"""The owner's modes and reserves for the battery: parsed, stored, and dropped when they end."""

import json
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any

import structlog

from controller.config.settings import MAX_OVERRIDE_MINUTES, Config
from controller.daemon.commands.times import parse_time_s
from controller.daemon.store import Override
from controller.daemon.store.manager import StoreManager
from controller.daemon.telemetry.payload import Payload, UnusableError
from controller.planning.requests import BatteryRequest, OwnerMode

log = structlog.get_logger()
MOST_SCHEDULED = 16
_FURTHEST_S = 60 * MAX_OVERRIDE_MINUTES
_SLACK_S = 60  # for a clock that is set back a little
_JUST_PAST_S = 600  # a time of day that passed so lately means today
_SCHEDULED = "scheduled"  # the store's key for all that were given a start
_CANCEL = "cancel"


@dataclass(frozen=True)
class ControlState:
    """The mode and the reserve in force, and the requests that have yet to start."""

    mode: OwnerMode = OwnerMode.AUTO
    reserve_percent: float = 0.0
    until_s: Mapping[str, float] = field(default_factory=dict)  # for each of those overridden
    refused: str | None = None  # why the latest command was
    scheduled: tuple[BatteryRequest, ...] = ()


class BatteryRequests:
    """A request with no start replaces what is in force. One with a start, those that it overlaps.

    Only the second kind is prepared for, so a reserve with no start just stops discharge.
    """

    CONTROLS = ("mode", "reserve")

    def __init__(self, config: Config, store_manager: StoreManager) -> None:
        self._store_manager, self._zone = store_manager, config.site.zone
        self._usual_minutes = config.home_assistant.override_minutes
        self._least_percent = config.battery.reserve_percent
        self._saved: tuple[BatteryRequest, ...] | None = None  # until the store is first read
        self.requests: tuple[BatteryRequest, ...] = ()  # by their start
        self.refused: str | None = None

    def check(self, key: str, payload: Payload, now_s: float) -> Hashable:
        if (request := self._parsed(key, payload, now_s)) is None:
            return _CANCEL
        self._with(request, now_s)
        return (request.start_s, request.end_s) if request.start_s > now_s else request.has_start

    def apply(self, key: str, payload: Payload, now_s: float) -> None:
        if request := self._parsed(key, payload, now_s):
            self.requests = self._with(request, now_s)
        else:
            self.requests = tuple(each for each in self.requests if each.control != key)

    def expire(self, now_s: float) -> None:
        """One that ends too far ahead was made under a clock that was wrong."""
        if self._saved is None:
            self._saved = self.requests = _by_start(self._stored(now_s))
        last_s = now_s + _FURTHEST_S + _SLACK_S
        self.requests = tuple(each for each in self.requests if now_s < each.end_s <= last_s)

    def save(self) -> None:
        if self.requests == self._saved:
            return
        for request in set(self._saved or ()) - set(self.requests):
            log.info("override", **{request.control: "ended"})
        for request in set(self.requests) - set(self._saved or ()):
            log.info("override", **{request.control: request.value})
        entries: dict[str, Override | None] = dict.fromkeys((*self.CONTROLS, _SCHEDULED))
        for request in (each for each in self.requests if not each.has_start):
            entries[request.control] = Override(str(request.value), request.end_s)
        if scheduled := [each for each in self.requests if each.has_start]:
            rows = [[each.control, each.value, each.start_s, each.end_s] for each in scheduled]
            entries[_SCHEDULED] = Override(json.dumps(rows), max(each.end_s for each in scheduled))
        for key, entry in entries.items():
            self._store_manager.store.put_override(key, entry)
        self._store_manager.commit()
        self._saved = self.requests

    def state(self, now_s: float) -> ControlState:
        begun = [each for each in self.requests if each.start_s <= now_s]
        ranked = sorted(begun, key=lambda each: each.reserve_percent or 0.0)
        in_force = {each.control: each for each in ranked}  # the last mode, the highest reserve
        mode, reserve = (in_force.get(key) for key in self.CONTROLS)
        return ControlState(
            mode=mode.mode if mode else OwnerMode.AUTO,
            reserve_percent=(reserve and reserve.reserve_percent) or self._least_percent,
            until_s={key: each.end_s for key, each in in_force.items()},
            refused=self.refused,
            scheduled=tuple(each for each in self.requests if each.start_s > now_s),
        )

    def _with(self, new: BatteryRequest, now_s: float) -> tuple[BatteryRequest, ...]:
        """The requests as a new one would leave them. The usual value only ends others."""

        def is_replaced(old: BatteryRequest) -> bool:
            if new.start_s <= now_s and old.start_s <= now_s:
                return True
            return new.has_start and old.has_start and old.overlaps(new.start_s, new.end_s)

        kept = [
            old for old in self.requests if not (old.control == new.control and is_replaced(old))
        ]
        if new.value in (OwnerMode.AUTO, self._least_percent):
            return tuple(kept)
        if new.has_start and sum(old.has_start for old in kept) >= MOST_SCHEDULED:
            raise ValueError(f"there are {MOST_SCHEDULED} requests with a start already")
        return _by_start([*kept, new])

    def _parsed(self, key: str, payload: Payload, now_s: float) -> BatteryRequest | None:
        """None is to cancel all of its kind."""
        table = payload.at(()) if payload.text.startswith("{") else {"value": payload.text}
        if not table.keys() <= {"value", "minutes", "start", "end"}:
            raise ValueError('expected no keys but "value", "start", "end" and "minutes"')
        if (value := str(table.get("value")).lower()) == _CANCEL:
            return None
        is_now = table.get("start", "now") == "now"
        start_s = now_s if is_now else self._time_s(table, "start", now_s - _JUST_PAST_S)
        request = self._request(key, value, -inf, self._end_s(table, start_s, now_s))
        return replace(request, start_s=max(start_s, now_s)) if "start" in table else request

    def _end_s(self, table: Mapping[str, object], start_s: float, now_s: float) -> float:
        minutes = table.get("minutes", self._usual_minutes)
        if "end" in table and "minutes" in table:
            raise ValueError('expected "end" or "minutes", not both')
        if not (isinstance(minutes, float) and 0 < minutes <= MAX_OVERRIDE_MINUTES):
            raise ValueError(f"expected minutes above 0, and up to {MAX_OVERRIDE_MINUTES}")
        end_s = self._time_s(table, "end", start_s) if "end" in table else start_s + 60 * minutes
        if end_s <= max(start_s, now_s):
            raise ValueError("expected an end that is after the start, and is still to come")
        if end_s > now_s + _FURTHEST_S:
            raise ValueError(f"expected an end within {_FURTHEST_S // 86400} days")
        return end_s

    def _time_s(self, table: Mapping[str, object], name: str, after_s: float) -> float:
        time_s = parse_time_s(table[name], after_s, self._zone)
        if time_s is None or abs(time_s - after_s) > _FURTHEST_S:
            raise ValueError(
                f'expected "{name}" like 18:00, or a date and time within '
                f"{_FURTHEST_S // 86400} days"
            )
        return time_s

    def _request(self, key: str, value: str, start_s: float, end_s: float) -> BatteryRequest:
        with suppress(ValueError, UnusableError):
            if key == "mode":
                mode = OwnerMode(value.replace("_", "-"))
                return BatteryRequest(start_s=start_s, end_s=end_s, mode=mode)
            percent = self._least_percent if value == "auto" else Payload(value.encode()).number(())
            if self._least_percent <= percent <= 100:
                return BatteryRequest(start_s=start_s, end_s=end_s, reserve_percent=percent + 0.0)
        allowed = ", ".join(OwnerMode) if key == "mode" else f"{self._least_percent:g} to 100"
        raise ValueError(f"expected {allowed}")

    def _stored(self, now_s: float) -> Iterator[BatteryRequest]:
        """All but those that are damaged, or below a reserve that has since been raised."""
        store = self._store_manager.store
        rows: list[Any] = [
            [key, entry.value, -inf, entry.expires_s]
            for key in self.CONTROLS
            if (entry := store.override(key, now_s))
        ]
        if entry := store.override(_SCHEDULED, now_s):
            with suppress(ValueError, TypeError):
                rows += json.loads(entry.value)[:MOST_SCHEDULED]
        for row in rows:
            with suppress(ValueError, TypeError):
                key, value, start_s, end_s = row
                yield self._request(key, str(value), float(start_s), float(end_s))


def _by_start(requests: Iterable[BatteryRequest]) -> tuple[BatteryRequest, ...]:
    return tuple(sorted(requests, key=lambda request: request.start_s))
