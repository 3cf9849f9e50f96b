"""huawei_solar: actions that end after a duration or at a charge, and refuse too high a power."""

from functools import partial
from math import inf
from typing import ClassVar

from tests.adapters.rigs.integrations.base import IntegrationRig

LIMIT = "number.batteries_maximum_discharging_power"
RATINGS_W = {1: 2500, -1: 3500}  # to charge, and to discharge


class HuaweiRig(IntegrationRig):
    """A LUNA battery whose owner limits its discharge to 3 kW."""

    profile = "huawei"
    roles: ClassVar = {"most_discharge": LIMIT}
    signals: ClassVar = {
        "solar": "sensor.inverter_input_power",
        "grid": "-sensor.power_meter_active_power",
        "battery": "sensor.batteries_charge_discharge_power",
        "soc": "sensor.batteries_state_of_capacity",
    }

    def options(self):
        return super().options() | {"device_id": "inverter1"}

    def install(self):
        self.forced_w, self.until_s, hass = 0, -inf, self.hass
        hass.set(LIMIT, 3000.0, "W", min=0, max=RATINGS_W[-1], step=1)
        hass.set("number.batteries_maximum_charging_power", 2500, "W", min=0, max=RATINGS_W[1])
        for name, sign in (("charge", 1), ("discharge", -1)):
            hass.actions[f"huawei_solar.forcible_{name}"] = partial(self._for_minutes, sign)
            hass.actions[f"huawei_solar.forcible_{name}_soc"] = partial(self._until_soc, sign)
        hass.actions["huawei_solar.stop_forcible_charge"] = partial(self._force, 1, 0, -inf)

    def owner_state(self):
        return self.now_s < self.until_s, self.state(LIMIT)

    def battery_kw(self):
        kw = self.forced_w / 1000 if self.now_s < self.until_s else -self.net_kw
        return max(kw, -float(self.state(LIMIT)) / 1000)

    def publish(self):
        hass = self.hass
        hass.set("sensor.inverter_input_power", 1000 * self.solar_kw, "W")
        hass.set("sensor.power_meter_active_power", -1000 * self.grid_kw, "W")
        for device, share in (("battery_1", 0.5), ("batteries", 1)):
            hass.set(
                f"sensor.{device}_charge_discharge_power", 1000 * share * self.battery_kw(), "W"
            )
            hass.set(f"sensor.{device}_state_of_capacity", self.plant.soc_percent, "%")

    def _for_minutes(self, sign, device_id, power, duration):
        if not 1 <= duration <= 1440:
            return ValueError("the duration is out of range")
        return self._force(sign, power, self.now_s + 60 * duration, device_id)

    def _until_soc(self, sign, device_id, power, target_soc):
        return self._force(sign, power, inf, device_id)

    def _force(self, sign, power, until_s, device_id):
        if device_id != "inverter1" or not 0 <= power <= RATINGS_W[sign]:
            return ValueError(f"the power may be at most {RATINGS_W[sign]} W")
        self.forced_w, self.until_s = sign * power, until_s
        return None
