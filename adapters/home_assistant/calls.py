"""One call of an action in Home Assistant, fitted to its entity as that now is."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf, isnan
from typing import Any

from adapters.home_assistant.client import Client, CommandError, State
from adapters.home_assistant.signals import number
from adapters.home_assistant.steps import BUTTONS, NUMBERS, SELECTS
from adapters.inverter import DeviceError
from adapters.writes import UnreadyError, Write


@dataclass(frozen=True, kw_only=True)
class Call(Write):
    """An action with its data, and the state of an entity that confirms it."""

    action: str
    data: Mapping[str, Any]
    client: Client = field(compare=False)
    entity: str | None = None
    shows: str | None = None
    tolerance: float = 0.0  # of a number that shows it, in its unit
    must_show: bool = True
    obstacle: str | None = None  # why it cannot be made

    def check_ready(self) -> None:
        if self.entity:  # a call to an entity that is not there would succeed
            check_available(self.entity, self.client.states)
        if self.obstacle:
            raise UnreadyError(self.obstacle)

    def make(self) -> None:
        self.check_ready()
        domain, _, service = self.action.partition(".")
        try:
            self.client.ask("call_service", domain=domain, service=service, service_data=self.data)
        except CommandError as error:
            raise DeviceError(f"{self.target}: {error}") from None

    def is_shown(self) -> bool | None:
        if self.entity is None or self.shows is None:
            return None
        text = self.client.state(self.entity).text
        is_near = "value" in self.data and abs(number(text) - number(self.shows)) <= self.tolerance
        return text == self.shows or is_near or (False if self.must_show else None)


def action_call(client: Client, action: str, data: Mapping[str, Any]) -> Call:
    """Call any action, which cannot be read back."""
    target = f"{action} {data.get('entity_id', '')}".strip()
    payload = json.dumps([action, data])
    return Call(target=target, payload=payload, action=action, data=data, client=client)


def entity_call(
    client: Client,
    entity: str,
    text: str,
    *,
    shows: str | None = None,
    most: float | None = None,
    exact: bool = False,
) -> Call:
    """Set an entity, or press it. A number is kept to its limits and, unless `exact`, its steps."""
    domain, data, tolerance = entity.partition(".")[0], dict[str, Any](entity_id=entity), 1e-6
    if domain in NUMBERS:
        state = client.state(entity)
        step = 0.0 if exact else attribute(state, "step", 0.0)
        service, data["value"] = "set_value", _fitted(entity, text, state, step, most)
        text, tolerance = str(data["value"]), max(step / 2, tolerance)
    elif domain in SELECTS:
        service, data["option"] = "select_option", text
    else:
        service = "press" if domain in BUTTONS else f"turn_{text}"
    return Call(
        target=entity,
        payload=json.dumps([service, data]),
        action=f"{domain}.{service}",
        data=data,
        client=client,
        entity=entity,
        shows=None if domain in BUTTONS else shows or text,
        tolerance=tolerance,
        is_trigger=domain in BUTTONS,
    )


def check_available(entity: str, states: Mapping[str, State]) -> None:
    """Raises UnreadyError if the entity is missing or unavailable."""
    if entity not in states:
        raise UnreadyError(f"Home Assistant has no entity {entity}")
    if not states[entity].is_available:
        raise UnreadyError(f"{entity} is unavailable")


def attribute(state: State, name: str, default: float) -> float:
    """A numeric attribute, or `default` if it is absent or no number."""
    return default if isnan(value := number(state.attributes.get(name))) else value


def _fitted(entity: str, text: str, state: State, step: float, most: float | None) -> float:
    if isnan(value := number(text)):
        raise DeviceError(f"{entity} takes a number, and not {text[:50]!r}")
    if step > 0:
        value = step * round(value / step)
    highest = min(attribute(state, "max", inf), inf if most is None else most)
    return round(max(min(value, highest), attribute(state, "min", -inf)), 6) + 0.0
