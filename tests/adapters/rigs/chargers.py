"""Chargers that behave as their integrations' sources say, each with its adapter."""

import json
from contextlib import ExitStack
from math import inf

from adapters import Command, Context, DeviceError
from adapters.inverter import VolatileMemory
from adapters.loads import ROUTES
from tests.adapters.rigs.evcc import EvccRig
from tests.adapters.rigs.hass import Hass

MAXIMUM, CONTROL = "number.charger_maximum_current", "switch.charger_charge_control"


class ChargerRig(ExitStack):
    """A route to a load, on a hand-wound clock. A subclass is the device."""

    def __init__(self, route, rating):
        super().__init__()
        self.route, self.rating, self.memory = route, rating, VolatileMemory()
        self.now_s, self.faults, self.wiring = 86400.0, [], {}

    def start(self, options=None):
        """A new adapter with the old one's memory. The old one is not closed, as in a crash."""
        self.options = options or self.options
        context = Context(
            battery=self.rating,
            options=self.options,
            memory=self.memory,
            now_s=lambda: self.now_s,
            **self.wiring,
        )
        self.adapter = ROUTES[self.route](context, self.rating)
        self.callback(self.adapter.close)

    def keep(self, mode, amps=0, seconds=70, tick_s=10):
        for _ in range(seconds // tick_s):
            try:
                self.adapter.send(
                    Command(mode, amps * self.rating.kw_per_a, self.now_s + 30, "test")
                )
            except DeviceError as error:
                self.faults.append(str(error))
            self.now_s += tick_s


class OcppCharger:
    """Its maximum is in flash, a remote stop leaves it in Finishing, and a refusal is silent."""

    def __init__(self):
        self.maximum_a, self.session_a, self.flash_writes, self.remote_starts = 32.0, inf, 0, 0
        self.plugged, self.transaction, self._last_transaction = False, 0, 1700000000

    @property
    def amps(self):
        return min(self.maximum_a, self.session_a) if self.transaction else 0

    @property
    def status(self):
        if not self.transaction:
            return "Finishing" if self.plugged else "Available"
        return "Charging" if self.amps else "SuspendedEVSE"

    def plug_in(self):
        self._last_transaction += 1
        self.plugged, self.transaction, self.session_a = True, self._last_transaction, inf

    def unplug(self):
        self.plugged, self.transaction = False, 0

    def set_maximum(self, amps):
        self.maximum_a, self.flash_writes = amps, self.flash_writes + 1

    def switch(self, state):
        self.remote_starts += state == "on"
        self.transaction *= state == "on"

    def set_charge_rate(self, devid=None, conn_id=0, limit_amps=None, custom_profile=None):
        if custom_profile is None:
            self.set_maximum(limit_amps)
            return
        profile = json.loads(custom_profile)
        schedule = profile["chargingSchedule"]
        kind = profile["chargingProfilePurpose"], schedule["chargingRateUnit"], conn_id
        if kind == ("TxProfile", "A", 1) and profile["transactionId"] == self.transaction:
            (period,) = schedule["chargingSchedulePeriod"]
            self.session_a = period["limit"]


class OcppRig(ChargerRig):
    """That charger behind the ocpp integration's entities, in the software Home Assistant."""

    def __init__(self, options, rating):
        super().__init__("home-assistant", rating)
        self.charger, self.hass = OcppCharger(), Hass()
        self.hass.refresh, self.hass.obey = self._publish, self._obey
        self.hass.actions["ocpp.set_charge_rate"] = self.charger.set_charge_rate
        self.wiring = {"home_assistant": self.enter_context(self.hass.serving()).login}
        self.start(options)

    def _obey(self, entity, value):
        (self.charger.set_maximum if entity == MAXIMUM else self.charger.switch)(value)

    def _publish(self):
        charger, hass = self.charger, self.hass
        hass.set(MAXIMUM, charger.maximum_a, "A", min=0, max=32, step=1)
        hass.set(CONTROL, "on" if charger.transaction else "off")
        hass.set("sensor.charger_status_connector", charger.status)
        hass.set("sensor.charger_transaction_id", charger.transaction)
        hass.set("sensor.charger_power_active_import", 0.23 * charger.amps, "kW")
        hass.set("sensor.meter_current_l1", charger.amps, "A")
        hass.set("sensor.car_battery", 60, "%")


class LoadpointRig(ChargerRig):
    """evcc's second loadpoint. It stores its settings, and refuses a current below its least."""

    def __init__(self, rating):
        super().__init__("evcc", rating)
        self.port, self.requests, self.canned = 0, [], None
        self.own = {"mode": "pv", "minCurrent": 7, "maxCurrent": 13.5, "connected": True}
        self.own |= {"chargePower": 4100, "vehicleSoc": 0}
        self.enter_context(EvccRig.serving(self))
        self.start({"host": "127.0.0.1", "port": self.port, "loadpoint": 2, "topic": "evcc"})

    @property
    def settings(self):
        return self.own["mode"], self.own["maxCurrent"]

    def answer(self, method, path):
        if method == "GET":
            state = {"loadpoints": [{}, self.own], "grid": {"currents": [3, 17.5, 4]}}
            return 200, json.dumps(state).encode()
        key, value = path.removeprefix("/api/loadpoints/2/").split("/")
        if key == "maxcurrent" and float(value) < self.own["minCurrent"]:
            return 400, b"{}"
        self.own |= {"mode": value} if key == "mode" else {"maxCurrent": float(value)}
        return 200, json.dumps(value).encode()

    def hear(self, messages):
        for topic, payload in messages.items():
            self.answer(
                "POST", f"/api/{topic.split('/', 1)[1].lower().removesuffix('set')}{payload}"
            )
