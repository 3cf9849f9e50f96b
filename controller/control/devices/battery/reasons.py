"""Why the battery is doing what it is, in words. They describe the command, not the setpoint."""

from controller.control.devices.battery.dispatch import Setpoint
from controller.control.signals import IDLE_KW, Reading
from controller.planning.battery_model import BatteryModel
from controller.planning.limits import CHARGE, FILL, HOLD, SELF_CONSUME, Limits

_NEAR_KWH = 1e-3
_NEAR_KW = 1e-3
_WAITING = "waiting until the inverter can take another change"


def reason(
    battery: BatteryModel,
    limits: Limits,
    reading: Reading,
    setpoint: Setpoint | None,
    battery_kw: float,
) -> str:
    """`setpoint` is None where there is no plan. `battery_kw` is what is commanded."""
    stored_kwh = battery.capacity_kwh * reading.soc_percent / 100
    is_full = stored_kwh > battery.capacity_kwh - _NEAR_KWH
    is_empty = stored_kwh < limits.reserve_kwh + _NEAR_KWH
    grid_kw = reading.net_kw + battery_kw
    if battery_kw < -IDLE_KW and grid_kw - limits.import_limit_kw > -_NEAR_KW:
        return "supplying the home, whose load is over the import limit"
    if limits.mode in (CHARGE, FILL):
        if battery_kw > IDLE_KW:
            return "charging, as the owner asked"
        why = "the battery is full" if is_full else _why_no_charge(limits, reading, setpoint)
        return f"not charging as the owner asked: {why}"
    if limits.mode == HOLD:
        return "holding, as the owner asked" if battery_kw > -IDLE_KW else _WAITING

    if battery_kw > IDLE_KW:
        doing = "charging from the grid for later" if grid_kw > IDLE_KW else "storing solar"
    elif battery_kw < -IDLE_KW:
        doing = "exporting at a good price" if grid_kw < -IDLE_KW else "supplying the home"
    elif grid_kw >= 0:
        doing = "the battery is at its reserve" if is_empty else "waiting for a better time"
    elif limits.export_limit_kw > 0:
        doing = "exporting spare solar"
    else:
        doing = "the battery is full" if is_full else "leaving spare solar unused"

    if limits.mode == SELF_CONSUME:
        return f"self-consuming, as the owner asked: {doing}"
    if setpoint is None:
        return f"no plan yet: {doing}"
    if setpoint.at_cap and not (is_empty and battery_kw <= IDLE_KW):
        return f"{doing}, keeping demand to {setpoint.cap_kw:.2f} kW"
    return doing


def _why_no_charge(limits: Limits, reading: Reading, setpoint: Setpoint | None) -> str:
    if not limits.grid_charge_kw:
        return "there is no spare solar, and charging from the grid is not allowed"
    if setpoint and setpoint.at_cap:
        return "it would set a new peak, which only the mode fill may do"
    if reading.net_kw + limits.grid_charge_kw > limits.import_limit_kw:
        return "the home is too near its import limit"
    return _WAITING
