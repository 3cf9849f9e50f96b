"""The daemon on a hand-wound clock, in a home with a car. It makes no plans, so it is quick."""

import json
from contextlib import ExitStack, contextmanager
from math import inf

from adapters import Mode
from controller.config import Config
from controller.daemon.faults import Faults
from controller.daemon.publishing.mqtt_messages import state_message
from controller.daemon.service import Daemon
from controller.daemon.store.manager import managed_store
from tests.daemon.rig import HandClock
from tests.support import at, tables

CRASHES = ("control", "publishing", "journal", "planner", "outlook", "jobs", "bill")
POWER = {"topic": "car/power", "unit": "kW"}
CAR = {
    "name": "car",
    "max_kw": 7.4,
    "min_kw": 1.4,
    "safe_kw": 2.3,
    "energy_kwh": 10,
    "ready_by": "07:00",
    "telemetry": {"power": POWER, "plugged": {"topic": "car/plugged"}},
}


def car_config(port=1, car=None, heater=None, signals=("load", "soc", "grid"), **changes):
    """A key of `car` that is None is left out."""
    telemetry = {n: {"topic": f"home/{n}", "unit": "%" if n == "soc" else "kW"} for n in signals}
    own = {"mqtt": {"port": port}, "page": {"enabled": False}, "control": {"interval_s": 20}}
    spec = {key: value for key, value in (CAR | (car or {})).items() if value is not None}
    loads = {"flexible": [spec, heater] if heater else [spec]}
    return Config.model_validate(tables(**own | changes, telemetry=telemetry) | loads)


class Garage(ExitStack):
    """The battery stays idle. `says` replaces a topic's payload, and None silences it."""

    def __init__(self, folder, port, start="2025-07-01T22:00", **changes):
        super().__init__()
        self.folder, self.config = folder, car_config(port, **changes)
        self.clock, self.says = HandClock(at(start)), {}
        self.plugged, self.home_kw, self.car_kw, self.hidden = True, 1.0, 0.0, False
        self.takes_kw, self.forced_kw, self.limit_kw, self.commands = inf, None, 0.0, []
        self.gain, self.heater_kw = 1.0, 0.0
        self.start()

    def start(self):
        self.faults = Faults()
        self.store_manager = self.enter_context(managed_store(self.folder / "state", self.faults))
        self.daemon = Daemon(self.config, self.clock, self.store_manager, self.faults)
        self._connect(self.daemon._wiring)
        self.daemon.start(ticking=False)
        self.callback(self.daemon.stop)
        self.daemon.tick()
        self._set_planning(self.daemon.session.planning)

    @contextmanager
    def stopped(self):
        self.close()
        yield
        self.start()

    def ask(self, key, payload, retained=False):
        self.daemon.receive(f"peakhold/loads/car/{key}/set", str(payload).encode(), retained)
        return self.live(1)

    def live(self, minutes):
        """Gives the car's part of the state."""
        tick_s = self.config.control.interval_s
        for _ in range(round(60 * minutes / tick_s)):
            self._advance(tick_s)
            for topic, payload in self._payloads().items():
                if payload is not None:
                    self.daemon.receive(topic, str(payload).encode(), False)
            self.clock.time_s += tick_s
            self._tick()
        return self.state["loads"][0]

    @property
    def state(self):
        return json.loads(state_message(self.daemon.snapshot))

    def _connect(self, wiring):
        for charger, obey in zip(wiring.chargers, (self._obey, self._heat), strict=False):
            charger.device.send = obey

    def _set_planning(self, planning):
        planning.advance = lambda reading, feeds: None

    def _advance(self, seconds):
        drawn_kw = min(self.gain * self.limit_kw, self.takes_kw) if self.plugged else 0.0
        self.car_kw = drawn_kw if self.forced_kw is None else self.forced_kw

    def _tick(self):
        self.daemon.tick()
        assert not [name for name in self.faults.active if name.endswith(CRASHES)]

    def _payloads(self):
        home_kw = self.home_kw + self.clock.time_s % 60 / 10_000  # or it would seem stuck
        whole_kw = home_kw + self.car_kw + self.heater_kw
        return {
            "home/load": home_kw if self.hidden else whole_kw,
            "home/grid": whole_kw,
            "home/soc": 0,
            "home/l1": (self.home_kw + self.car_kw + self.heater_kw) / 0.23,
            "heater/power": self.heater_kw,
            "car/power": self.car_kw,
            "car/plugged": "on" if self.plugged else "off",
        } | self.says

    def _obey(self, command):
        self.commands.append(command)
        releases = command.mode is Mode.RELEASE
        self.limit_kw = self.config.flexible[0].released_kw if releases else command.battery_kw

    def _heat(self, command):
        releases = command.mode is Mode.RELEASE
        self.heater_kw = self.config.flexible[1].released_kw if releases else command.battery_kw
