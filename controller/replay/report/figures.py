"""The report's numbers: for the whole span, and for each billing period."""

from datetime import datetime
from typing import Any

import numpy as np

from controller.replay.names import PolicyName
from controller.replay.study import BOUND, Study
from controller.tariff.bill import split_periods
from controller.tariff.calendar import to_date

_LABELS = {
    PolicyName.NONE: "No battery",
    PolicyName.SELF_CONSUMPTION: "Self-consumption",
    PolicyName.TIMER: "Timer",
    PolicyName.DETERMINISTIC: "Deterministic",
    PolicyName.PEAKHOLD: "Peakhold",
    BOUND: "Perfect foresight",
}
_COLOURS = {PolicyName.NONE: "unaided", PolicyName.SELF_CONSUMPTION: "simple", BOUND: "bound"}


def figures(study: Study) -> dict[str, Any]:
    scenario = study.scenario
    days, _ = scenario.tariff.calendar.locate_all(scenario.times_s)
    billed = {period.start for period in study.bill.periods}
    rows = [
        rows
        for period, rows in split_periods(scenario.tariff, days)
        if to_date(period.first_day) in billed
    ]
    policies = {name: _policy(study, name, rows) for name in _LABELS if name in study.bills}
    zone, day_one = scenario.config.site.zone, scenario.config.tariff.billing_day == 1
    return {
        "config": scenario.config,
        "demand": bool(scenario.tariff.charges),
        "tiered": scenario.tariff.tiers is not None,
        "origin": scenario.origin,
        "notes": study.notes,
        "loads": study.loads,
        "bound_gap": study.bound_gap,
        "row_minutes": scenario.row_s / 60,
        "first_day": to_date(int(days[0])),
        "last_day": to_date(int(days[-1])),
        "days": scenario.known_days,
        "periods": [
            f"{p.start:%b %Y}" if day_one else f"{p.start.day} {p.start:%b %Y}"
            for p in study.bill.periods
        ],
        "peak_rows": [_peak_row(study, part) for part in rows],
        "charges": [period.charges for period in study.bill.periods],
        "policies": list(policies.values()),
        "chosen": policies[study.policy],
        "unaided": policies[PolicyName.NONE],
        "simple": policies[PolicyName.SELF_CONSUMPTION],
        "gaps": [
            {"start": datetime.fromtimestamp(start_s, zone), "hours": (end_s - start_s) / 3600}
            for start_s, end_s in scenario.gaps
        ],
    }


def _policy(study: Study, name: str, rows: list[slice]) -> dict[str, Any]:
    bill, grid_kw = study.bills[name], study.grids_kw[name]
    if study.scenario.tariff.charges:
        peaks_kw = [max((c.demand_kw for c in p.charges), default=None) for p in bill.periods]
    else:
        peaks_kw = [max(float(np.nanmax(grid_kw[part])), 0.0) for part in rows]
    known_kw = [kw for kw in peaks_kw if kw is not None]
    return {
        "name": name,
        "label": _LABELS[name],
        "colour": _COLOURS.get(name, "battery"),
        "energy": bill.energy,
        "demand": bill.demand,
        "top_up": bill.top_up,
        "total": bill.total,
        "saving": study.saving(name),
        "share": study.share(name),
        "totals": [period.total for period in bill.periods],
        "peaks_kw": peaks_kw,
        "mean_peak_kw": sum(known_kw) / len(known_kw) if known_kw else None,
        "cycles": [study.cycles(name, part) for part in rows] if name != BOUND else None,
    }


def _peak_row(study: Study, rows: slice) -> int:
    """The row of highest import with no battery, within a demand window if there is one."""
    scenario = study.scenario
    _, cells = scenario.tariff.calendar.locate_all(scenario.times_s[rows])
    weight = sum(charge.weight[cells] for charge in scenario.tariff.charges)
    import_kw = np.nan_to_num(study.grids_kw[PolicyName.NONE][rows])
    return int(rows.start + np.argmax(import_kw * (weight if np.any(weight) else 1)))
