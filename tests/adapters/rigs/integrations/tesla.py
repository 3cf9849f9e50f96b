"""Tesla's cloud: an entity shows a write at once, and the truth only at the next poll."""

from math import inf
from typing import ClassVar

from tests.adapters.rigs.integrations.base import IntegrationRig

MODE, RESERVE = "select.home_operation_mode", "number.home_backup_reserve"
GRID_CHARGING = "switch.home_allow_charging_from_grid"
POLL_S = 60


class TeslaCloudRig(IntegrationRig):
    """A Powerwall whose owner has a reserve of 30 % and time-based control."""

    profile = "tesla"
    roles: ClassVar = {"operation_mode": MODE, "reserve": RESERVE, "grid_charging": GRID_CHARGING}
    signals: ClassVar = {
        "load": "sensor.home_load_power",
        "solar": "sensor.home_solar_power",
        "grid": "sensor.home_grid_power",
        "battery": "-sensor.home_battery_power",
        "soc": "sensor.home_percentage_charged",
    }
    has_no_data = False  # its charge then reads 0 %

    def install(self):
        self.settings = {MODE: "autonomous", RESERVE: 30, GRID_CHARGING: "off"}
        self.polled_s, self.reserves = -inf, []  # those that were written
        self.hass.set(MODE, "", options=["autonomous", "backup", "self_consumption"])
        self.hass.set(RESERVE, 0, "%", min=0, max=100, step=1)

    def obey_entity(self, entity, value):
        self.hass.set(entity, value)
        self.settings[entity] = value
        if entity == RESERVE:
            self.settings[entity] = 80 if 80 < value < 100 else int(value)
            self.reserves.append(self.settings[entity])

    def owner_state(self):
        return dict(self.settings)

    def battery_kw(self):
        spare_kw, soc_percent = max(-self.net_kw, 0), self.plant.soc_percent
        if self.settings[MODE] == "backup":
            return max(3.5 * (self.settings[GRID_CHARGING] == "on"), spare_kw)
        return -self.net_kw if soc_percent >= self.settings[RESERVE] + 1 else spare_kw

    def publish(self):
        powers_kw = self.load_kw, self.solar_kw, self.grid_kw, -self.battery_kw()
        for name, kw in zip(("load", "solar", "grid", "battery"), powers_kw, strict=True):
            self.hass.set(f"sensor.home_{name}_power", kw, "kW")
        percent = 0 if self.has_no_data else self.plant.soc_percent
        self.hass.set("sensor.home_percentage_charged", percent, "%")
        if self.now_s - self.polled_s >= POLL_S:
            self.polled_s = self.now_s
            for entity, value in self.settings.items():
                self.hass.set(entity, value)
