"""Expand the presets named in a [telemetry] table, which are in bridges.toml, into signals."""

import re
import tomllib
from collections.abc import Collection
from functools import cache
from pathlib import Path
from typing import Any

from controller.config.table import suggest

_CHOICE = ("preset", "base", "device")


@cache
def bridges() -> dict[str, dict[str, Any]]:
    listed = tomllib.loads(Path(__file__).with_name("bridges.toml").read_text())
    return {name: listed.get(keys.get("like"), {}) | keys for name, keys in listed.items()}


def with_presets(table: dict[str, Any], signals: Collection[str]) -> dict[str, Any]:
    """Expand presets. A signal's own keys win, and with its own topic it takes no preset."""
    whole, expanded = _bridge(table, ""), dict(table)
    for name in signals:
        own = table.get(name, {})
        if own is False:
            del expanded[name]
        elif isinstance(own, dict) and (bridge := _bridge(own, f"{name}.")):
            if name not in bridge and ("any" not in bridge or name == "grid_status"):
                raise ValueError(f"{name}.preset: {own['preset']} gives no {name}")
            rest = {key: value for key, value in own.items() if key not in _CHOICE}
            expanded[name] = _signal(bridge, name, own, f"{name}.") | rest
        elif isinstance(own, dict) and name in whole and "topic" not in own:
            expanded[name] = _signal(whole, name, table, "") | own
    if whole and not whole.keys() & set(signals):
        raise ValueError(f"preset: {table['preset']} is one sensor, so name it under its signal")
    return expanded


def _bridge(choice: dict[str, Any], place: str) -> dict[str, Any]:
    if (name := choice.get("preset")) is None:
        if stray := next((key for key in _CHOICE if choice.get(key) is not None), None):
            raise ValueError(f"{place}{stray}: needs a preset")
        return {}
    if not isinstance(name, str) or name not in bridges():
        raise ValueError(f"{place}preset: no preset {name!r}{suggest(str(name), list(bridges()))}")
    return bridges()[name]


def _signal(bridge: dict[str, Any], name: str, choice: dict[str, Any], place: str) -> Any:
    def blank(match: re.Match[str]) -> str:
        if not isinstance(text := choice.get(match[1], bridge.get(match[1])), str):
            raise ValueError(f"{place}{match[1]}: the {choice['preset']} preset needs it, as text")
        return text

    def filled(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: filled(inner) for key, inner in value.items()}
        if isinstance(value, list):
            return list(map(filled, value))
        return re.sub(r"\{(base|device)\}", blank, value) if isinstance(value, str) else value

    shared = {} if name == "grid_status" else bridge.get("every", {})
    return filled(shared | (bridge.get(name) or bridge["any"]))
