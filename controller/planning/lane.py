"""A lane: one peak carried along a timeline, paid and reset at the end of each leg."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from controller.arrays import Floats, Singles
from controller.forecast.chain import Chain
from controller.planning.kernel import Levels, Stages, sweep
from controller.planning.plant import Plant
from controller.planning.returns import Arrivals
from controller.planning.stakes import Stake
from controller.planning.timeline import Timeline
from controller.tariff.demand import Charge


@dataclass(frozen=True, eq=False)
class Leg:
    """The steps over which one peak builds up: a billing period, or a day."""

    steps: range
    charge: Charge | None
    stake: Stake
    arrivals: Arrivals | None = None

    def pieces(self, steps: range) -> list[tuple[int, int]]:
        """Its part of some steps, cut wherever a session may begin."""
        first, end = max(self.steps.start, steps.start), min(self.steps.stop, steps.stop)
        cuts = (
            [step for step in self.arrivals.chances if first < step < end] if self.arrivals else []
        )
        return list(pairwise([first, *cuts, end])) if first < end else []


@dataclass(frozen=True)
class Lane:
    timeline: Timeline
    legs: tuple[Leg, ...]
    weight: Floats
    soft_cap_kw: Floats  # stands in for the other lanes' peaks
    soft_price: Floats
    # By step, for the first few days: the cost of all that follows it, by (x, z, e).
    after: tuple[Singles, ...] = ()

    def leg_at(self, step: int) -> Leg:
        for leg in self.legs:
            if step in leg.steps:
                return leg
        raise IndexError(step)

    def solved(self, plant: Plant, levels: Levels, chain: Chain, keep: int) -> "Lane":
        """Solve the whole timeline, and keep the values of the first `keep` steps."""
        # Energy left at the end is worth what it would at least cost to put back.
        price = max(self.timeline.import_price[-len(self.timeline) // 4 :].min(), 0.0)
        stored_kwh = np.linspace(0, plant.capacity_kwh - plant.reserve_kwh, levels.size)
        leftover = np.tile(-price * stored_kwh / 2, (chain.net_kw.shape[1], 1, 1))
        final = _settle(self.legs[-1], leftover)
        after = self._sweep(plant, levels, chain, range(len(self.timeline)), final, keep)
        return replace(self, after=tuple(after))

    def refreshed(self, plant: Plant, levels: Levels, chain: Chain, first: int) -> "Lane":
        """Re-solve from step `first` for as long as a newer chain lasts, and reuse the rest."""
        steps = range(first, first + len(chain.net_kw))
        near = self._sweep(plant, levels, chain, steps, self.after[steps[-1]], steps.stop)
        return replace(self, after=(*self.after[:first], *near, *self.after[steps.stop :]))

    def _sweep(
        self, plant: Plant, levels: Levels, chain: Chain, steps: range, value: Singles, keep: int
    ) -> list[Singles]:
        timeline = self.timeline
        after: list[Singles] = []
        pieces = [(leg, *piece) for leg in self.legs for piece in leg.pieces(steps)]
        for leg, first, end in reversed(pieces):
            if end == leg.steps.stop < steps.stop:
                value = _settle(leg, value)
            begun = first == steps.start  # the open step is left to choice.py
            start = first + begun
            span, ahead = slice(start, end), slice(start - steps.start, end - steps.start)
            stages = Stages(
                chain.net_kw[ahead],
                chain.solar_kw[ahead],
                chain.forced_kw[ahead],
                chain.transitions[ahead],
                timeline.import_price[span],
                timeline.export_price[span],
                self.weight[span],
                self.soft_cap_kw[span],
                self.soft_price[span],
            )
            kept = max(min(end, keep) - start, 0)
            before, _ = sweep(plant, levels, stages, leg.stake.levels_kw, value, kept)
            value, after[:0] = before[0], before if begun else before[1:]
            if leg.arrivals and first in leg.arrivals.chances and not begun:
                value = leg.arrivals.before(first, value, chain.chances[ahead.start])
        return after


def _settle(leg: Leg, following: Singles | Floats) -> Singles:
    """The value at the end of a leg: its fee, then a fresh start from the lowest peak."""
    return (following[:, :1] + leg.stake.fees[:, None]).astype(np.float32)
