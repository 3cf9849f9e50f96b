"""Whether the charge moves as the commands would have it, where no sensor shows the power."""

from math import isnan, nan

from controller.config.settings import Battery
from controller.control.estimation.charge import moved_percent

_TELLING_PERCENT, _MEMORY_PERCENT = 2.5, 10.0
_SHARE = 0.25


class Progress:
    def __init__(self, battery: Battery) -> None:
        self._battery = battery
        self._last_percent, self._step_percent = nan, 1.0
        self.begin(False)

    def begin(self, falls_short: bool) -> None:
        """`falls_short` is what the sensors last showed."""
        self._from_percent, self._ordered_percent = nan, 0.0
        self.bears_out = False if falls_short else None  # None until enough is asked to tell

    def record(self, seconds: float, ordered_kw: float, soc_percent: float) -> None:
        if abs(step := soc_percent - self._last_percent) > 0:
            self._step_percent = abs(step)  # a coarse or slow sensor is this far behind
        self._last_percent = soc_percent
        if isnan(self._from_percent + ordered_kw):
            self._from_percent, self._ordered_percent = soc_percent, 0.0
            return
        self._ordered_percent += moved_percent(self._battery, ordered_kw, seconds)
        ordered, moved = self._ordered_percent, soc_percent - self._from_percent
        larger = max(abs(ordered), abs(moved))
        if abs(moved - ordered) > max(self._step_percent, 1.0) + _SHARE * larger:
            self.bears_out = False
        elif larger >= _TELLING_PERCENT and abs(moved - ordered) <= _SHARE * larger:
            self.bears_out = True
        if larger >= _MEMORY_PERCENT:
            self._from_percent, self._ordered_percent = soc_percent, 0.0
