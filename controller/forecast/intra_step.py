"""How a home's net load moves within a planning step, learnt online.

A step is cut into slices of at least a minute, and a stretch is a run of slices within one step.
Stretches are binned by their length, the net load just before them, and whether that had jumped.
Each bin keeps the change in mean load and the unavoidable import, which is the part beyond the
battery's power. Similar outcomes are merged, which leaves a few likely scenarios and a few rare
ones.
"""

from collections.abc import Callable
from math import ceil, exp, isnan, log2, nan, prod
from typing import NamedTuple

import numpy as np

from controller.arrays import Floats
from controller.jit import compiled, compiled_inner
from controller.tariff.calendar import DAY_S

_SLICE_S = 60.0
_SETTLED_S = 600.0  # time constant of the smoothed load, against which a jump is detected
_HALF_LIFE_S = 30 * DAY_S
_LENGTHS = 13  # from one slice to sixty, each √2 times the last
_LEVELS_KW = (-2.0, -0.5, 0.5, 1.0, 1.75, 2.75, 4.0, 6.0, 8.5, 12.0)
_JUMP_KW = 0.6
_CHANGES_KW = (-1.5, -0.4, -0.1, 0.1, 0.4, 1.2)
_UNAVOIDABLE_KW = (0.02, 0.07, 0.15, 0.3, 0.6, 1.2, 2.4)
_GUESSES = 3
_GUESSED_RISE = 0.2  # prior count of stretches in which the load exceeds the battery's power
# By length, level, trend and outcome: the count, Σ change in the mean, and Σ unavoidable import.
_STRETCHES = (_LENGTHS, len(_LEVELS_KW) + 1, 3, len(_CHANGES_KW) + len(_UNAVOIDABLE_KW) + 1, 3)


class LoadScenarios(NamedTuple):
    """A discrete distribution of net load over the rest of a step."""

    # One row per scenario: probability, mean net load in kW, and mean unavoidable import in kW.
    table: Floats
    mean_kw: float

    @classmethod
    def steady(cls, net_kw: float) -> "LoadScenarios":
        return cls(np.array((1.0, net_kw, 0.0), ndmin=2), net_kw)

    def through(self, change: Callable[[Floats], Floats]) -> "LoadScenarios":
        """These scenarios with `change` applied to each one's mean net load."""
        table = self.table.copy()
        table[:, 1] = change(table[:, 1])
        return LoadScenarios(table, float(table[:, 0] @ table[:, 1]))


class IntraStepModel:
    """Learns and forecasts scenarios of net load for the rest of a step.

    `battery_kw` is the battery's discharge limit. Import beyond that is unavoidable.
    """

    def __init__(self, step_s: int, tick_s: float, battery_kw: float) -> None:
        slices = max(int(step_s // max(tick_s, _SLICE_S)), 1)
        self._step_s, self._slice_s, self._battery_kw = step_s, step_s / slices, battery_kw
        self.basis = (step_s, self._slice_s, battery_kw)
        self.tables = np.zeros(prod(_STRETCHES))
        self._stretches = self.tables.reshape(_STRETCHES)
        # By slice of the open step: seconds, ∫ net load, ∫ unavoidable import.
        self._open = [[0.0, 0.0, 0.0] for _ in range(slices)]
        self._start_s, self._aged_s = 0, 0
        self._settled_kw = self._opened_on_kw = nan

    def restore(self, tables: Floats) -> None:
        """Load saved `tables`, ignoring extra values. Raises ValueError if short or not finite."""
        if len(tables) < len(self.tables) or not np.isfinite(tables).all():
            raise ValueError("not a table of stretches")
        self.tables[:] = tables[: len(self.tables)]

    def record(self, step_start_s: int, start_s: float, end_s: float, net_kw: float) -> None:
        """Add the mean net load of a span that begins in the step at `step_start_s`."""
        if len(self._open) == 1 or isnan(net_kw):
            return
        if step_start_s != self._start_s:
            self._close()
            self._start_s = step_start_s
        from_s, to_s, slice_s = start_s - step_start_s, end_s - step_start_s, self._slice_s
        unavoidable_kw = max(net_kw - self._battery_kw, 0.0)
        for i in range(int(from_s // slice_s), min(ceil(to_s / slice_s), len(self._open))):
            sums, seconds = self._open[i], min(to_s, (i + 1) * slice_s) - max(from_s, i * slice_s)
            sums[0] += seconds
            sums[1] += seconds * net_kw
            sums[2] += seconds * unavoidable_kw
        self._settled_kw = _settled(self._settled_kw, float(net_kw), end_s - start_s)

    def fit_history(self, net_kw: Floats, row_s: int) -> None:
        """Learn from rows of history, the first of which begins a step."""
        if (slices := len(self._open)) > 1:
            net_kw = np.repeat(net_kw, max(round(row_s / self._slice_s), 1))
            for step_kw in net_kw[: len(net_kw) // slices * slices].reshape(-1, slices):
                self._learn(step_kw, np.maximum(step_kw - self._battery_kw, 0.0))

    def ahead(self, net_kw: float, seconds: float) -> LoadScenarios:
        """Scenarios for the next `seconds`, given a reading of `net_kw`."""
        if seconds <= 0:
            return LoadScenarios.steady(net_kw)
        slices = max(seconds / self._slice_s, 1.0)
        table = np.empty((_GUESSES + _STRETCHES[-2], 3))
        rows, mean_kw = _scenarios(
            self._stretches, slices, float(net_kw), self._settled_kw, self._battery_kw, table
        )
        return LoadScenarios(table[:rows], mean_kw)

    def _close(self) -> None:
        if any(seconds for seconds, _, _ in self._open):
            net_kw = [net / seconds if seconds else nan for seconds, net, _ in self._open]
            unavoidable_kw = [
                forced / seconds if seconds else nan for seconds, _, forced in self._open
            ]
            self._learn(np.array(net_kw), np.array(unavoidable_kw))
        self._open = [[0.0, 0.0, 0.0] for _ in self._open]

    def _learn(self, net_kw: Floats, unavoidable_kw: Floats) -> None:
        """Add one step's slices to the tables, and decay the counts once a day."""
        self._opened_on_kw = _file(
            self._stretches, net_kw, unavoidable_kw, self._opened_on_kw, self._slice_s
        )
        self._aged_s += self._step_s
        if self._aged_s >= DAY_S:
            self.tables *= 0.5 ** (self._aged_s / _HALF_LIFE_S)
            self._aged_s = 0


@compiled
def _file(
    stretches: Floats, net_kw: Floats, unavoidable_kw: Floats, settled_kw: float, slice_s: float
) -> float:
    """Bin every stretch within one step's slices. Returns the smoothed load after them."""
    for first in range(len(net_kw)):
        from_kw = net_kw[first]
        level, trend = _rank(_LEVELS_KW, from_kw), _trend(from_kw, settled_kw)
        settled_kw = _settled(settled_kw, from_kw, slice_s)
        change = forced = 0.0
        for length in range(1, len(net_kw) - first):
            change += net_kw[first + length] - from_kw
            forced += unavoidable_kw[first + length]
            if isnan(change):
                break
            outcome = _rank(_UNAVOIDABLE_KW, forced / length)
            outcome += len(_CHANGES_KW) if outcome else _rank(_CHANGES_KW, change / length)
            share = 1 / max(length / 3, 1.0)  # so that lengths in one bin count once together
            sums = stretches[_length(length), level, trend, outcome]
            sums[0] += share
            sums[1] += share * change / length
            sums[2] += share * forced / length
    return settled_kw


@compiled
def _scenarios(
    stretches: Floats,
    slices: float,
    net_kw: float,
    settled_kw: float,
    battery_kw: float,
    table: Floats,
) -> tuple[int, float]:
    """Fill a table of scenarios. Returns how many there are, and their mean."""
    seen = stretches[_length(slices), _rank(_LEVELS_KW, net_kw), _trend(net_kw, settled_kw)]
    # The prior, which data soon outweighs: the load stays, reverts, or rises for a while.
    back_kw = 0.0 if isnan(settled_kw) else settled_kw - net_kw
    rise_kw = max(battery_kw - net_kw, 0.0) + 2.0
    guesses = ((1.0, 0.0, 0.0), (1.0, back_kw, 0.0), (_GUESSED_RISE, rise_kw / 4, 0.5))
    rows, total, mean_kw = 0, 0.0, 0.0
    for i in range(_GUESSES + len(seen)):
        if i < _GUESSES:
            count, change_kw, unavoidable_kw = guesses[i]
        else:
            count = seen[i - _GUESSES, 0]
            change_kw, unavoidable_kw = seen[i - _GUESSES, 1] / count, seen[i - _GUESSES, 2] / count
        if count > 0:
            table[rows, 0], table[rows, 1], table[rows, 2] = (
                count,
                net_kw + change_kw,
                unavoidable_kw,
            )
            rows, total = rows + 1, total + count
    for i in range(rows):
        table[i, 0] /= total
        mean_kw += table[i, 0] * table[i, 1]
    return rows, mean_kw


@compiled_inner
def _settled(settled_kw: float, net_kw: float, seconds: float) -> float:
    if isnan(settled_kw):
        return net_kw
    return net_kw + (settled_kw - net_kw) * exp(-abs(seconds) / _SETTLED_S)


@compiled_inner
def _trend(net_kw: float, settled_kw: float) -> int:
    return 1 + (net_kw > settled_kw + _JUMP_KW) - (net_kw < settled_kw - _JUMP_KW)


@compiled_inner
def _length(slices: float) -> int:
    return min(int(2 * log2(slices) + 0.5), _LENGTHS - 1)


@compiled_inner
def _rank(edges: tuple[float, ...], value: float) -> int:
    rank = 0
    for edge in edges:
        rank += edge <= value
    return rank
