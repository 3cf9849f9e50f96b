"""Unit commitment for a flexible load: in which steps it runs, given a price for each start.

The scheduling program lets a load draw any power, so its answer may be many short runs, or hours
below the load's minimum power. Integer variables would make it too slow. Instead a small dynamic
program proposes runs, over the state (step, energy delivered, on or off):

    minimise  Σ λ·(e − x)  +  loss·max(e − free, 0)  +  start price × starts

where x is the relaxed solution in a step, e the energy given instead, and λ the reduced cost.
Energy above `free` must come through the battery. The scheduling program then costs each proposal.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np

from controller.arrays import Flags, Floats
from controller.planning.loads.needs import DONE_KWH, LEAST_RUN_S

_USABLE_SHARE = 0.5  # of the headroom under the caps that a postponed run may count on
_LEAST_LAG_H = 0.5  # lag always allowed, in hours at minimum power: a shorter rest saves no start
_LEVELS = 96  # of the energy delivered
_OVER_PRICE = 10.0  # in start prices, for each kWh that is missing or that the battery cannot hold


@dataclass(frozen=True)
class RelaxedLoad:
    """One session in the scheduling program's relaxed solution. Arrays are by step."""

    hours: Floats  # in which it may draw
    drawn_kwh: Floats
    least_kwh: Floats  # if it runs
    most_kwh: Floats
    free_kwh: Floats  # available from the grid under the caps
    reduced_cost: Floats  # the relaxed program's marginal cost per kWh
    is_running: bool
    may_be_slow: bool  # if so, its first run is not postponed, since that measures its power

    @property
    def runs(self) -> Flags:
        """The steps in which it draws at least its minimum power, and its last step."""
        draws, whole = self.drawn_kwh > DONE_KWH, self.drawn_kwh >= self.least_kwh - DONE_KWH
        is_last = np.arange(len(draws)) == np.flatnonzero(draws).max(initial=0)
        return draws & (whole | is_last)

    @property
    def most_lag_kwh(self) -> Floats:
        """How far runs may lag the relaxed solution at each step's end, and still leave a margin.

        Planned on the mean load alone, a run could be postponed until any forecast error sets a
        peak.
        """
        room_kwh = np.minimum(self.free_kwh, self.most_kwh)
        spare_kwh = _USABLE_SHARE * room_kwh - self.drawn_kwh
        least_lag_kwh = _LEAST_LAG_H * (self.least_kwh / np.maximum(self.hours, 1e-9)).max()
        return (spare_kwh.sum() - spare_kwh.cumsum()).clip(least_lag_kwh)

    @property
    def starts(self) -> float:
        """The expected number of starts, counting duty cycling in steps below the minimum power."""
        draws = self.drawn_kwh > DONE_KWH
        duty = (self.drawn_kwh / np.maximum(self.least_kwh, DONE_KWH))[draws & ~self.runs]
        cycles = 3600 * self.hours[draws & ~self.runs] * duty * (1 - duty) / LEAST_RUN_S
        return count_starts(draws, self.is_running) + float(cycles.sum())


def count_starts(runs: Flags, is_running: bool) -> int:
    return int((runs & ~np.append(is_running, runs[:-1])).sum())


def propose_runs(
    load: RelaxedLoad, start_price: float, loss_price: float, ahead_kwh: Floats, behind_kwh: Floats
) -> Flags:
    """The steps in which to run. `loss_price` is the cost of passing a kWh through the battery.

    At each step's end the load may lead the relaxed solution by `ahead_kwh`, or lag it by
    `behind_kwh`.
    """
    total_kwh, relaxed_kwh = load.drawn_kwh.sum(), load.drawn_kwh.cumsum()
    levels_kwh, over_price = _levels_kwh(total_kwh, load.most_kwh.max()), _OVER_PRICE * start_price
    choices = np.column_stack([load.least_kwh, load.drawn_kwh, load.free_kwh])
    choices = choices.clip(load.least_kwh[:, None], load.most_kwh[:, None])
    choices_kwh = np.column_stack([0 * load.hours, choices])
    choices_kwh[load.most_kwh < load.least_kwh] = 0.0

    first = int(np.argmax(load.drawn_kwh > DONE_KWH)) if load.may_be_slow else None

    def costs(step: int, delivered_kwh: Floats, after: Floats) -> tuple[Floats, Floats]:
        """By choice and level: the cost to go, excluding this step's start, and the kWh given."""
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
    """The grid of delivered energy, aligned to the cost's kinks at `total_kwh` − n·`step_kwh`."""
    grain_kwh = total_kwh / _LEVELS
    grain_kwh = step_kwh / ceil(step_kwh / grain_kwh) if step_kwh > grain_kwh else grain_kwh
    return total_kwh - grain_kwh * np.arange(ceil(total_kwh / grain_kwh), -1, -1)
