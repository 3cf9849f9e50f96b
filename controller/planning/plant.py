"""The battery and the grid connection: what they allow, and what a power costs."""

from math import inf
from typing import NamedTuple

from controller.jit import compiled_inner


class Plant(NamedTuple):
    """An absent limit is infinite."""

    reserve_kwh: float
    capacity_kwh: float
    max_charge_kw: float
    max_discharge_kw: float
    charge_efficiency: float
    discharge_efficiency: float
    self_discharge_per_hour: float
    wear_cost_per_kwh: float
    import_limit_kw: float
    export_limit_kw: float
    grid_charge_kw: float  # the fastest charge that draws on the grid; 0 if that is forbidden
    allow_export: bool
    ac_limit_kw: float = inf  # of a hybrid inverter, which sun and battery share
    holding_cost_per_kwh_h: float = 0.0

    @property
    def allow_grid_charge(self) -> bool:
        return self.grid_charge_kw > 0


@compiled_inner
def power_range_kw(plant: Plant, net_kw: float, solar_kw: float) -> tuple[float, float]:
    """The battery powers that ratings, permissions and grid limits allow. Idle is always one."""
    outlet_kw = net_kw + (plant.export_limit_kw if plant.allow_export else 0.0)
    outlet_kw = min(outlet_kw, plant.ac_limit_kw - solar_kw)
    source_kw = max(min(plant.grid_charge_kw, plant.import_limit_kw - net_kw), -net_kw)
    source_kw = min(source_kw, plant.ac_limit_kw + solar_kw)
    return (
        -min(plant.max_discharge_kw, max(outlet_kw, 0.0)),
        min(plant.max_charge_kw, max(source_kw, 0.0)),
    )


@compiled_inner
def least_grid_kw(plant: Plant, net_kw: float, solar_kw: float) -> float:
    """Sun that would take the grid below this is curtailed, unless the battery stores it."""
    return max(-plant.export_limit_kw, net_kw + solar_kw - plant.ac_limit_kw)


@compiled_inner
def storing_kw(plant: Plant, battery_kw: float) -> float:
    """The rate at which stored energy changes."""
    if battery_kw > 0:
        return battery_kw * plant.charge_efficiency
    return battery_kw / plant.discharge_efficiency


@compiled_inner
def terminal_kw(plant: Plant, rate_kw: float) -> float:
    """The inverse of `storing_kw`."""
    if rate_kw > 0:
        return rate_kw / plant.charge_efficiency
    return rate_kw * plant.discharge_efficiency


@compiled_inner
def cost_per_hour(
    plant: Plant, grid_kw: float, battery_kw: float, import_price: float, export_price: float
) -> float:
    """Energy and wear."""
    wear = plant.wear_cost_per_kwh * max(-battery_kw, 0.0)
    return grid_kw * (import_price if grid_kw > 0 else export_price) + wear
