"""Several demand charges at once, as one value function for each.

Augmenting the state with every peak, as the paper's problem 9 would, multiplies its size. So each
charge is solved by itself, and takes the others' likely peaks as soft caps on import.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf

import numpy as np

from controller.forecast.chain import Chain
from controller.planning.battery_model import BatteryModel
from controller.planning.horizon import Horizon
from controller.planning.loads.future_sessions import FutureSessions
from controller.planning.loads.needs import LoadInputs
from controller.planning.peak_cost import NO_PEAK_COST, RemainingDemandCost, peak_state_kw
from controller.planning.tuning import Tuning
from controller.planning.value_function import PeakPeriod, ValueFunction
from controller.tariff.calendar import Period
from controller.tariff.demand import Charge, Peaks


@dataclass(frozen=True, kw_only=True)
class Decomposition:
    """Lays a tariff's charges out over a horizon. `margin_kw` is kept below a fee's step."""

    horizon: Horizon
    chain: Chain
    battery: BatteryModel
    margin_kw: float
    tuning: Tuning
    loads: tuple[LoadInputs, ...] = ()

    @cached_property
    def _future_sessions(self) -> FutureSessions:
        return FutureSessions(self.loads, self.horizon, self.chain, self.battery, self.tuning)

    def value_functions(self, peaks: Mapping[Charge, Peaks]) -> list[ValueFunction]:
        """The unsolved value functions. In each period the nth has the nth dearest charge."""
        horizon, calendar = self.horizon, self.horizon.tariff.calendar
        days = range(int(horizon.days[0]), horizon.days[-1] + 1)
        by_period = []
        for period in dict.fromkeys(map(calendar.period, days)):
            steps = horizon.steps_of(period)
            by_charge = [
                self._peak_periods(charge, period, metered)
                for charge, metered in peaks.items()
                if horizon.demand_weights[charge][steps.start : steps.stop].any()
            ]
            by_charge.sort(key=lambda periods: -sum(each.peak_cost.fees[-1] for each in periods))
            by_period.append((by_charge, [PeakPeriod(steps, None, NO_PEAK_COST)]))
            peaks = {charge: charge.closed(metered) for charge, metered in peaks.items()}
        count = max(1, *(len(by_charge) for by_charge, _ in by_period))
        padded = [[*by_charge, *[uncharged] * count] for by_charge, uncharged in by_period]
        return [
            _value_function(horizon, [each for by_charge in padded for each in by_charge[rank]])
            for rank in range(count)
        ]

    def _peak_periods(self, charge: Charge, period: Period, peaks: Peaks) -> list[PeakPeriod]:
        horizon, chain = self.horizon, self.chain
        today = max(int(horizon.days[0]), period.first_day)
        remaining = RemainingDemandCost(charge, period, peaks, today)
        spans = [period]
        if charge.top is None:
            last_day = min(period.end_day - 1, int(horizon.days[-1]))
            spans = [Period(day, day + 1) for day in range(today, last_day + 1)]
        peak_periods = []
        for span in spans:
            steps = horizon.steps_of(span)
            rows = slice(steps.start, steps.stop)
            weight = horizon.demand_weights[charge][rows]
            likely_kw = float((weight * chain.net_kw[rows].max(axis=1)).max())
            loads_kw = weight.max() * sum(load.max_kw for load in self.loads)
            most_kw = likely_kw + loads_kw + weight.max() * horizon.limits.max_charge_kw[rows].max()
            if self.loads:
                likely_kw = max(likely_kw, (weight * chain.mean_kw[rows]).max() + loads_kw)
            peak_kw = peak_state_kw(charge, peaks, max(span.first_day, today))
            cost = remaining.peak_cost(
                peak_kw=peak_kw,
                likely_kw=likely_kw,
                most_kw=most_kw,
                margin_kw=self.margin_kw,
                tuning=self.tuning,
            )
            arrivals = (
                self._future_sessions.on(charge, steps, cost.levels_kw) if self.loads else None
            )
            peak_periods.append(PeakPeriod(steps, charge, cost, arrivals))
        return peak_periods


def _value_function(horizon: Horizon, peak_periods: list[PeakPeriod]) -> ValueFunction:
    weight = np.zeros(len(horizon))
    for period in peak_periods:
        if period.charge:
            span = slice(period.steps.start, period.steps.stop)
            weight[span] = horizon.demand_weights[period.charge][span]
    return ValueFunction(
        horizon=horizon,
        peak_periods=tuple(peak_periods),
        weight=weight,
        soft_cap_kw=np.full(len(horizon), inf),
        soft_price=np.zeros(len(horizon)),
    )


def with_soft_caps(own: ValueFunction, others: list[ValueFunction], share: float) -> ValueFunction:
    """`own` with a soft cap at the others' lowest likely peak, at `share` of that peak's price."""
    cap_kw, price = np.full(len(own.weight), inf), np.zeros(len(own.weight))
    for other in others:
        for period in other.peak_periods:
            if period.charge is None or period.steps.start >= len(other.cost_to_go):
                continue
            levels_kw, fees = period.peak_cost.levels_kw, period.peak_cost.fees
            value = other.cost_to_go[period.steps.start]
            rise = np.diff(value[len(value) // 2].mean(axis=1))
            # V rises with z by the fee times the chance that the final peak stays below z.
            level = int(np.argmax([*(rise[:-1] > np.diff(fees)[:-1] / 2 + 1e-4), True]))
            per_kw = (fees[-1] - fees[level]) / (levels_kw[-1] - levels_kw[level])
            steps = np.array(period.steps)[other.weight[period.steps] > 0]
            steps = steps[levels_kw[level] / other.weight[steps] < cap_kw[steps]]
            cap_kw[steps] = levels_kw[level] / other.weight[steps]
            price[steps] = share * per_kw * other.weight[steps] * 3600 / own.horizon.step_s
    return replace(own, soft_cap_kw=cap_kw, soft_price=price)
