"""Capabilities that a device and its simulation share."""

from adapters.inverter import BatterySpec, Capabilities, Control

_UNIT_KWH = 13.5
_UNIT_CHARGE_KW = 3.5  # owners report 3.3 to 3.7 kW in backup mode


def powerwall_modes(battery: BatterySpec) -> Capabilities:
    """A Powerwall under modes and reserve, with as many units as the capacity suggests."""
    units = max(round(battery.capacity_kwh / _UNIT_KWH), 1)
    return Capabilities(
        control=Control.MODES,
        grid_charge_kw=min(units * _UNIT_CHARGE_KW, battery.max_charge_kw),
        hold_stores_solar=True,
        dwell_s=120.0,
        writes_per_day=96,
        expires=False,
    )
