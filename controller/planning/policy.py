"""A solved plan, and the cost of each battery power at the true, continuous state.

The paper acts on the nearest grid point's input (equation 26). This minimises afresh over the
interpolated cost to go, so neither the state nor the power is rounded.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from math import inf, nan
from typing import NamedTuple

import numpy as np

from controller.arrays import Floats, Ints
from controller.forecast.chain import Chain
from controller.forecast.intra_step import LoadScenarios
from controller.forecast.profiles import LEARNING_DAYS
from controller.planning.battery_model import BatteryModel
from controller.planning.bellman import EnergyGrid
from controller.planning.horizon import Horizon
from controller.planning.intra_step import (
    IntraStepState,
    ValueTables,
    best_power_kw,
    expected_cost,
    expected_values,
    feasible_kw,
)
from controller.planning.limits import Limits, forced_power_kw
from controller.planning.loads.schedule import Schedule
from controller.planning.power_curves import PowerCurves
from controller.planning.tuning import Tuning
from controller.planning.value_function import PeakPeriod, ValueFunction
from controller.tariff.demand import Charge


class IntervalDemand(NamedTuple):
    """One charge's open interval, whose demand will be `metered_kw + per_kw × import`."""

    peak_kw: float  # z: the demand that costs nothing more
    metered_kw: float
    per_kw: float
    hours: float  # until it closes
    weight: float

    def allowance_kw(self, cap_kw: float) -> float:
        """The steady import that would bring the interval to a cap."""
        return (cap_kw - self.metered_kw) / self.per_kw


def free_import_kw(demands: Mapping[Charge, IntervalDemand]) -> float:
    """The steady import that sets no new peak."""
    allowances_kw = (
        demand.allowance_kw(max(demand.peak_kw, charge.rule.floor_kw))
        for charge, demand in demands.items()
        if demand.per_kw > 0
    )
    return min(allowances_kw, default=inf)


class LateImport(NamedTuple):
    """Import that comes so late in an interval that the battery cannot make it good."""

    chance: float = 0.0
    kwh: float = 0.0


NO_LATE_IMPORT = LateImport()


@dataclass(slots=True, kw_only=True)
class StepState:
    """The home within one planning step, with `hours` of it left."""

    step: int
    hours: float
    limits: Limits
    stored_kwh: float
    net_kw: float  # just now
    solar_kw: float
    scenarios: LoadScenarios  # for the rest of the step
    step_net_kw: float  # expected mean over the whole step, which tells what comes next
    import_price: float
    export_price: float
    demands: Mapping[Charge, IntervalDemand]
    step_load_kw: float = nan
    late_import: LateImport = NO_LATE_IMPORT


class PeakGrids(NamedTuple):
    """Each value function's period at one step, and all their levels of z in a row."""

    periods: tuple[PeakPeriod, ...]
    levels_kw: Floats
    starts: Ints  # where each one's levels begin, and the end


@dataclass(frozen=True, kw_only=True)
class Policy:
    """The cost to go over the first days of a horizon, with all that it was solved for."""

    battery: BatteryModel
    power_curves: PowerCurves
    grid: EnergyGrid
    horizon: Horizon
    chain: Chain
    value_functions: tuple[ValueFunction, ...]
    days_seen: float
    tuning: Tuning
    schedule: Schedule | None = None  # the values allow for it, and `chain` leaves it out

    @property
    def steps(self) -> int:
        """How many steps of the horizon it can answer for."""
        return len(self.chain.net_kw)

    @property
    def learning(self) -> bool:
        return self.days_seen < LEARNING_DAYS

    def peak_grids_at(self, step: int) -> PeakGrids:
        return _joined(tuple([each.peak_period_at(step) for each in self.value_functions]))


@lru_cache(maxsize=1)
def _joined(periods: tuple[PeakPeriod, ...]) -> PeakGrids:
    levels_kw = [period.peak_cost.levels_kw for period in periods]
    starts = np.array([0, *accumulate(map(len, levels_kw))])
    return PeakGrids(periods, np.concatenate(levels_kw), starts)


class ActionValues:
    """The Q-function at one state: the expected cost of each power, from then to the horizon."""

    def __init__(self, policy: Policy, state: StepState) -> None:
        self._battery, self._state = policy.battery, state
        self._scenarios, step = state.scenarios.table, state.step
        self._periods, levels_kw, starts = policy.peak_grids_at(step)
        table = np.empty((len(levels_kw), policy.grid.size))
        x, share = policy.chain.level(step, state.step_net_kw, state.step_load_kw)
        first, transitions, demands = 0, policy.chain.transitions[step], []
        for function, period in zip(policy.value_functions, self._periods, strict=True):
            end = first + len(period.peak_cost.levels_kw)
            expected_values(function.cost_to_go[step], transitions, x, share, table[first:end])
            first = end
            closed = 0.0, 0.0, 0.0, state.hours, 0.0
            demands.append(tuple(state.demands[period.charge]) if period.charge else closed)
        candidates = np.empty((4, 2 * len(levels_kw) + policy.grid.size + 8))
        self._tables = ValueTables(table, levels_kw, starts, np.array(demands), candidates)
        most_in_kw, most_out_kw = policy.power_curves.at(
            state.stored_kwh / policy.battery.capacity_kwh
        )
        self._now = IntraStepState(
            stored_kwh=float(state.stored_kwh),
            net_kw=float(state.net_kw),
            solar_kw=float(state.solar_kw),
            hours=state.hours,
            import_price=float(state.import_price),
            export_price=float(state.export_price),
            usual_price=policy.horizon.usual_price,
            early_share=policy.tuning.early_share,
            most_in_kw=most_in_kw,
            most_out_kw=most_out_kw,
            late_chance=state.late_import.chance,
            late_kwh=state.late_import.kwh,
            spike_caution=policy.tuning.spike_caution,
        )

    def best_kw(self, hours: float) -> tuple[float, float]:
        """The best power that lasts so long, and the best steady one for the mean scenario."""
        state, hours = self._state, min(hours, self._state.hours)
        return best_power_kw(
            self._battery, state.limits, self._tables, self._now, hours, self._scenarios
        )

    def forced_kw(self) -> float:
        """The steady power that the owner's mode comes to."""
        state, now = self._state, self._now
        asked_kw = forced_power_kw(state.limits, now.net_kw, free_import_kw(state.demands))
        low_kw, high_kw = feasible_kw(
            self._battery, state.limits, now, now.stored_kwh, now.net_kw, now.hours, False
        )
        return min(max(asked_kw, low_kw), high_kw)

    def cost_kwh(self, battery_kw: float, hours: float) -> float:
        """In kWh at a usual price. Only differences between powers mean anything."""
        state, now, hours = self._state, self._now, min(hours, self._state.hours)
        cost = expected_cost(
            self._battery,
            state.limits,
            self._tables,
            now,
            hours,
            self._scenarios,
            float(battery_kw),
        )
        return cost / now.usual_price

    def cap_kw(self, grid_kw: float) -> tuple[float | None, bool]:
        """The peak that a steady import accepts, and whether it is held to that.

        It is of the dearest open window that holds the import back, or else of the dearest.
        """
        state, loose_kw = self._state, None
        spare_kw = state.late_import.kwh / state.hours + 1e-6
        for period in self._periods:
            if period.charge and (demand := state.demands[period.charge]).per_kw > 0:
                demand_kw = demand.metered_kw + demand.per_kw * max(grid_kw, 0.0)
                cap_kw = max(demand_kw, demand.peak_kw, period.peak_cost.free_kw)
                if grid_kw + spare_kw > demand.allowance_kw(cap_kw):
                    return cap_kw, True
                loose_kw = cap_kw if loose_kw is None else loose_kw
        return loose_kw, False
