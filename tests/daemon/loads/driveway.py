"""The garage with plans, a working battery, and the real adapter in front of a software wallbox."""

from collections import defaultdict
from math import inf

from adapters import Context
from adapters.simulator import Simulator
from controller.control.metering.history import rows_of
from controller.daemon.store import Store
from controller.forecast.series import LOAD, SOLAR, VARIABLES
from tests.daemon.loads.garage import Garage
from tests.support import house

STEPS = {
    "unit": "A",
    "dwell_s": 60,
    "writes_per_day": 96,
    "charge": [{"topic": "box/amp", "payload": "$power"}, {"topic": "box/on", "payload": "1"}],
    "hold": [{"topic": "box/on", "payload": "0"}],
}
THREE_PHASE = {"max_kw": 11, "min_kw": 4.1, "safe_kw": 4.1, "phases": 3}


def night_rate(hours):
    return {
        "energy": [{"hours": [hours], "import_price": 0.1}, {"import_price": 0.3}],
        "demand": [],
    }


class Driveway(Garage):
    """The wallbox keeps what it was last told, and confirms nothing. The home has drawn 1 kW."""

    def __init__(self, folder, port, start="2025-07-01T22:00", car=None, soc=50, **changes):
        self._soc, self.box, self.writes = soc, {"box/amp": 6, "box/on": 0}, []
        self.battery, self.stuck_kw, self.battery_kw, self.grid_kw = None, None, 0.0, 0.0
        self.taper = lambda given_kwh: inf
        self.given_kwh, self.starts, self.grids_kw = 0.0, 0, defaultdict(list)
        past = house("2025-06-21", days=10)
        past.values[:, [LOAD, SOLAR]] = 1.0, 0.0
        (store := Store(folder / "state")).add_history(rows_of(past, VARIABLES))
        store.commit()
        store.close()
        own = {
            "signals": ("load", "soc", "grid", "battery"),
            "car": {"options": STEPS} | (car or {}),
        }
        super().__init__(folder, port, start, **own | changes)

    def until(self, clock_time):
        """Lives to the next such time of day."""
        hours, minutes = map(int, clock_time.split(":"))
        return self.live((3600 * hours + 60 * minutes - self.clock.time_s) % 86400 / 60)

    def peak_kw(self):
        """Of the whole half-hours."""
        ticks = 1800 / self.config.control.interval_s
        return max(sum(kws) / ticks for kws in self.grids_kw.values())

    def _connect(self, wiring):
        context = Context(battery=self.config.battery, initial_soc_percent=self._soc)
        self.battery = self.battery or Simulator(context)
        wiring.device.send = self.battery.send
        self._charger, *others = (charger.device for charger in wiring.chargers)
        for device in others:
            device.send = self._heat
        # The adapter is called at once, so that no test waits for its thread.
        self._adapter = adapter = self._charger._unused
        self._charger.send, self._charger.doubt = adapter.send, adapter.doubt
        self._charger.insist = lambda from_release: adapter.insist()
        wiring.link._client.publish = self._hear
        wiring.link._client.is_connected = lambda: True
        wiring.link.start = wiring.link.stop = lambda: None
        wiring.link.wait_until_connected = lambda patience_s: True
        for charger in wiring.chargers:
            charger.arm = charger.disarm = lambda: None

    def _hear(self, topic, payload, *_, **__):
        if topic in self.box:
            self.box[topic] = float(payload)
            self.writes.append((self.clock.time_s, topic, payload))

    def _set_planning(self, planning):
        pass

    def _advance(self, seconds):
        now_s, was_on = self.clock.time_s, self.car_kw > 0
        self.limit_kw = self.box["box/on"] * self.box["box/amp"] * self.config.flexible[0].kw_per_a
        super()._advance(seconds)
        self.car_kw = min(self.car_kw, self.taper(self.given_kwh))
        self.given_kwh += self.car_kw * seconds / 3600
        self.starts += self.car_kw > 0 and not was_on
        load_kw = self.home_kw + self.car_kw + self.heater_kw
        if self.stuck_kw is None:
            self.battery_kw = self.battery.advance(now_s, now_s + seconds, load_kw, 0.0).battery_kw
        else:
            self.battery_kw = self.stuck_kw
            self.battery.stored_kwh += self.stuck_kw * seconds / 3600
        self.grid_kw = load_kw + self.battery_kw
        self.grids_kw[now_s // 1800].append(max(self.grid_kw, 0.0))

    def _tick(self):
        super()._tick()
        self.daemon.session.planning.wait()

    def _payloads(self):
        noise_kw, spec = self.clock.time_s % 60 / 10_000, self.config.flexible[0]
        car_a = self.car_kw / spec.kw_per_a / self.gain
        own = {
            "home/grid": self.grid_kw + noise_kw,
            "home/battery": self.battery_kw + noise_kw / 10,
            "home/soc": self.battery.soc_percent,
            "home/l1": car_a + (self.grid_kw - self.car_kw) / 0.23,
        }
        return super()._payloads() | own | self.says
