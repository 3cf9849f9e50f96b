"""The cost to go for one demand charge: the paper's F, over the augmented state (x, z, e).

The peak z builds up over a billing period, or a day. At that period's end its fee is the terminal
cost, and the next begins from no peak.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from controller.arrays import Floats, Singles
from controller.forecast.chain import Chain
from controller.planning.battery_model import BatteryModel
from controller.planning.bellman import EnergyGrid, Stages, sweep
from controller.planning.horizon import Horizon
from controller.planning.loads.future_sessions import SessionArrivals
from controller.planning.peak_cost import PeakCost
from controller.tariff.demand import Charge


@dataclass(frozen=True, eq=False)
class PeakPeriod:
    """The steps over which one peak builds up. With no `charge`, no peak counts in them."""

    steps: range
    charge: Charge | None
    peak_cost: PeakCost
    arrivals: SessionArrivals | None = None

    def pieces(self, steps: range) -> list[tuple[int, int]]:
        """Its part of some steps, cut wherever a session may begin."""
        first, end = max(self.steps.start, steps.start), min(self.steps.stop, steps.stop)
        arrivals = self.arrivals.chances if self.arrivals else ()
        cuts = [step for step in arrivals if first < step < end]
        return list(pairwise([first, *cuts, end])) if first < end else []

    def terminal_cost(self, following: Singles | Floats) -> Singles:
        """The value at its end: its fee, and then a fresh start from the lowest peak."""
        return (following[:, :1] + self.peak_cost.fees[:, None]).astype(np.float32)


@dataclass(frozen=True)
class ValueFunction:
    """One peak, carried along a horizon through its periods. Arrays are by step."""

    horizon: Horizon
    peak_periods: tuple[PeakPeriod, ...]
    weight: Floats  # demand is weight × import
    soft_cap_kw: Floats  # stands in for the other charges' peaks
    soft_price: Floats  # of each kWh above that
    cost_to_go: tuple[Singles, ...] = ()  # after each step of the first few days, by (x, z, e)

    def peak_period_at(self, step: int) -> PeakPeriod:
        return next(period for period in self.peak_periods if step in period.steps)

    def solved(
        self, battery: BatteryModel, grid: EnergyGrid, chain: Chain, keep: int
    ) -> "ValueFunction":
        """Solve the whole horizon, and keep the values of the first `keep` steps."""
        # Energy left at the end is worth what it would at least cost to put back.
        price = max(self.horizon.import_price[-len(self.horizon) // 4 :].min(), 0.0)
        stored_kwh = np.linspace(0, battery.usable_kwh, grid.size)
        leftover = np.tile(-price * stored_kwh / 2, (chain.net_kw.shape[1], 1, 1))
        final = self.peak_periods[-1].terminal_cost(leftover)
        costs = self._sweep(battery, grid, chain, range(len(self.horizon)), final, keep)
        return replace(self, cost_to_go=tuple(costs))

    def refreshed(
        self, battery: BatteryModel, grid: EnergyGrid, chain: Chain, first: int
    ) -> "ValueFunction":
        """Re-solve from step `first` for as long as a newer chain lasts, and reuse the rest."""
        steps, costs = range(first, first + len(chain.net_kw)), self.cost_to_go
        near = self._sweep(battery, grid, chain, steps, costs[steps[-1]], steps.stop)
        return replace(self, cost_to_go=(*costs[:first], *near, *costs[steps.stop :]))

    def _sweep(
        self,
        battery: BatteryModel,
        grid: EnergyGrid,
        chain: Chain,
        steps: range,
        value: Singles,
        keep: int,
    ) -> list[Singles]:
        horizon = self.horizon
        costs: list[Singles] = []
        pieces = [(period, *each) for period in self.peak_periods for each in period.pieces(steps)]
        for period, first, end in reversed(pieces):
            if end == period.steps.stop < steps.stop:
                value = period.terminal_cost(value)
            is_open = first == steps.start  # the open step is left to intra_step.py
            start = first + is_open
            span, ahead = slice(start, end), slice(start - steps.start, end - steps.start)
            stages = Stages(
                net_kw=chain.net_kw[ahead],
                solar_kw=chain.solar_kw[ahead],
                transitions=chain.transitions[ahead],
                import_price=horizon.import_price[span],
                export_price=horizon.export_price[span],
                limit_table=horizon.limit_table[span],
                target_kwh=horizon.target_kwh[span],
                shortfall_price=horizon.shortfall_price[span],
                weight=self.weight[span],
                soft_cap_kw=self.soft_cap_kw[span],
                soft_price=self.soft_price[span],
            )
            kept = max(min(end, keep) - start, 0)
            before, _ = sweep(battery, grid, stages, period.peak_cost.levels_kw, value, kept)
            value, costs[:0] = before[0], before if is_open else before[1:]
            if period.arrivals and first in period.arrivals.chances and not is_open:
                value = period.arrivals.before(first, value, chain.chances[ahead.start])
        return costs
