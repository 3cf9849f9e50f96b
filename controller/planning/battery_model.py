"""The battery's dynamics and the cost of a power: Jones and Peet's equations 30 and 31.

    e' = α · (e + η(u) · u · Δt)        η(u) is η_c when charging, and 1 / η_d when discharging
    grid = load − solar + u

The paper has one η for both directions, under which a round trip would lose nothing.
"""

from typing import NamedTuple, Self

from controller.config.settings import Battery
from controller.jit import compiled_inner


class BatteryModel(NamedTuple):
    """What does not vary in time. `Limits` has the rest."""

    min_kwh: float  # the configured reserve, and so the lowest energy that is planned on
    capacity_kwh: float
    rated_kw: float  # of discharge, as a scale for costs that only settle ties
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    self_discharge_per_hour: float = 0.0  # 1 − α, for an hour
    wear_cost_per_kwh: float = 0.0  # delivered
    holding_cost_per_kwh_h: float = 0.0  # which settles ties

    @classmethod
    def configured(cls, battery: Battery) -> Self:
        return cls(
            min_kwh=battery.reserve_kwh,
            capacity_kwh=battery.capacity_kwh,
            rated_kw=battery.max_discharge_kw,
            charge_efficiency=battery.charge_efficiency,
            discharge_efficiency=battery.discharge_efficiency,
            self_discharge_per_hour=battery.self_discharge_per_hour,
            wear_cost_per_kwh=battery.wear_cost_per_kwh,
        )

    @property
    def usable_kwh(self) -> float:
        return self.capacity_kwh - self.min_kwh

    @property
    def round_trip_efficiency(self) -> float:
        return self.charge_efficiency * self.discharge_efficiency


@compiled_inner
def storing_kw(battery: BatteryModel, battery_kw: float) -> float:
    """η(u) · u: the rate at which stored energy changes."""
    if battery_kw > 0:
        return battery_kw * battery.charge_efficiency
    return battery_kw / battery.discharge_efficiency


@compiled_inner
def terminal_kw(battery: BatteryModel, rate_kw: float) -> float:
    """The inverse of `storing_kw`: the power at the battery's AC terminals."""
    if rate_kw > 0:
        return rate_kw / battery.charge_efficiency
    return rate_kw * battery.discharge_efficiency


@compiled_inner
def cost_per_hour(
    battery: BatteryModel,
    grid_kw: float,
    battery_kw: float,
    import_price: float,
    export_price: float,
) -> float:
    """The stage cost: the paper's energy cost J_E, with a price for export and for wear."""
    wear = battery.wear_cost_per_kwh * max(-battery_kw, 0.0)
    return grid_kw * (import_price if grid_kw > 0 else export_price) + wear
