"""The energy of each flow that the files give, or that follows exactly from what they give."""

import numpy as np

from controller.arrays import Floats
from controller.recordings.columns import TOTAL_ROLES, ColumnRole
from controller.recordings.flows.balance import PowerBalance
from controller.recordings.power.aggregation import MeasuredFlow
from controller.recordings.power.resampling import TimeGrid


def totals_kwh(
    flows: list[MeasuredFlow], balance: PowerBalance, steps: TimeGrid
) -> tuple[dict[str, float], list[str]]:
    """Totals by names like `load_kwh`, and notes on overlaps. Grid gives import and export."""
    energies_kwh: dict[ColumnRole, list[tuple[MeasuredFlow, Floats]]] = {}
    for flow in sorted(flows, key=lambda flow: flow.role == ColumnRole.GRID):
        parts = {flow.role: flow.energy_kwh}
        if flow.role == ColumnRole.GRID:
            sent = flow.negative_kwh(steps)
            parts = {ColumnRole.IMPORT: flow.energy_kwh + sent, ColumnRole.EXPORT: sent}
        for role, energy_kwh in parts.items():
            energies_kwh.setdefault(role, []).append((flow, energy_kwh))
    totals, notes = {}, []
    for role, ((first, energy_kwh), *later) in energies_kwh.items():
        known = ~np.isnan(first.mean)
        for flow, more in later:
            if (known & ~np.isnan(flow.mean)).any():
                notes.append(f"Where {flow.path} overlaps {first.path}, the latter is used.")
            energy_kwh = np.where(~known & ~np.isnan(flow.mean), more, energy_kwh)
            known = known | ~np.isnan(flow.mean)
        if role in TOTAL_ROLES:
            totals[f"{role}h"] = float(energy_kwh.sum())
    net_kw, solar_kw = balance.home_net, balance.solar
    derived = balance.load is None and balance.measures_export
    if derived and net_kw is not None and solar_kw is not None:
        totals["load_kwh"] = float(np.nansum(net_kw + solar_kw)) * steps.step_s / 3600
    return totals, notes
