"""Helpers that declare Home Assistant entities, and the flexible loads' entities."""

import re
from hashlib import sha256
from typing import Any

from controller.config.flexible import MAX_ENERGY_KWH, Flexible
from controller.config.settings import Config
from controller.daemon.commands.loads import load_controls
from controller.daemon.commands.service import command_topic
from controller.daemon.loads.state import LoadStatus

Entity = dict[str, Any]
POWER: Entity = {
    "device_class": "power",
    "state_class": "measurement",
    "unit_of_measurement": "kW",
    "suggested_display_precision": 2,
}
_ENERGY: Entity = {"unit_of_measurement": "kWh", "suggested_display_precision": 1}
_NUMBER: Entity = {"platform": "number", "mode": "box", "min": 0}
# By key: the name's suffix, the value's template within the load's state, and other fields.
_LOAD_SENSORS: dict[str, tuple[str, str, Entity]] = {
    "status": ("status", "{}.status", {"device_class": "enum", "options": list(LoadStatus)}),
    "reason": ("reason", "{}.reason[:255]", {}),
    "limit": ("limit", "{}.limit_kw", POWER),
    "delivered": ("delivered", "{}.delivered_kwh", _ENERGY),
    "short": ("shortfall", "{}.short_kwh", _ENERGY),
    "deadline": ("deadline", "{}.ready_by", {"device_class": "timestamp"}),
    "on_time": (
        "on time",
        "{}.on_time",
        {"platform": "binary_sensor", "payload_on": "True", "payload_off": "False"},
    ),
}
_LOAD_CONTROLS: dict[str, tuple[str, str, Entity]] = {
    "energy": (
        "energy",
        "{}.energy_kwh | round(1)",
        _NUMBER | {"max": MAX_ENERGY_KWH, "step": 0.1, "unit_of_measurement": "kWh"},
    ),
    "target": ("target", "{}.target_percent", _NUMBER | {"max": 100, "unit_of_measurement": "%"}),
    "ready_by": ("ready by", "{}.ready_by[11:16]", {"platform": "text", "max": 40}),
    "now": (
        "charge now",
        "{}.at_once",
        {"platform": "switch", "state_on": "True", "state_off": "False"},
    ),
}


def entity(name: str, value: str, platform: str = "sensor", **more: Any) -> Entity:
    return {"platform": platform, "name": name, "value_template": f"{{{{ {value} }}}}", **more}


def plain_id(text: str) -> str:
    plain = re.sub(r"[^A-Za-z0-9_-]", "_", text)
    return plain if plain == text else f"{plain[:40]}_{sha256(text.encode()).hexdigest()[:8]}"


def load_sensors(config: Config) -> dict[str, Entity]:
    return dict(
        _load_entity(config, spec, key, *parts)
        for spec in config.flexible
        for key, parts in _LOAD_SENSORS.items()
    )


def load_control_entities(config: Config) -> dict[str, Entity]:
    return dict(
        _load_entity(
            config, spec, key, *_LOAD_CONTROLS[key], command_topic=command_topic(config, control)
        )
        for spec in config.flexible
        for key, control in load_controls(spec).items()
    )


def _load_entity(
    config: Config, spec: Flexible, key: str, name: str, value: str, rest: Entity, **more: str
) -> tuple[str, Entity]:
    """An entity's key and declaration. It indexes the load, to keep names out of templates."""
    place = config.flexible.index(spec)
    found = value.format(f"value_json.loads[{place}]")
    value = f"{found} if value_json.get('loads', [])[{place}:] else none"
    label = f"{spec.name[0].upper()}{spec.name[1:]} {name}"
    return f"load_{plain_id(spec.name)}_{key}", entity(label, value, **rest, **more)
