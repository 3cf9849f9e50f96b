"""Why the battery is doing what it is, in words. They come from the command, not from the wish."""

from controller.control.overrides import OwnerMode
from controller.control.signals import IDLE_KW, Reading
from controller.control.steering import Wish
from controller.planning.plant import Plant

_NEAR_KWH = 1e-3
_NEAR_KW = 1e-3
_WAITING = "waiting until the inverter can take another change"


def reason(
    asked: OwnerMode, wish: Wish | None, battery_kw: float, reading: Reading, plant: Plant
) -> str:
    """`wish` is the plan's, or None where there is no plan."""
    over_kw = reading.net_kw - plant.import_limit_kw
    if battery_kw < -IDLE_KW and over_kw + battery_kw > -_NEAR_KW:
        return "supplying the home, whose load is over the import limit"
    if asked in (OwnerMode.CHARGE, OwnerMode.FILL):
        if battery_kw > IDLE_KW:
            return "charging, as the owner asked"
        return f"not charging as the owner asked: {_why_no_charge(asked, wish, reading, plant)}"
    doing = _doing(battery_kw, reading, plant)
    if asked is OwnerMode.HOLD:
        return "holding, as the owner asked" if battery_kw > -IDLE_KW else _WAITING
    if asked is OwnerMode.SELF_CONSUME:
        return f"self-consuming, as the owner asked: {doing}"
    if wish is None:
        return f"no plan yet: {doing}"
    if wish.at_cap and not (_is_empty(reading, plant) and battery_kw <= IDLE_KW):
        return f"{doing}, keeping demand to {wish.cap_kw:.2f} kW"
    return doing


def _doing(battery_kw: float, reading: Reading, plant: Plant) -> str:
    grid_kw = reading.net_kw + battery_kw
    if battery_kw > IDLE_KW:
        return "charging from the grid for later" if grid_kw > IDLE_KW else "storing solar"
    if battery_kw < -IDLE_KW:
        return "exporting at a good price" if grid_kw < -IDLE_KW else "supplying the home"
    if grid_kw < 0:
        if plant.export_limit_kw > 0:
            return "exporting spare solar"
        return "the battery is full" if _is_full(reading, plant) else "leaving spare solar unused"
    return (
        "the battery is at its reserve"
        if _is_empty(reading, plant)
        else "waiting for a better time"
    )


def _why_no_charge(asked: OwnerMode, wish: Wish | None, reading: Reading, plant: Plant) -> str:
    if _is_full(reading, plant):
        return "the battery is full"
    if not plant.allow_grid_charge:
        return "there is no spare solar, and charging from the grid is not allowed"
    if wish and wish.at_cap:
        return "it would set a new peak, which only the mode fill may do"
    if reading.net_kw + plant.grid_charge_kw > plant.import_limit_kw:
        return "the home is too near its import limit"
    return _WAITING


def _is_full(reading: Reading, plant: Plant) -> bool:
    return plant.capacity_kwh * (1 - reading.soc_percent / 100) < _NEAR_KWH


def _is_empty(reading: Reading, plant: Plant) -> bool:
    return plant.capacity_kwh * reading.soc_percent / 100 < plant.reserve_kwh + _NEAR_KWH
