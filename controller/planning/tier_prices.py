"""The expected marginal price of energy under tiers.

Carrying the kWh so far as a state would multiply the planner's work. Instead each step's price
gains the derivative of the sum in tariff/tiers.py, in expectation over the cumulative kWh c:

    price(t) = Σ over s ≥ t of (Δ(s) − Δ(s + 1)) · P(c(s) > edge)

c is the metered energy plus a normal variable, fitted to what recent days would have counted under
self-consumption. Fitting the plan's own past import would be a feedback loop: a low price draws
more import, which under falling tiers keeps the price low.
"""

import numpy as np

from controller.arrays import Floats, filled
from controller.forecast.normal import share_below
from controller.forecast.series import LOAD, SOLAR, known_mean
from controller.planning.battery_model import BatteryModel
from controller.planning.inputs import PlanningInputs
from controller.planning.limits import Limits
from controller.planning.tuning import Tuning
from controller.tariff.calendar import DAY_S
from controller.tariff.tariff import Tariff

_LEAST_SPREAD_KWH = 0.5  # a floor on the standard deviation of a day's energy


def tier_prices(
    tariff: Tariff, inputs: PlanningInputs, start_s: int, steps: int, tuning: Tuning
) -> Floats:
    """What tiers add to each step's price from `start_s` on, in rows for import and export."""
    if (tiers := tariff.tiers) is None:
        return np.zeros((2, steps))
    calendar, step_s = tariff.calendar, inputs.grid_history.step_s

    def counted_kwh(grid_kw: Floats) -> Floats:
        return tiers.counted(grid_kw.clip(0), (-grid_kw).clip(0)) * step_s / 3600

    first, last = (tiers.span(calendar.locate(start_s + n * step_s)[0]) for n in (0, steps - 1))
    past = inputs.grid_history.between(calendar.instant_s(first.first_day), start_s)
    known = ~np.isnan(past.values[:, 0])
    ahead_s = np.arange(start_s, calendar.instant_s(last.end_day), step_s)
    # By day and step, each day beginning at the present time of day.
    home = inputs.history.between(start_s - tuning.tier_days * DAY_S, start_s).values
    net_kw, by_day = home[:, LOAD] - home[:, SOLAR], (tuning.tier_days, -1)
    grid_kw = _self_consuming_kw(net_kw, step_s / 3600, inputs.battery.model, inputs.limits.usual)
    day_kwh = _usual_kwh(counted_kwh(grid_kw).reshape(by_day))
    # Use net load: days of zero import would hide how close the home came to importing.
    spread_kwh = _spread_kwh(net_kw.reshape(by_day) * step_s / 3600)

    mean_kwh = np.append(counted_kwh(past.values[known, 0]), np.resize(day_kwh, len(ahead_s)))
    unknown_days = np.append(np.zeros(known.sum()), np.full(len(ahead_s), step_s / DAY_S))
    prices = np.zeros(len(mean_kwh))
    for edge in tiers.edges(*calendar.locate_all(np.append(past.times_s[known], ahead_s))):
        days = unknown_days[edge.rows].cumsum()
        # The variance of independent days, plus that of the error in their estimated mean.
        deviation_kwh = spread_kwh * np.sqrt(days + days**2 / tuning.tier_trust_days) + 1e-9
        passed = share_below((mean_kwh[edge.rows].cumsum() - edge.kwh) / deviation_kwh)
        prices[edge.rows] += (edge.weights * passed)[::-1].cumsum()[::-1]
    return np.outer([1.0, tiers.net], prices[known.sum() :][:steps])


def _self_consuming_kw(
    net_kw: Floats, hours: float, battery: BatteryModel, limits: Limits
) -> Floats:
    """Roughly the grid power with a battery that stores spare sun and covers the load."""
    room_kwh = battery.usable_kwh
    efficiency = battery.round_trip_efficiency
    grid_kw, held_kwh = net_kw.tolist(), 0.0
    for step in np.flatnonzero(np.isfinite(net_kw)).tolist():
        battery_kw = min(-grid_kw[step], limits.max_charge_kw, (room_kwh - held_kwh) / hours)
        battery_kw = max(battery_kw, -limits.max_discharge_kw, -held_kwh * efficiency / hours)
        held_kwh += hours * (battery_kw if battery_kw > 0 else battery_kw / efficiency)
        grid_kw[step] += battery_kw
    return np.maximum(grid_kw, -limits.export_limit_kw)


def _usual_kwh(days_kwh: Floats) -> Floats:
    """The mean for each step of the day."""
    usual_kwh = known_mean(days_kwh, axis=0)
    return filled(usual_kwh, np.nan_to_num(known_mean(usual_kwh, axis=0)))


def _spread_kwh(days_kwh: Floats) -> float:
    """The standard deviation of a day's sum."""
    seen_days = max(np.isfinite(days_kwh).mean(axis=1).sum(), 1.0)
    variance = (np.nansum(days_kwh - _usual_kwh(days_kwh), axis=1) ** 2).sum() / seen_days
    return max(float(np.sqrt(variance)), _LEAST_SPREAD_KWH)
