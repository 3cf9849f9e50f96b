"""mkaiser's package: a sensor repeats the commanded power, under nearly the controls' own name."""

from typing import ClassVar

from tests.adapters.rigs.integrations.base import IntegrationRig

EMS, COMMAND = "select.ems_mode", "select.battery_forced_charge_discharge"
POWER = "number.battery_forced_charge_discharge_power"
EMS_MODES = ["Self-consumption mode (default)", "Forced mode", "External EMS", "VPP"]
SIGNS = {"Stop (default)": 0, "Forced charge": 1, "Forced discharge": -1}


class SungrowRig(IntegrationRig):
    """An SH inverter whose owner has it in a virtual power plant."""

    profile = "sungrow"
    roles: ClassVar = {"ems_mode": EMS, "command": COMMAND, "power": POWER}
    signals: ClassVar = {
        "load": "sensor.load_power",
        "solar": "sensor.total_dc_power",
        "grid": "sensor.meter_active_power",
        "soc": "sensor.battery_level",
    }

    def install(self):
        self.hass.set(EMS, "VPP", options=EMS_MODES)
        self.hass.set(COMMAND, "Stop (default)", options=[*SIGNS])
        self.hass.set(POWER, 1250.0, "W", min=0, max=5000, step=100)

    def owner_state(self):
        return [self.state(entity) for entity in (EMS, COMMAND, POWER)]

    def battery_kw(self):
        forced_kw = SIGNS[self.state(COMMAND)] * float(self.state(POWER)) / 1000
        return forced_kw if self.state(EMS) == "Forced mode" else -self.net_kw

    def publish(self):
        battery_w = 1000 * self.battery_kw()
        watts = {
            "load_power": 1000 * self.load_kw,
            "total_dc_power": 1000 * self.solar_kw,
            "meter_active_power": 1000 * self.grid_kw,
            "battery_power": -battery_w,
            "battery_charging_power_signed": battery_w,
            "battery_charging_power": max(battery_w, 0),
            "battery_forced_charge_discharge_power": self.state(POWER),
            "battery_max_charge_power": 5000,
        }
        for name, value in watts.items():
            self.hass.set(f"sensor.{name}", value, "W")
        self.hass.set("sensor.battery_level", self.plant.soc_percent, "%")
