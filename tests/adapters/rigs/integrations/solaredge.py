"""solaredge-modbus-multi: a command lapses to the default mode, and only a slow poll shows that."""

from math import inf
from typing import ClassVar

from tests.adapters.rigs.integrations.base import IntegrationRig

COMMAND, DEFAULT = (f"select.solaredge_i1_storage_{name}_mode" for name in ("command", "default"))
CHARGE, DISCHARGE, TIMEOUT = (
    f"number.solaredge_i1_storage_{name}"
    for name in ("charge_limit", "discharge_limit", "command_timeout")
)
OWN_MODE, LIMITS, POLL_S = "Discharge to Minimize Import", {CHARGE: 11400, DISCHARGE: 11400}, 300
MODES = [
    "Solar Power Only (Off)",
    "Charge from Solar Power",
    "Charge from Solar Power and Grid",
    "Discharge to Maximize Export",
    "Maximize Self Consumption",
    OWN_MODE,
]


class SolarEdgeRig(IntegrationRig):
    """An inverter under Remote Control, polled at the default 300 s."""

    profile = "solaredge"
    roles: ClassVar = {
        "command_mode": COMMAND,
        "charge_limit": CHARGE,
        "discharge_limit": DISCHARGE,
    }
    signals: ClassVar = {
        "solar": ["sensor.solaredge_i1_dc_power", "sensor.solaredge_i1_b1_dc_power"],
        "grid": "-sensor.solaredge_i1_m1_ac_power",
        "battery": "sensor.solaredge_i1_b1_dc_power",
        "soc": "sensor.solaredge_i1_b1_state_of_energy",
    }
    capacities_kwh = (9.7,)
    disabled = ()  # entities

    def install(self):
        self.registers = {COMMAND: OWN_MODE, DEFAULT: OWN_MODE, TIMEOUT: 3600, **LIMITS}
        self.commanded_s, self.polled_s = inf, -inf

    def obey_entity(self, entity, value):
        self._lapse()
        self.registers[entity], self.polled_s = value, -inf  # a write asks for a poll
        self.commanded_s = self.now_s if entity == COMMAND else self.commanded_s

    def owner_state(self):
        self._lapse()
        return dict(self.registers)

    def battery_kw(self):
        self._lapse()
        most_kw, least_kw = self.registers[CHARGE] / 1000, -self.registers[DISCHARGE] / 1000
        own_kw = min(max(-self.net_kw, least_kw), most_kw)
        powers_kw = 0, max(own_kw, 0), most_kw, least_kw, own_kw, min(own_kw, 0)
        return powers_kw[MODES.index(self.registers[COMMAND])]

    def publish(self):
        hass, battery_w = self.hass, 1000 * self.battery_kw()
        if self.now_s - self.polled_s < POLL_S:
            return
        self.polled_s = self.now_s
        for entity, value in self.registers.items():
            if entity in self.disabled:
                hass.states.pop(entity, None)
            elif entity in (COMMAND, DEFAULT):
                hass.set(entity, value, options=MODES)
            else:
                hass.set(entity, value, "s" if entity == TIMEOUT else "W", min=0, max=86400, step=1)
        hass.set("sensor.solaredge_i1_dc_power", 1000 * self.solar_kw - battery_w, "W")
        hass.set("sensor.solaredge_i1_ac_power", 1000 * self.solar_kw - battery_w, "W")
        hass.set("sensor.solaredge_i1_m1_ac_power", -1000 * self.grid_kw, "W")
        for unit, kwh in enumerate(self.capacities_kwh, 1):
            battery, share = f"sensor.solaredge_i1_b{unit}", kwh / sum(self.capacities_kwh)
            hass.set(f"{battery}_dc_power", share * battery_w, "W")
            hass.set(f"{battery}_dc_power_inverted", -share * battery_w, "W")
            hass.set(f"{battery}_state_of_energy", self.plant.soc_percent / unit, "%")
            hass.set(f"{battery}_maximum_energy", kwh, "kWh")

    def _lapse(self):
        if self.now_s - self.commanded_s >= self.registers[TIMEOUT]:
            self.registers |= {COMMAND: self.registers[DEFAULT], **LIMITS}
            self.commanded_s = inf
