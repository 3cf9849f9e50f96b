"""Average samples over time into the planning steps that the models learn from."""

from collections.abc import Sequence
from math import isnan

import numpy as np

from controller.control.metering.history import LEAST_COVER
from controller.forecast.series import VARIABLES, Series
from controller.tariff.calendar import DAY_S, Calendar

_SPARE_DAYS = 2


class StepHistory:
    """Means of some variables by planning step, over the last `keep_days`."""

    def __init__(
        self,
        calendar: Calendar,
        step_s: int,
        keep_days: int,
        now_s: float,
        names: Sequence[str] = VARIABLES,
    ) -> None:
        self.names = names
        self._calendar, self._step_s, self._keep_s = calendar, step_s, keep_days * DAY_S
        self._open(now_s)
        self.adopt(Series(self._start_s, step_s, np.empty((0, len(self.names)))))

    @property
    def history(self) -> Series:
        """The closed steps. Rows never change once closed, so another thread may read them."""
        rows = self._rows
        closed = (self._start_s - rows.start_s) // self._step_s
        return Series(rows.start_s, self._step_s, rows.values[:closed])

    def adopt(self, history: Series) -> None:
        """Replace the closed steps with `history`."""
        kept = history.between(self._start_s - self._keep_s, self._start_s)
        spare = np.full((_SPARE_DAYS * DAY_S // self._step_s, len(self.names)), np.nan)
        self._rows = Series(kept.start_s, self._step_s, np.vstack([kept.values, spare]))

    def record(self, start_s: float, end_s: float, values: tuple[float, ...]) -> None:
        while start_s < end_s:
            self.roll(start_s)
            piece_end_s = min(end_s, self._start_s + self._step_s)
            sums, known_s, seconds = self._sums, self._known_s, piece_end_s - start_s
            for column, value in enumerate(values):
                if not isnan(value):
                    sums[column] += value * seconds
                    known_s[column] += seconds
            start_s = piece_end_s
        self.roll(end_s)

    def roll(self, now_s: float) -> None:
        """Close the open step if the clock has left it."""
        closing_s = self._start_s
        if closing_s <= now_s < closing_s + self._step_s:
            return
        self._rows.values[(closing_s - self._rows.start_s) // self._step_s] = [
            total / known_s if known_s >= LEAST_COVER * self._step_s else np.nan
            for total, known_s in zip(self._sums, self._known_s, strict=True)
        ]
        self._open(now_s)
        if not closing_s < self._start_s < self._rows.end_s:
            self.adopt(self._rows)

    def open_mean(self, column: int) -> float:
        """A variable's mean in the open step so far."""
        known_s = self._known_s[column]
        return self._sums[column] / known_s if known_s else np.nan

    def _open(self, now_s: float) -> None:
        self._start_s = self._calendar.floor_s(now_s, self._step_s)
        self._sums, self._known_s = [0.0] * len(self.names), [0.0] * len(self.names)
