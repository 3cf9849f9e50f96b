"""When the open sessions get their energy, and how that bends to the load that really comes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from controller.arrays import Flags, Floats
from controller.forecast.chain import Chain
from controller.planning.needs import DONE_KWH, LEAST_RUN_S, Claim, Need
from controller.planning.situation import Situation
from controller.planning.tuning import Tuning
from controller.tariff.demand import Charge


class Draw(NamedTuple):
    """The flexible loads together. They give way where they and the home would pass `room_kw`."""

    kw: Floats | float
    least_kw: Floats | float
    room_kw: Floats | float

    def on(self, net_kw: Floats) -> Floats:
        return net_kw + np.clip(self.room_kw - net_kw, self.least_kw, self.kw)


@dataclass(frozen=True)
class Allotment:
    """One session's energy, as curves that are straight between `times_s`."""

    need: Need
    times_s: Floats
    left_kwh: Floats  # still to be drawn
    sure_kwh: Floats  # that power and fuse leave room for, from then to the deadline
    short_kwh: float
    hurried: bool  # it has no time to spare
    obeys: bool
    max_kw: float  # that it was taken to draw
    due_s: float
    runs: Flags  # by step: whether it is to run without a stop
    start_kwh: float  # the price of a start, in kWh at the usual price

    def left_at(self, time_s: float) -> float:
        return float(np.interp(time_s, self.times_s, self.left_kwh))

    def sure_at(self, time_s: float) -> float:
        return float(np.interp(time_s, self.times_s, self.sure_kwh))


@dataclass(frozen=True)
class Schedule:
    """Arrays are by step, from the timeline's step `first`."""

    first: int
    edges_s: Floats  # from when it was made, through the end of each step
    allotments: Mapping[str, Allotment]
    loads_kw: Mapping[str, Floats]
    least_kw: Floats  # of all loads together, if they gave way as far as deadlines allow
    net_kw: Floats  # the forecast that it was made for
    battery_kw: Floats
    stored_kwh: Floats  # at each edge
    caps_kw: Mapping[Charge, Floats]
    room_kw: Floats  # for home and loads, under those caps and with the battery's planned help
    fills: Flags  # whether the loads take just what a cap or the sun leaves
    takes_sun: Flags  # whether sun is worth more to the loads than exported

    def holds(self, situation: Situation, tuning: Tuning) -> bool:
        """Whether things have gone nearly enough as it foresaw."""
        now_s, plant = situation.now_s, situation.plant
        until_s = min(self.edges_s[0] + 3600 * tuning.fresh_h, self.edges_s[-1])
        off_kwh = abs(situation.stored_kwh - np.interp(now_s, self.edges_s, self.stored_kwh))
        return (
            self.edges_s[0] <= now_s < until_s
            and not off_kwh > tuning.drift_share * plant.capacity_kwh
            and all(self._serves(c, now_s, tuning) for c in situation.claims)
        )

    def load_kw(self, name: str, steps: range) -> Floats:
        return self._over(self.loads_kw.get(name, np.empty(0)), steps)

    def loaded(self, chain: Chain, first: int) -> Chain:
        """A chain that begins at the timeline's step `first`, with the loads on top."""
        steps = range(first, first + len(chain.net_kw))
        columns = np.sum([*self.loads_kw.values()], axis=0), self.least_kw, self.room_kw
        draw = Draw(*(self._over(kw, steps)[:, None] for kw in columns))
        return replace(chain, net_kw=draw.on(chain.net_kw))

    def _serves(self, claim: Claim, now_s: float, tuning: Tuning) -> bool:
        if (allotment := self.allotments.get(claim.name)) is None:
            return not claim.is_open
        off_kwh = abs(claim.left_kwh - allotment.left_at(now_s)) - DONE_KWH
        return (
            (claim.fixed_kw is None) == allotment.obeys
            and off_kwh <= tuning.drift_share * claim.left_kwh
            and abs(claim.max_kw - allotment.max_kw) <= tuning.drift_share / 2 * allotment.max_kw
            and abs(claim.due_s - allotment.due_s) <= LEAST_RUN_S
        )

    def _over(self, values: Floats, steps: range) -> Floats:
        """Zero once the schedule has ended."""
        held = values[steps.start - self.first : steps.stop - self.first]
        return np.concatenate([held, np.zeros(len(steps) - len(held))])
