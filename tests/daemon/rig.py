"""A daemon as a real process on a real broker, with sensors that report and a way to break each."""

import json
import os
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, closing
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from controller.daemon.store import Store
from controller.demo.broker import free_port
from tests.brokers import Listener, running_broker
from tests.support import ROOT, at, command, wait_for, write_config

LAUNCHER = [sys.executable, Path(__file__).with_name("fast_daemon.py")]
EVERY_MINUTE = {"demand": [{"interval_minutes": 1, "price_per_kw": 15}]}
BATTERY = {"reserve_percent": 20, "allow_grid_charge": False}
SIGNALS = ("load", "solar", "soc", "grid")


@dataclass
class HandClock:
    time_s: float
    speed = 1.0

    def now_s(self):
        return self.time_s

    steady_s = now_s


def write_site(folder, port, max_age_s, interval_s, signals=SIGNALS, **more):
    telemetry = {
        name: {
            "topic": f"home/{name}",
            "unit": "%" if name == "soc" else "W",
            "max_age_s": max_age_s,
        }
        for name in signals
    }
    tables = {
        "mqtt": {"port": port} | more.pop("mqtt", {}),
        "telemetry": telemetry | more.pop("telemetry", {}),
        "page": {"port": 0} | more.pop("page", {}),
        "control": {"interval_s": interval_s} | more.pop("control", {}),
    }
    return write_config(folder / "site.toml", **tables, **more)


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


class Rig(ExitStack):
    """With no `start` it runs `peakhold run` itself, in real time."""

    def __init__(self, folder, start=None, speed=120, broker="", **changes):
        super().__init__()
        self.folder, self.port, self.speed = folder, free_port(), speed if start else 1
        self.values = {"load": 2000, "solar": 0, "soc": 60, "grid": 1000}
        self.environment, self.process, self._broker_settings = {}, None, broker
        self.configure(**changes)
        self._command = command("run", self.site, "--log-format", "json")
        if start:
            clock = at(start), speed, time.monotonic()
            self._command = [*LAUNCHER, self.site, *map(str, clock)]
        self.broker = self.enter_context(ExitStack())
        self.start_broker()
        self.listener = self.enter_context(Listener(self.port))
        stopping = threading.Event()
        threading.Thread(target=self._report, args=[stopping], daemon=True).start()
        self.callback(stopping.set)
        self.callback(self.kill)

    def configure(self, max_age_s=None, **changes):
        changes = {"tariff": EVERY_MINUTE, "battery": BATTERY} | changes
        ages = max_age_s or 30 * self.speed, self.speed / 20
        self.site = write_site(self.folder, self.port, *ages, **changes)

    def start_broker(self):
        self.broker.enter_context(running_broker(self.port, self.folder, self._broker_settings))

    def start(self):
        self.listener.messages.clear()
        with (self.folder / "log").open("a") as log:
            self.process = subprocess.Popen(
                self._command, stderr=log, env=os.environ | self.environment
            )
        return self

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def install_flaky_adapter(self, behaviour=""):
        package = self.folder / "plugins" / "flaky-1.dist-info"
        package.mkdir(parents=True)
        (package / "METADATA").write_text("Name: flaky\nVersion: 1\n")
        entry = "[peakhold.adapters]\nflaky = tests.daemon.flaky_adapter:Flaky\n"
        (package / "entry_points.txt").write_text(entry)
        self.write("flaky", behaviour)
        path = f"{package.parent}{os.pathsep}{ROOT}"
        self.environment |= {"PYTHONPATH": path, "FLAKY": str(self.folder / "flaky")}
        self.configure(inverter={"adapter": "flaky"})

    def write(self, name, text):
        (self.folder / "scratch").write_text(str(text))
        (self.folder / "scratch").replace(self.folder / name)

    @property
    def states(self):
        return self.listener.objects("peakhold/state")

    @property
    def setpoints(self):
        return self.listener.objects("peakhold/setpoint")

    @property
    def logged(self):
        return [json.loads(line) for line in (self.folder / "log").read_text().splitlines()]

    def warnings(self, fault):
        return [e for e in self.logged if e.get("fault") == fault and e["event"] != "recovered"]

    def until(self, condition, topic="peakhold/state"):
        """The first message from now on that meets a condition."""
        messages, seen = self.listener.messages, len(self.listener.messages)

        def found():
            nonlocal seen
            assert self.process.poll() is None, (self.folder / "log").read_text()
            fresh = messages[seen:]
            seen += len(fresh)
            objects = (json.loads(message.payload) for message in fresh if message.topic == topic)
            return next(filter(condition, objects), None)

        return wait_for(found, f"the awaited {topic}")

    def until_controlling(self):
        self.until(lambda setpoint: setpoint["mode"] != "release", "peakhold/setpoint")
        return self.until(lambda state: state["mode"] != "release")

    def until_peak(self, kw):
        return self.until(lambda s: s["demand"] and abs(s["demand"][0]["peak_kw"] - kw) < 0.002)

    def history(self):
        with closing(Store(self.folder / "state")) as store:
            return store.history()

    def assert_safe(self):
        """With no sun it may not charge, nor give more than the load and what the meter shows."""
        assert self.setpoints
        most_kw = 2 + self.values["grid"] / 1000
        for setpoint in self.setpoints:
            assert -most_kw <= setpoint["battery_kw"] <= 0, setpoint
            assert setpoint["mode"] != "charge", setpoint

    def _report(self, stopping):
        while not stopping.wait(0.03):
            for name, value in list(self.values.items()):
                self.listener.client.publish(f"home/{name}", value)
