"""foxess_modbus: forced powers are the inverter's AC flow, and forcing changes the stored mode."""

from typing import ClassVar

from tests.adapters.rigs.integrations.base import IntegrationRig

MODE = "select.fox_work_mode"
CHARGE, DISCHARGE = "number.fox_force_charge_power", "number.fox_force_discharge_power"
FALLBACKS = {"Force Charge": "Back-up", "Force Discharge": "Feed-in First"}


class FoxEssRig(IntegrationRig):
    """A hybrid inverter whose owner has it in Peak Shaving, beside another solar inverter."""

    profile = "foxess"
    roles: ClassVar = {"work_mode": MODE, "charge_power": CHARGE, "discharge_power": DISCHARGE}
    solar_sensor = "sensor.fox_pv_power"
    other_solar_kw = 0.0  # the part of the home's that another inverter makes

    @property
    def signals(self):
        return {
            "load": "sensor.fox_load_power",
            "solar": [self.solar_sensor, "sensor.garage_pv_power"],
            "grid": "-sensor.fox_grid_ct",
            "battery": "-sensor.fox_invbatpower",
            "soc": "sensor.fox_battery_soc",
        }

    def install(self):
        self.stored_mode, self.forced = "Peak Shaving", None
        stored = ["Self Use", "Feed-in First", "Back-up", "Peak Shaving"]
        self.hass.set(MODE, self.stored_mode, options=[*stored, *FALLBACKS])
        for entity in (CHARGE, DISCHARGE):
            self.hass.set(entity, 6.0, "kW", min=0, max=6, step=0.001)

    def obey_entity(self, entity, value):
        if entity == MODE:
            self.forced = value if value in FALLBACKS else None
            self.stored_mode = FALLBACKS.get(value, value)
        else:
            self.hass.set(entity, value)

    def owner_state(self):
        return self.stored_mode, self.forced, self.state(CHARGE), self.state(DISCHARGE)

    def battery_kw(self):
        own_solar_kw = self.solar_kw - self.other_solar_kw
        if self.forced == "Force Charge":
            return own_solar_kw + float(self.state(CHARGE))
        if self.forced == "Force Discharge":
            return own_solar_kw - float(self.state(DISCHARGE))
        if self.stored_mode == "Back-up":
            return max(-self.net_kw, 0)
        return min(-self.net_kw, 0) if self.stored_mode == "Feed-in First" else -self.net_kw

    def publish(self):
        hass = self.hass
        hass.set(MODE, self.forced or self.stored_mode)
        hass.set("sensor.fox_load_power", self.load_kw, "kW")
        hass.set(self.solar_sensor, self.solar_kw - self.other_solar_kw, "kW")
        hass.set("sensor.garage_pv_power", self.other_solar_kw, "kW")
        hass.set("sensor.fox_grid_ct", -self.grid_kw, "kW")
        hass.set("sensor.fox_invbatpower", -self.battery_kw(), "kW")
        hass.set("sensor.fox_battery_soc", self.plant.soc_percent, "%")
