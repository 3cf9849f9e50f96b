"""The schedule of the open sessions, and how it adapts to the home's actual load."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from controller.arrays import Flags, Floats
from controller.forecast.chain import Chain
from controller.planning.inputs import PlanningInputs
from controller.planning.loads.needs import DONE_KWH, LEAST_RUN_S, EnergyNeed, LoadInputs
from controller.planning.tuning import Tuning
from controller.tariff.demand import Charge


class FlexibleDraw(NamedTuple):
    """The flexible loads' total power: `kw`, cut as far as `least_kw` to keep within `room_kw`.

    `room_kw` limits the sum of the home's net load and the flexible loads.
    """

    kw: Floats | float
    least_kw: Floats | float
    room_kw: Floats | float

    def on(self, net_kw: Floats) -> Floats:
        """The net load with the flexible loads added."""
        return net_kw + np.clip(self.room_kw - net_kw, self.least_kw, self.kw)

    def beside(self, later: "FlexibleDraw") -> "FlexibleDraw":
        """The sum of two draws, where `later` was computed with this one counted as load."""
        room_kw = np.minimum(self.room_kw + later.kw, later.room_kw)
        return FlexibleDraw(self.kw + later.kw, self.least_kw + later.least_kw, room_kw)


@dataclass(frozen=True)
class SessionPlan:
    """One session's planned energy, piecewise linear between `times_s`."""

    need: EnergyNeed
    times_s: Floats
    left_kwh: Floats  # still to be drawn
    sure_kwh: Floats  # deliverable from then to the deadline, within power and fuse limits
    short_kwh: float
    has_no_slack: bool  # it has no time to spare
    obeys: bool  # false if it was planned as a fixed draw that ignores its limit
    max_kw: float  # the maximum power that the plan assumed
    due_s: float
    runs: Flags  # by step: whether it is to run without a stop
    start_kwh: float  # the price of a start, in kWh at the usual price

    def left_at(self, time_s: float) -> float:
        return float(np.interp(time_s, self.times_s, self.left_kwh))

    def sure_at(self, time_s: float) -> float:
        return float(np.interp(time_s, self.times_s, self.sure_kwh))


@dataclass(frozen=True)
class Schedule:
    """The scheduling program's answer. Arrays are by step, from the horizon's step `first`."""

    first: int
    edges_s: Floats  # from when it was made, through the end of each step
    session_plans: Mapping[str, SessionPlan]
    loads_kw: Mapping[str, Floats]
    least_kw: Floats  # of all loads together, if they gave way as far as deadlines allow
    net_kw: Floats  # the forecast that it was made for
    battery_kw: Floats
    stored_kwh: Floats  # at each edge
    caps_kw: Mapping[Charge, Floats]
    room_kw: Floats  # the limit on home plus loads, given those caps and the planned discharge
    fills: Flags  # whether the loads take exactly the headroom under a cap, or the solar surplus
    takes_sun: Flags  # whether sun is worth more to the loads than exported

    def holds(self, inputs: PlanningInputs, tuning: Tuning) -> bool:
        """Whether the schedule is recent, and the battery and loads are within its tolerances."""
        now_s, battery = inputs.now_s, inputs.battery
        until_s = min(self.edges_s[0] + 3600 * tuning.fresh_h, self.edges_s[-1])
        off_kwh = abs(battery.stored_kwh - np.interp(now_s, self.edges_s, self.stored_kwh))
        return (
            self.edges_s[0] <= now_s < until_s
            and not off_kwh > tuning.drift_share * battery.model.capacity_kwh
            and all(self._serves(c, now_s, tuning) for c in inputs.loads)
        )

    def load_kw(self, name: str, steps: range) -> Floats:
        return self._over(self.loads_kw.get(name, np.empty(0)), steps)

    def loaded(self, chain: Chain, first: int) -> Chain:
        """A chain that begins at the horizon's step `first`, with the loads on top."""
        steps = range(first, first + len(chain.net_kw))
        columns = np.sum([*self.loads_kw.values()], axis=0), self.least_kw, self.room_kw
        draw = FlexibleDraw(*(self._over(kw, steps)[:, None] for kw in columns))
        return replace(chain, net_kw=draw.on(chain.net_kw))

    def _serves(self, load: LoadInputs, now_s: float, tuning: Tuning) -> bool:
        if (session_plan := self.session_plans.get(load.name)) is None:
            return not load.is_open
        off_kwh = abs(load.left_kwh - session_plan.left_at(now_s)) - DONE_KWH
        return (
            (load.fixed_kw is None) == session_plan.obeys
            and off_kwh <= tuning.drift_share * load.left_kwh
            and abs(load.max_kw - session_plan.max_kw)
            <= tuning.drift_share / 2 * session_plan.max_kw
            and abs(load.due_s - session_plan.due_s) <= LEAST_RUN_S
        )

    def _over(self, values: Floats, steps: range) -> Floats:
        """Slice a by-step array to `steps`, padded with zeros past the schedule's end."""
        held = values[steps.start - self.first : steps.stop - self.first]
        return np.concatenate([held, np.zeros(len(steps) - len(held))])
