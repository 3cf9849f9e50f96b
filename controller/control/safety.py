"""The last word on a battery power, whatever the planner said."""

from math import isfinite

from controller.planning.plant import Plant


def safe_kw(
    plant: Plant,
    wanted_kw: float,
    net_kw: float,
    stored_kwh: float,
    hours: float,
    solar_kw: float = 0.0,
) -> float:
    """The nearest power that ratings, charge, permissions and grid limits allow for `hours`.

    This is written apart from the kernel's own limits, so that one mistake cannot pass both.
    """
    kept_kwh = stored_kwh * (1 - plant.self_discharge_per_hour) ** hours
    most_in_kw = min(
        plant.max_charge_kw,
        (plant.capacity_kwh - kept_kwh) / plant.charge_efficiency / hours,
        plant.max_charge_kw if plant.allow_grid_charge else -net_kw,
        plant.ac_limit_kw + solar_kw,
    )
    most_out_kw = min(
        plant.max_discharge_kw,
        (kept_kwh - plant.reserve_kwh) * plant.discharge_efficiency / hours,
        net_kw + plant.export_limit_kw if plant.allow_export else net_kw,
        plant.ac_limit_kw - solar_kw,
    )
    # A load above the import limit is met from the battery, as far as it can be.
    wanted_kw = min(wanted_kw if isfinite(wanted_kw) else 0.0, plant.import_limit_kw - net_kw)
    return max(min(wanted_kw, max(most_in_kw, 0.0)), -max(most_out_kw, 0.0))
