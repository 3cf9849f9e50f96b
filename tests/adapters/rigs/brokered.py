"""Devices behind a real broker: a Victron GX, and a bridge such as sunsynk."""

import json
import queue
import socket
from contextlib import contextmanager
from math import inf

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from controller.demo.broker import HOST, free_port
from tests.adapters.rigs.base import PATIENT_S, Rig
from tests.brokers import running_broker
from tests.support import wait_for

SETPOINT, LIMIT = "hub4/0/Overrides/Setpoint", "hub4/0/Overrides/MaxDischargePower"
VERSION = "platform/0/Firmware/Installed/Version"


class Peer:
    """A client that can wait for the broker to pass on all that it has sent."""

    def __init__(self, port, name, topics, receive):
        self._echo, self._echoes, self._receive = f"echo/{name}", queue.Queue(), receive
        self.client = Client(CallbackAPIVersion.VERSION2)
        self.client.on_message = self._on_message
        self.client.connect(HOST, port)
        self.client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.client.subscribe([(topic, 0) for topic in (*topics, self._echo)])
        self.client.loop_start()
        self.flush()

    def flush(self):
        self.client.publish(self._echo, "")
        self._echoes.get(timeout=PATIENT_S)

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()

    def _on_message(self, _, __, message):
        if message.topic == self._echo:
            self._echoes.put(None)
        else:
            self._receive(message.topic, message.payload.decode())


class VictronRig(Rig):
    adapter_name = "victron"
    lapses_after_s = 180

    def prepare(self):
        self.port, self.peer, self.keepalives = free_port(), None, []
        self.paths = {SETPOINT: None, LIMIT: -1, "settings/0/Settings/DynamicEss/Mode": 0}
        self.paths[VERSION] = "v3.60~12"
        self.written_s, self.told, self.beats = self.now_s, {}, 0

    def options(self):
        return {"host": HOST, "port": self.port, "portal_id": "c0ffee", "timeout_s": PATIENT_S}

    def owner_state(self):
        return dict(self.paths)

    def drift(self, state):
        self.paths, self.written_s = dict(state), self.now_s

    def battery_kw(self):
        if self.paths.get(SETPOINT) and self.now_s - self.written_s >= self.lapses_after_s:
            self.paths[SETPOINT] = None
        if self.paths[VERSION] < "v3.60" and self.now_s - self.written_s >= 5:
            self.paths[LIMIT] = -1  # by its scheduler, even with no schedule
        limit_kw = inf if self.paths[LIMIT] < 0 else self.paths[LIMIT] / 1000
        wanted_kw = (self.paths.get(SETPOINT) or 0) / 1000 - self.net_kw
        return max(wanted_kw, min(self.solar_kw / 2 - limit_kw, 0))  # half the panels are on DC

    def settle(self):
        if not self.peer:
            return
        link = self.adapter._link
        if link._client:  # let a renewal land, which the device does not answer
            link._client.publish("R/c0ffee/nothing", "", qos=1).wait_for_publish(PATIENT_S)
        self.peer.flush()
        self._notify()
        if link._client and link._complete:
            self.beats += 1
            self._tell("heartbeat", self.beats)
            with link._changed:
                heard = lambda: link._values.get("heartbeat") == self.beats  # noqa: E731
                assert link._changed.wait_for(heard, PATIENT_S)

    def _notify(self):
        battery_w = 1000 * self.battery_kw()
        grid_w = 1000 * self.net_kw + battery_w
        system = {
            "Dc/Battery/Soc": self.plant.soc_percent,
            "Dc/Battery/Power": battery_w,
            "Dc/Pv/Power": 500 * self.solar_kw,
            "Ac/PvOnGrid/L1/Power": 500 * self.solar_kw,
            "Ac/Grid/L1/Power": grid_w - 100,
            "Ac/Grid/L2/Power": 100,
            "Ac/Grid/L3/Power": None,
            "Ac/Consumption/L1/Power": 1000 * self.load_kw,
            "Ac/ActiveIn/Source": 240 if self.outage else 1,
        }
        for path, value in ({f"system/0/{k}": v for k, v in system.items()} | self.paths).items():
            if self.told.get(path, inf) != value:  # only on change
                self.told[path] = value
                self._tell(path, value)

    def _tell(self, path, value):
        self.peer.client.publish(f"N/c0ffee/{path}", json.dumps({"value": value}))

    def _receive(self, topic, payload):
        path = topic.split("/", 2)[2]
        if path == "keepalive":
            self.keepalives.append(payload)
            if not payload:
                self.told = {}
                self._notify()
                self._tell("full_publish_completed", 1)
        elif topic.startswith("W/"):
            self.writes.append((path, json.loads(payload)["value"]))
            if not self.losing:
                self.paths[path], self.written_s = self.writes[-1][1], self.now_s
                self._notify()

    @contextmanager
    def serving(self):
        with running_broker(self.port, self.folder):
            self.peer = Peer(self.port, "gx", ["W/c0ffee/#", "R/c0ffee/#"], self._receive)
            yield
            self.peer.close()
            self.peer = None
        client = self.adapter and self.adapter._link._client
        wait_for(lambda: not (client and client.is_connected()), "the adapter notice")


def _messages(work, power):
    def message(name, payload):
        return {
            "topic": f"set/{name}",
            "payload": payload,
            "state_topic": f"state/{name}",
            "stored": False,
        }

    return [message("power", power), message("work", work)]


class BridgeRig(Rig):
    """Its power setting is in units of 10 W, positive when discharging, and stays for ever."""

    adapter_name = "mqtt"

    def prepare(self):
        self.port, self.peer, self.daemon, self.listeners = free_port(), None, None, {}
        self.settings = {"work": "Load first", "power": "0"}

    def options(self):
        forced = _messages("Forced", "$power")
        modes = {"charge": forced, "discharge": forced, "hold": forced}
        return {"scale": 100, "sign": -1, **modes, "release": _messages("Load first", 0)}

    def wiring(self):
        return {
            "publish": lambda topic, payload: self.daemon.client.publish(topic, payload),
            "subscribe": self.listeners.__setitem__,
            "broker_connected": lambda: self.daemon is not None,
        }

    def owner_state(self):
        return dict(self.settings)

    def battery_kw(self):
        forced = self.settings["work"] == "Forced"
        return -int(self.settings["power"]) / 100 if forced else -self.net_kw

    def settle(self):
        if self.daemon:
            self.daemon.flush()
            self.peer.flush()
            for name, value in self.settings.items():
                self.peer.client.publish(f"state/{name}", value)
            self.peer.flush()
            self.daemon.flush()

    def _receive(self, topic, payload):
        self.writes.append((topic, payload))
        if not self.losing:
            self.settings[topic.removeprefix("set/")] = payload

    def _hear(self, topic, payload):
        self.listeners.get(topic, lambda _: None)(payload)

    @contextmanager
    def serving(self):
        with running_broker(self.port, self.folder):
            self.peer = Peer(self.port, "bridge", ["set/#"], self._receive)
            self.daemon = Peer(self.port, "daemon", ["state/#"], self._hear)
            yield
            self.peer.close()
            self.daemon.close()
            self.daemon = None
