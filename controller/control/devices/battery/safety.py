"""The last check on a battery power, whatever the planner said."""

from math import isfinite

from controller.control.signals import Reading
from controller.planning.battery_model import BatteryModel
from controller.planning.limits import Limits


def safe_kw(
    battery: BatteryModel, limits: Limits, reading: Reading, wanted_kw: float, hours: float
) -> float:
    """The nearest power that ratings, charge, permissions and grid limits allow for `hours`.

    This is written apart from the kernel's own limits, so that one mistake cannot pass both.
    """
    net_kw, solar_kw = reading.net_kw, reading.solar_kw
    stored_kwh = battery.capacity_kwh * reading.soc_percent / 100
    kept_kwh = stored_kwh * (1 - battery.self_discharge_per_hour) ** hours
    most_in_kw = min(
        limits.max_charge_kw,
        (battery.capacity_kwh - kept_kwh) / battery.charge_efficiency / hours,
        limits.max_charge_kw if limits.grid_charge_kw else -net_kw,
        limits.ac_limit_kw + solar_kw,
    )
    most_out_kw = min(
        limits.max_discharge_kw,
        (kept_kwh - limits.reserve_kwh) * battery.discharge_efficiency / hours,
        net_kw + limits.battery_export_kw,
        limits.ac_limit_kw - solar_kw,
    )
    # A load above the import limit is met from the battery, as far as it can be.
    import_limit_kw = min(limits.import_limit_kw, reading.import_limit_kw)
    wanted_kw = min(wanted_kw if isfinite(wanted_kw) else 0.0, import_limit_kw - net_kw)
    return max(min(wanted_kw, max(most_in_kw, 0.0)), -max(most_out_kw, 0.0))
