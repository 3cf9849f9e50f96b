"""Share the headroom under the phases' fuses among loads, earliest deadline first."""

from collections.abc import Sequence
from math import inf

from controller.control.devices.loads.deadline_load import DeadlineLoad
from controller.control.signals import IDLE_KW, Reading


class Fuses:
    """The fuse headroom at one tick, as the loads claim it.

    A load that is due later is cut first, and an earlier one starts once the measured currents show
    the headroom. Counted in amperes, as if all drew on one phase, which is conservative.
    """

    def __init__(self, loads: Sequence[DeadlineLoad], reading: Reading) -> None:
        """`loads` are in the order of their deadlines."""
        self._left_kw, self._claimed_a = reading.flexible_most_kw, 0.0
        self.spare_kw = inf  # the headroom left on one phase after the loads' requests
        self._drawn_a = {
            load: max(0.0, reading.flexible_kw.get(load.spec.name, 0.0)) / load.kw_per_a
            for load in loads
            if load.spec.name in self._left_kw and not load.condition.is_over_limit
        }

    def left_kw(self, load: DeadlineLoad) -> float:
        """The power that the fuse allows a load now, after the claims so far."""
        return max(self._left_kw.get(load.spec.name, inf) - self._claimed_a * load.kw_per_a, 0.0)

    def most_kw(self, load: DeadlineLoad) -> float:
        return min(self.left_kw(load), load.max_kw)

    def reach_kw(self, load: DeadlineLoad) -> float:
        """The power that a load could draw if all loads due later were cut."""
        order = list(self._drawn_a)
        later = order[order.index(load) + 1 :] if load in order else ()
        freed_kw = sum(self._drawn_a[each] for each in later) * load.kw_per_a
        reach_kw = min(self.most_kw(load) + freed_kw, load.max_kw)
        return reach_kw if reach_kw >= load.min_kw else 0.0

    def claim(self, load: DeadlineLoad, asked_kw: float, given_kw: float) -> None:
        if load in self._drawn_a:
            wanted_kw = max(asked_kw, load.min_kw) * (asked_kw > IDLE_KW)
            if needed_kw := min(max(wanted_kw, given_kw), load.max_kw):
                spare_a = (self.left_kw(load) - needed_kw) / load.kw_per_a
                self.spare_kw = min(self.spare_kw, spare_a * load.spec.volts / 1000)
            claimed_kw = max(min(wanted_kw, self.reach_kw(load)), given_kw)
            self._claimed_a += max(claimed_kw / load.kw_per_a - self._drawn_a[load], 0.0)
