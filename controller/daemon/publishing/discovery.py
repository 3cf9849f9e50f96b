"""Home Assistant's MQTT device discovery: one message that declares every entity."""

import json
import re
from importlib.metadata import version
from math import ceil
from typing import Any

from controller.config.settings import Config
from controller.daemon.commands.service import command_topic
from controller.daemon.mqtt_connection import MqttConnection
from controller.daemon.publishing.entities import (
    POWER,
    Entity,
    entity,
    load_control_entities,
    load_sensors,
    plain_id,
)
from controller.daemon.store import Store
from controller.planning.requests import OwnerMode
from controller.tariff.tariff import Tariff

_NOTE = "discovered"
_LEAST_EXPIRY_S = 120


class Discovery:
    """Publishes that message at the start, and again whenever Home Assistant restarts."""

    def __init__(self, config: Config, tariff: Tariff, link: MqttConnection, store: Store) -> None:
        settings = config.home_assistant
        self._link, self._store, self._due = link, store, settings.enabled
        self._topic = f"{settings.discovery_prefix}/device/{device_id(config)}/config"
        self._message = discovery_message(config, tariff)
        self.topics = {f"{settings.discovery_prefix}/status"} if settings.enabled else set()

    def receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic in self.topics and payload == b"online" and not retained:
            self._due = True

    def announce(self) -> None:
        """Publish the message if due, before the state. A reconnect resends it by itself."""
        if not (self._due and self._link.connected):
            return
        self._due, entities = False, self._message["components"]
        platforms = {key: each["platform"] for key, each in entities.items()}
        earlier = self._store.note_as(dict[str, str], _NOTE) or {}
        # An entity is removed by naming it with only its platform, and then leaving it out.
        if gone := {key: {"platform": earlier[key]} for key in earlier.keys() - platforms.keys()}:
            removal = self._message | {"components": entities | gone}
            self._link.publish(self._topic, json.dumps(removal))
        self._link.retain(self._topic, json.dumps(self._message))
        if earlier != platforms:
            self._store.put_note(_NOTE, json.dumps(platforms))


def device_id(config: Config) -> str:
    """An id derived from the topic prefix, which is unique to a daemon on its broker."""
    return plain_id(config.mqtt.prefix)


def discovery_message(config: Config, tariff: Tariff) -> dict[str, Any]:
    identity, prefix, release = device_id(config), config.mqtt.prefix, version("peakhold")
    # A hung loop triggers no last will, so the sensors also expire by themselves.
    expiry = {"expire_after": max(ceil(5 * config.control.interval_s), _LEAST_EXPIRY_S)}
    entities = {key: sensor | expiry for key, sensor in _sensors(config, tariff).items()}
    if config.home_assistant.takes_commands:
        entities |= _controls(config) | load_control_entities(config)
    return {
        "device": {
            "identifiers": [identity],
            "name": "Peakhold" if prefix == "peakhold" else f"Peakhold {prefix}",
            "model": f"Battery controller ({config.inverter.adapter})",
            "sw_version": release,
        },
        "origin": {"name": "Peakhold", "sw_version": release},
        "availability_topic": f"{prefix}/status",
        "state_topic": f"{prefix}/state",
        "components": {
            key: each | {"unique_id": f"{identity}_{key}"} for key, each in entities.items()
        },
    }


def _sensors(config: Config, tariff: Tariff) -> dict[str, Entity]:
    currency = config.site.currency
    money: Entity = {"suggested_display_precision": 2, "state_class": "total"}
    if currency:
        money["unit_of_measurement"] = currency
    if re.fullmatch("[A-Z]{3}", currency):  # Home Assistant wants an ISO 4217 code
        money["device_class"] = "monetary"
    sensors = {
        "setpoint": entity("Setpoint", "value_json.battery_kw", **POWER),
        "reason": entity("Reason", "value_json.reason[:255]"),
        "planned_cap": entity("Planned cap", "value_json.cap_kw", **POWER),
        "bill": entity("Bill so far", "value_json.bill.so_far", **money),
        "projected_bill": entity("Projected bill", "value_json.bill.projected", **money),
        "savings": entity("Savings", "value_json.bill.savings", **money),
        "health": entity(
            "Health",
            "value_json.faults | join(', ') or 'ok'",
            entity_category="diagnostic",
            json_attributes_topic=f"{config.mqtt.prefix}/state",
            json_attributes_template="{{ value_json.faults | tojson }}",
        ),
    }
    # A charge is found by its index, so that its name never enters a template.
    for place, charge in enumerate(tariff.charges):
        label = f" ({charge.name})" if len(tariff.charges) > 1 else ""
        for key, name in (("peak", "Peak so far"), ("interval", "Interval demand")):
            value = f"value_json.demand[{place}].{key}_kw if value_json.demand[{place}:] else none"
            sensors[f"{key}_{place + 1}"] = entity(name + label, value, **POWER)
    return sensors | load_sensors(config)


def _controls(config: Config) -> dict[str, Entity]:
    return {
        "mode": entity(
            "Mode",
            "value_json.controls.mode",
            platform="select",
            command_topic=command_topic(config, "mode"),
            options=list(OwnerMode),
        ),
        "reserve": entity(
            "Reserve",
            "value_json.controls.reserve_percent",
            platform="number",
            command_topic=command_topic(config, "reserve"),
            min=min(config.battery.reserve_percent, 99),
            max=100,
            step=1,
            unit_of_measurement="%",
        ),
        **{
            f"{key}_until": entity(
                f"{key.title()} override ends",
                f"value_json.controls.{key}_until",
                device_class="timestamp",
            )
            for key in ("mode", "reserve")
        },
    }
