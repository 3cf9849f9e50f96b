"""Unit commitment for a flexible load: in which steps it runs, given a price for each start.

The scheduling program lets a load draw any power, so its answer may be many short runs, or hours
under the load's least power. Whole-number variables would make it too slow. Instead a small dynamic
program proposes runs, over the state (step, energy delivered, on or off):

    least  Σ λ·(e − x)  +  loss·max(e − free, 0)  +  start price × starts

where x is the relaxed answer in a step, e the energy given instead, and λ the reduced cost. What
passes `free` must come through the battery. The scheduling program then costs each proposal.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np

from controller.arrays import Flags, Floats
from controller.planning.loads.needs import DONE_KWH, LEAST_RUN_S

_USABLE_SHARE = 0.5  # of the room that is left under the caps, for a run that is put off
_LEAST_LAG_H = 0.5  # at the least power. With less, a rest would be too short to save a start
_LEVELS = 96  # of the energy delivered
_OVER_PRICE = 10.0  # in start prices, for each kWh that is missing or that the battery cannot hold


@dataclass(frozen=True)
class RelaxedLoad:
    """One session as the scheduling program left it. Arrays are by step, and energies in kWh."""

    hours: Floats  # in which it may draw
    drawn_kwh: Floats
    least_kwh: Floats  # if it runs
    most_kwh: Floats
    free_kwh: Floats  # that the grid could give it, under the caps
    reduced_cost: Floats  # of a kWh more
    is_running: bool
    may_be_slow: bool  # so its first run is not put off: that shows what it takes

    @property
    def runs(self) -> Flags:
        """The steps in which it draws all through, or in which a run ends."""
        draws, whole = self.drawn_kwh > DONE_KWH, self.drawn_kwh >= self.least_kwh - DONE_KWH
        is_last = np.arange(len(draws)) == np.flatnonzero(draws).max(initial=0)
        return draws & (whole | is_last)

    @property
    def most_lag_kwh(self) -> Floats:
        """How far runs may fall behind by each step's end, and still have time in hand.

        On the mean load alone, a run could be put off until any surprise sets a peak.
        """
        room_kwh = np.minimum(self.free_kwh, self.most_kwh)
        spare_kwh = _USABLE_SHARE * room_kwh - self.drawn_kwh
        least_lag_kwh = _LEAST_LAG_H * (self.least_kwh / np.maximum(self.hours, 1e-9)).max()
        return (spare_kwh.sum() - spare_kwh.cumsum()).clip(least_lag_kwh)

    @property
    def starts(self) -> float:
        """A step under the least power is run on and off, at a duty cycle."""
        draws = self.drawn_kwh > DONE_KWH
        duty = (self.drawn_kwh / np.maximum(self.least_kwh, DONE_KWH))[draws & ~self.runs]
        cycles = 3600 * self.hours[draws & ~self.runs] * duty * (1 - duty) / LEAST_RUN_S
        return count_starts(draws, self.is_running) + float(cycles.sum())


def count_starts(runs: Flags, is_running: bool) -> int:
    return int((runs & ~np.append(is_running, runs[:-1])).sum())


def propose_runs(
    load: RelaxedLoad, start_price: float, loss_price: float, ahead_kwh: Floats, behind_kwh: Floats
) -> Flags:
    """The steps in which to run. `loss_price` is that of a kWh through the battery.

    By each step's end the load may be `ahead_kwh` or `behind_kwh` of the relaxed answer.
    """
    total_kwh, relaxed_kwh = load.drawn_kwh.sum(), load.drawn_kwh.cumsum()
    levels_kwh, over_price = _levels_kwh(total_kwh, load.most_kwh.max()), _OVER_PRICE * start_price
    choices = np.column_stack([load.least_kwh, load.drawn_kwh, load.free_kwh])
    choices = choices.clip(load.least_kwh[:, None], load.most_kwh[:, None])
    choices_kwh = np.column_stack([0 * load.hours, choices])
    choices_kwh[load.most_kwh < load.least_kwh] = 0.0

    first = int(np.argmax(load.drawn_kwh > DONE_KWH)) if load.may_be_slow else None

    def costs(step: int, delivered_kwh: Floats, after: Floats) -> tuple[Floats, Floats]:
        """By choice and by level: the cost from here but for a start, and the energy given."""
        given_kwh = np.minimum(choices_kwh[step, :, None], total_kwh - delivered_kwh)
        then_kwh = delivered_kwh + given_kwh
        cost = load.reduced_cost[step] * given_kwh
        cost += loss_price * np.maximum(given_kwh - load.free_kwh[step], 0)
        cost[0] += np.interp(then_kwh[0], levels_kwh, after[0]) + over_price * (step == first)
        cost[1:] += np.interp(then_kwh[1:], levels_kwh, after[1])
        return cost, given_kwh

    # values[step] is the cost after that step, by whether it ran and by the energy delivered.
    off_course_kwh = levels_kwh - relaxed_kwh[:, None]
    over_kwh = np.maximum(
        off_course_kwh - ahead_kwh[:, None], -off_course_kwh - behind_kwh[:, None]
    )
    values = np.repeat(over_price * over_kwh.clip(0)[:, None], 2, axis=1)
    values[-1] = len(relaxed_kwh) * over_price * (total_kwh - levels_kwh)
    for step in range(len(values) - 1, 0, -1):
        cost, _ = costs(step, levels_kwh, values[step])
        running = cost[1:].min(axis=0)
        values[step - 1, 0] += np.minimum(cost[0], running + start_price)
        values[step - 1, 1] += np.minimum(cost[0], running)

    runs, delivered_kwh, is_on = np.zeros(len(values), bool), np.zeros(1), load.is_running
    for step in range(len(values)):
        cost, given_kwh = costs(step, delivered_kwh, values[step])
        cost[1:] += start_price * (not is_on)
        best_kwh = given_kwh[cost.argmin()]
        runs[step] = is_on = bool(best_kwh[0] > DONE_KWH)
        delivered_kwh = delivered_kwh + best_kwh
    return runs


def _levels_kwh(total_kwh: float, step_kwh: float) -> Floats:
    """Whole steps at full power from the end fall on levels, since the cost has its kinks there."""
    grain_kwh = total_kwh / _LEVELS
    grain_kwh = step_kwh / ceil(step_kwh / grain_kwh) if step_kwh > grain_kwh else grain_kwh
    return total_kwh - grain_kwh * np.arange(ceil(total_kwh / grain_kwh), -1, -1)
