"""Each mode's steps as Home Assistant's actions, fitted to the entities as they now are."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import ceil, floor, inf, isnan, nan
from typing import Any

from adapters.guards import Record, reserve_percent
from adapters.home_assistant.client import Client, CommandError, State
from adapters.home_assistant.options import SETTERS, HomeAssistantOptions, Step
from adapters.home_assistant.signals import KW_PER, number
from adapters.inverter import Command, Context, DeviceError, Mode
from adapters.script import UnreadyError

_NUMBER = r"-?(0|[1-9]\d*)(\.\d+)?"
_SOC_STRIDE_PERCENT = 3  # by which the charge must move before `$soc` follows, to spare writes


@dataclass(frozen=True)
class Call:
    target: str
    action: str
    data: Mapping[str, Any]
    shows: str | None  # the target's state, once it has taken effect
    client: Client = field(compare=False)

    @property
    def payload(self) -> str:
        return json.dumps([self.action, self.data])

    def make(self) -> None:
        if self.shows is not None:  # a call to an entity that is not there would succeed
            available(self.target, self.client.states)
        domain, _, service = self.action.partition(".")
        try:
            self.client.ask("call_service", domain=domain, service=service, service_data=self.data)
        except CommandError as error:
            raise DeviceError(f"{self.target}: {error}") from None

    def is_shown(self) -> bool | None:
        if self.shows is None:
            return None
        state = self.client.states.get(self.target, State(""))
        if "value" not in self.data:
            return state.text == self.shows
        return abs(number(state.text) - number(self.shows)) <= _attribute(state, "step", 1e-6) / 2


class Calls:
    """An entity that a mode leaves out goes back to the value that its owner had given it."""

    is_live = True

    def __init__(self, options: HomeAssistantOptions, context: Context, client: Client) -> None:
        self._options, self._context, self._client = options, context, client
        self._record = Record(context.memory, "home-assistant.owner")
        self._soc_percent = nan

    @cached_property
    def _owners(self) -> dict[str, list[str]]:
        """The state and unit of each entity before it was first written."""
        return self._record.load() or {}

    def remember(self, mode: Mode) -> None:
        """To be called before a mode is sent."""
        for entity in self._unremembered(mode):
            state = self._client.states.get(entity, State("unknown"))
            if state.is_available and state.text != "unknown":
                self._owners[entity] = [state.text, state.unit]
                self._record.save(self._owners)

    def _unremembered(self, mode: Mode) -> list[str]:
        known = {None, *(step.entity for step in self._options.release), *self._owners}
        return [str(s.entity) for s in self._options.steps(mode) if s.entity not in known]

    def forget(self) -> None:
        """The owner has everything back."""
        if self._owners:
            self._owners.clear()
            self._record.clear()

    def writes(self, command: Command) -> list[Call]:
        options, battery = self._options, self._context.battery
        values = options.placeholders(command, self._context) | self._soc()
        values["reserve"] = str(ceil(reserve_percent(battery)))
        calls = _numbered([self._call(step, values) for step in options.steps(command.mode)])
        if command.mode is not Mode.RELEASE:  # half a mode may be worse than none
            for call in (call for call in calls if call.shows is not None):
                available(call.target, self._client.states)
            if unknown := self._unremembered(command.mode):
                raise DeviceError(f"{unknown[0]} is unknown, so it could not be put back")
        listed = {call.target for call in calls}
        return calls + [self._undo(entity) for entity in self._owners if entity not in listed]

    def _soc(self) -> dict[str, str]:
        entities = self._options.signals.soc
        percent = number(self._client.states.get("".join(entities), State("")).text)
        if not (isnan(percent) or 0 <= percent - self._soc_percent < _SOC_STRIDE_PERCENT):
            self._soc_percent = floor(percent)  # a reserve above the charge would import
        return {} if isnan(percent) else {"soc": str(self._soc_percent)}

    def _call(self, step: Step, values: Mapping[str, float | str]) -> Call:
        options = self._options
        if step.action:
            data = {key: self._datum(datum, values) for key, datum in step.data.items()}
            target = f"{step.action} {step.data.get('entity_id', '')}".strip()
            return Call(target, step.action, data, None, self._client)
        entity, text = str(step.entity), str(step.value)
        state = self._client.states.get(entity, State(""))
        if isinstance(kw := values.get(text.removeprefix("$")), float) and text.startswith("$"):
            per_kw = 1 / KW_PER[state.unit] if state.unit in KW_PER else options.scale
            text = options.spelled(kw, per_kw, options.step * per_kw / options.scale)
        else:
            text = options.filled(text, values)
        return self._setting(entity, text, step.shows, step.most)

    def _datum(self, datum: object, values: Mapping[str, float | str]) -> object:
        if not isinstance(datum, str):
            return datum
        text = self._options.filled(datum, values)
        return json.loads(text) if datum.startswith("$") and re.fullmatch(_NUMBER, text) else text

    def _undo(self, entity: str) -> Call:
        (text, unit), now = self._owners[entity], self._client.states.get(entity, State(""))
        if unit != now.unit and unit in KW_PER and now.unit in KW_PER:
            text = str(number(text) * KW_PER[unit] / KW_PER[now.unit])
        return self._setting(entity, text)

    def _setting(
        self, entity: str, text: str, shows: str | None = None, most: float | None = None
    ) -> Call:
        domain = entity.partition(".")[0]
        (service, key), data = SETTERS[domain], dict[str, Any](entity_id=entity)
        if key == "value":
            data[key] = _fitted(entity, text, self._client.states.get(entity, State("")), most)
        elif key:
            data[key] = text
        shows = shows or str(data.get(key or "", text))
        return Call(entity, f"{domain}.{service.format(text)}", data, shows, self._client)


def _numbered(calls: list[Call]) -> list[Call]:
    """An action may come twice in a mode, as for two registers."""
    targets = [call.target for call in calls]
    counts = (targets[:place].count(target) for place, target in enumerate(targets))
    return [
        replace(call, target=f"{call.target} #{count + 1}") if count else call
        for call, count in zip(calls, counts, strict=True)
    ]


def available(entity: str, states: Mapping[str, State]) -> None:
    if entity not in states:
        raise UnreadyError(f"Home Assistant has no entity {entity}")
    if not states[entity].is_available:
        raise UnreadyError(f"{entity} is unavailable")


def _attribute(state: State, name: str, default: float) -> float:
    return default if isnan(value := number(state.attributes.get(name))) else value


def _fitted(entity: str, text: str, state: State, most: float | None) -> float:
    """Within a number's limits, and on its steps."""
    if isnan(value := number(text)):
        raise DeviceError(f"{entity} takes a number, and not {text[:50]!r}")
    if (step := _attribute(state, "step", 0.0)) > 0:
        value = step * round(value / step)
    highest = min(_attribute(state, "max", inf), inf if most is None else most)
    return round(max(min(value, highest), _attribute(state, "min", -inf)), 6) + 0.0
