"""A software Home Assistant, for quick tests. tests/system runs the real one."""

import json
import threading
from contextlib import contextmanager, suppress

from websockets.exceptions import ConnectionClosed
from websockets.sync.server import serve

from adapters import Login
from controller.demo.broker import HOST, free_port
from tests.adapters.rigs.base import Rig

TOKEN = "sesame-token"
WORK_MODES = ["Self Use", "Back-up", "Force Charge", "Force Discharge"]


class Hass:
    """A change reaches each client before its next answer, so that no test need wait."""

    def __init__(self):
        self.port, self.phase = free_port(), "RUNNING"
        self.states, self.calls, self.events, self.answers = {}, [], [], {}
        self.logins, self.deaf, self.refresh = 0, False, lambda: None
        self.actions, self.devices = {}, {}  # an integration's handlers; each entity's device
        self.obey = self.set  # what a value for an entity does
        self.login = Login(f"http://{HOST}:{self.port}", TOKEN)

    def set(self, entity, state, unit=None, **attributes):
        before = self.states.get(entity, {}).get("a", {})
        units = {"unit_of_measurement": unit} if unit else {}
        self.states[entity] = {"s": str(state), "a": before | units | attributes}

    @contextmanager
    def serving(self):
        connections = []
        with serve(lambda each: self._talk(each, connections), HOST, self.port) as server:
            threading.Thread(target=server.serve_forever, daemon=True).start()
            yield self
        for connection in connections:
            connection.close()

    def _talk(self, connection, connections):
        def send(**message):
            connection.send(json.dumps(message))

        connections.append(connection)
        with suppress(ConnectionClosed):
            send(type="auth_required", ha_version="2025.4.4")
            self.logins += 1
            if json.loads(connection.recv())["access_token"] != TOKEN:
                send(type="auth_invalid", message="Invalid access token or password")
                return
            send(type="auth_ok")
            watch, told = None, {}
            for message in map(json.loads, connection):
                watch = message if message["type"] == "subscribe_entities" else watch
                result = self._answer(message)
                self.refresh()
                now = {e: s for e, s in self.states.items() if watch and e in watch["entity_ids"]}
                if now != told:
                    changes = {e: {"+": s} for e, s in now.items() if e in told and told[e] != s}
                    added = {e: s for e, s in now.items() if e not in told}
                    event = {"a": added, "c": changes, "r": list(told.keys() - now.keys())}
                    send(id=watch["id"], type="event", event=event)
                    told = now
                failed = isinstance(result, Exception)
                outcome = {"error": {"message": str(result)}} if failed else {"result": result}
                send(id=message["id"], type="result", success=not failed, **outcome)

    def _answer(self, message):
        kind = message["type"]
        if kind in self.answers:
            return self.answers[kind](message)
        if kind == "get_config":
            return {"state": self.phase, "time_zone": "Europe/Oslo", "currency": "NOK"}
        if kind == "fire_event":
            self.events.append(message["event_data"])
        if kind == "config/entity_registry/list":
            return [{"entity_id": e, "device_id": device} for e, device in self.devices.items()]
        if kind == "get_services":
            names = [action.split(".") for action in self.actions]
            return {domain: [s for d, s in names if d == domain] for domain, _ in names}
        if kind == "call_service":
            return self.call(f"{message['domain']}.{message['service']}", message["service_data"])
        return None

    def call(self, action, data):
        """Gives the error, if there is one."""
        self.calls.append((action, data))
        if action in self.actions:
            return self.actions[action](**data)
        if (entity := data.get("entity_id")) not in self.states or self.deaf:
            return None
        limits = self.states[entity]["a"]
        value = data.get(
            "value", data.get("option", action.partition(".")[2].removeprefix("turn_"))
        )
        if "value" in data and not limits.get("min", value) <= value <= limits.get("max", value):
            return ValueError(f"{value} is outside the valid range")
        if value not in limits.get("options", [value]):
            return ValueError(f"{value} is not a valid option")
        return self.obey(entity, value)

    def run_blueprint(self):
        """As when the heartbeats have stopped."""
        for call in self.events[-1]["release"]:
            self.call(call["action"], call["data"])


class HomeAssistantRig(Rig):
    """A FoxESS inverter behind it, with one power in kW and the other in W."""

    adapter_name = "home-assistant"

    def prepare(self):
        self.hass = hass = Hass()
        hass.set("select.work_mode", "Self Use", options=WORK_MODES)
        hass.set("number.charge", 4.0, "kW", min=0, max=4.6, step=0.001)
        hass.set("number.discharge", 4500.0, "W", min=0, max=5000, step=1)
        self.writes, hass.refresh = hass.calls, self._measure

    def options(self):
        roles = {"work_mode": "select.work_mode", "charge_power": "number.charge"}
        signals = {name: f"sensor.{name}" for name in ("load", "solar", "grid", "soc")}
        return {
            "profile": "foxess",
            "step": 1,
            "entities": roles | {"discharge_power": "number.discharge"},
            "signals": signals | {"battery": "-sensor.battery"},
        }

    def wiring(self):
        return {"home_assistant": self.hass.login}

    def serving(self):
        return self.hass.serving()

    def settle(self):
        self.hass.deaf = self.losing

    def owner_state(self):
        return {e: s["s"] for e, s in self.hass.states.items() if not e.startswith("sensor")}

    def drift(self, state):
        self.hass.set("select.work_mode", state["select.work_mode"])

    def battery_kw(self):
        settings = self.owner_state()
        return {
            "Force Charge": self.solar_kw + float(settings["number.charge"]),
            "Force Discharge": self.solar_kw - float(settings["number.discharge"]) / 1000,
            "Back-up": max(-self.net_kw, 0),
            "Self Use": -self.net_kw,
        }[settings["select.work_mode"]]

    def _measure(self):
        battery_kw, hass = self.battery_kw(), self.hass
        hass.set("sensor.load", self.load_kw, "kW")
        hass.set("sensor.solar", 1000 * self.solar_kw, "W")
        hass.set("sensor.grid", self.net_kw + battery_kw, "kW")
        hass.set("sensor.battery", -battery_kw, "kW")
        hass.set("sensor.soc", self.plant.soc_percent, "%")
