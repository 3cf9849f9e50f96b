"""A solved plan, and how it weighs moves at the true, continuous state."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from math import nan
from typing import NamedTuple

import numpy as np

from controller.arrays import Floats, Ints
from controller.forecast.chain import Chain
from controller.forecast.jumps import Futures
from controller.forecast.profiles import LEARNING_DAYS
from controller.planning.choice import Moment, Values, choose, expect, mix
from controller.planning.kernel import Levels
from controller.planning.lane import Lane, Leg
from controller.planning.plant import Plant
from controller.planning.rates import Rates
from controller.planning.schedule import Schedule
from controller.planning.timeline import Timeline
from controller.planning.tuning import Tuning
from controller.tariff.demand import Charge


class Demand(NamedTuple):
    """One charge's open interval, whose demand will be `metered_kw + per_kw × import`."""

    peak_kw: float
    metered_kw: float
    per_kw: float
    hours: float  # until it closes
    weight: float

    def allowance_kw(self, cap_kw: float) -> float:
        """The steady import that would bring the interval to a cap."""
        return (cap_kw - self.metered_kw) / self.per_kw


class Miss(NamedTuple):
    """Import that comes so late in an interval that the battery cannot make it good."""

    chance: float = 0.0
    kwh: float = 0.0


NO_MISS = Miss()


@dataclass(slots=True)
class Question:
    """The rest of one planning step."""

    step: int
    hours: float
    stored_kwh: float
    net_kw: float  # just now
    solar_kw: float
    futures: Futures
    step_net_kw: float  # expected mean over the whole step, which tells what comes next
    import_price: float
    export_price: float
    demands: Mapping[Charge, Demand]
    step_load_kw: float = nan
    miss: Miss = NO_MISS


@dataclass(frozen=True)
class Policy:
    plant: Plant
    rates: Rates
    levels: Levels
    timeline: Timeline
    chain: Chain
    lanes: tuple[Lane, ...]
    days_seen: float
    tuning: Tuning
    schedule: Schedule | None = None  # `lanes` allow for it, and `chain` leaves it out

    @property
    def steps(self) -> int:
        """How many steps of the timeline it can answer for."""
        return len(self.chain.net_kw)

    @property
    def learning(self) -> bool:
        return self.days_seen < LEARNING_DAYS

    def stakes_at(self, step: int) -> tuple[tuple[Leg, ...], Floats, Ints]:
        """Each lane's leg, all their levels of z in a row, and where each one's begin and end."""
        return _joined(tuple([lane.leg_at(step) for lane in self.lanes]))


@lru_cache(maxsize=1)
def _joined(legs: tuple[Leg, ...]) -> tuple[tuple[Leg, ...], Floats, Ints]:
    levels_kw = [leg.stake.levels_kw for leg in legs]
    return legs, np.concatenate(levels_kw), np.array([0, *accumulate(map(len, levels_kw))])


class Weighing:
    """The expected cost of moves at one moment, from then to the horizon."""

    def __init__(self, policy: Policy, question: Question) -> None:
        self._plant, self._question = policy.plant, question
        self._futures, step = question.futures.table, question.step
        self._legs, levels_kw, starts = policy.stakes_at(step)
        table = np.empty((len(levels_kw), policy.levels.size))
        level = policy.chain.level(step, question.step_net_kw, question.step_load_kw)
        first, transitions, demands = 0, policy.chain.transitions[step], []
        for lane, leg in zip(policy.lanes, self._legs, strict=True):
            end = first + len(leg.stake.levels_kw)
            mix(lane.after[step], transitions, *level, table[first:end])
            first = end
            closed = 0.0, 0.0, 0.0, question.hours, 0.0
            demands.append(tuple(question.demands[leg.charge]) if leg.charge else closed)
        tries = np.empty((4, 2 * len(levels_kw) + policy.levels.size + 8))
        self._values = Values(table, levels_kw, starts, np.array(demands), tries)
        self._moment = Moment(
            float(question.stored_kwh),
            float(question.net_kw),
            float(question.solar_kw),
            question.hours,
            float(question.import_price),
            float(question.export_price),
            policy.timeline.usual_price,
            policy.tuning.early_share,
            *policy.rates.at(question.stored_kwh / policy.plant.capacity_kwh),
            *question.miss,
            policy.tuning.spike_caution,
        )

    def best_kw(self, hours: float) -> tuple[float, float]:
        """The best move that lasts so long, and the best steady one for the mean future."""
        hours = min(hours, self._question.hours)
        return choose(self._plant, self._values, self._moment, hours, self._futures)

    def cost_kwh(self, battery_kw: float, hours: float) -> float:
        """In kWh at a usual price. Only differences between moves mean anything."""
        hours = min(hours, self._question.hours)
        cost = expect(
            self._plant, self._values, self._moment, hours, self._futures, float(battery_kw)
        )
        return cost / self._moment.scale

    def cap_kw(self, grid_kw: float) -> tuple[float | None, bool]:
        """The peak that a steady import accepts, and whether it is held to that.

        It is of the dearest open window that holds the import back, or else of the dearest.
        """
        question, loose_kw = self._question, None
        spare_kw = question.miss.kwh / question.hours + 1e-6
        for leg in self._legs:
            if leg.charge and (demand := question.demands[leg.charge]).per_kw > 0:
                demand_kw = demand.metered_kw + demand.per_kw * max(grid_kw, 0.0)
                cap_kw = max(demand_kw, demand.peak_kw, leg.stake.free_kw)
                if grid_kw + spare_kw > demand.allowance_kw(cap_kw):
                    return cap_kw, True
                loose_kw = cap_kw if loose_kw is None else loose_kw
        return loose_kw, False
