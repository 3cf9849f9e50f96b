"""The state of charge: its sensor's value, while that moves as the battery's power says.

Otherwise it is coulomb-counted from the last good reading, until that is too uncertain to act on.
"""

from math import isnan, nan

from controller.config.settings import Battery
from controller.control.span import Span

_JUMP_PERCENT = 6.0  # a coarse sensor's step, or a small correction
_CAPACITY_SHARE = 0.15  # by which the capacity and the losses may be off
_DRAIN_PERCENT_PER_HOUR = 1.0
_LOOSEST_PERCENT = 25.0
_PROOF_PERCENT = 2.0  # by which a doubted reading must move with the battery
_REFUSAL_S = 60.0
_END_PERCENT = 15.0  # this near to the reserve or to full, a battery may stop


class SocEstimator:
    """Keeps the interval, in %, in which the charge must lie, and tests readings against it."""

    def __init__(self, battery: Battery) -> None:
        self._battery = battery
        self._good_percent = self._counted_percent = nan
        self._possible = Span.of()
        self._read_percent = nan
        self._trial_percent, self._trial_moved = nan, Span.of(0.0)  # since the reading jumped
        self._refused_s = 0.0
        self.trouble = ""

    @property
    def believed_percent(self) -> float:
        return nan if self.trouble else self._read_percent

    @property
    def percent(self) -> float:
        if not isnan(self.believed_percent):
            return self.believed_percent
        return self._counted_percent if self._possible.width <= _LOOSEST_PERCENT else nan

    def advance(self, seconds: float, battery_kw: float, possible_kw: Span) -> None:
        """`battery_kw` is the best guess of its mean power, or NaN."""
        low, high, likely = (
            moved_percent(self._battery, kw, seconds)
            for kw in (possible_kw.low, possible_kw.high, battery_kw)
        )
        drain = _DRAIN_PERCENT_PER_HOUR * seconds / 3600
        moved = Span(low - _CAPACITY_SHARE * abs(low) - drain, high + _CAPACITY_SHARE * abs(high))
        possible = self._possible + moved
        self._possible = Span(_percent(possible.low), _percent(possible.high))
        self._trial_moved += moved
        if not isnan(battery_kw):
            self._counted_percent = _percent(self._counted_percent + likely)

    def note_refusal(self, seconds: float, refused_kw: float) -> None:
        """`refused_kw` is a command to which the battery gives no power at all, or else 0."""
        self._refused_s = self._refused_s + seconds if refused_kw else 0.0
        if not self.trouble or self._refused_s < _REFUSAL_S:
            return
        reserve = self._battery.reserve_percent
        end = Span(100 - _END_PERCENT, 100) if refused_kw > 0 else Span(0, reserve + _END_PERCENT)
        if self._read_percent in end:
            self._believe(self._read_percent)
        elif self._possible.gap(end.nearest(self._counted_percent)) < _JUMP_PERCENT:
            self._count_from(100.0 if refused_kw > 0 else min(reserve, self._counted_percent))

    def read(self, percent: float) -> None:
        before, self._read_percent = self._read_percent, percent
        if isnan(percent):
            return
        fits = not self._possible.gap(percent) > _JUMP_PERCENT
        if self.trouble:
            returned = fits and percent not in (before, self._trial_percent)
            if returned or abs(percent - self._counted_percent) < 1 or self._is_proved(percent):
                self._believe(percent)
            elif not abs(percent - before) <= _JUMP_PERCENT:
                self._begin_trial(percent)
        elif percent == self._good_percent:
            if not fits:
                self.trouble = f"soc stays at {percent:.0f} % while the battery works"
                self._begin_trial(percent)
        elif fits or abs(percent - self._good_percent) <= _PROOF_PERCENT:
            self._believe(percent)
        else:
            self.trouble = (
                f"soc jumped from {self._good_percent:.0f} to {percent:.0f} %, "
                "which the battery's power does not explain"
            )
            self._begin_trial(percent)

    def _is_proved(self, percent: float) -> bool:
        """Whether it has moved with the battery since it jumped, as a recalibrated one does."""
        moved, expected = percent - self._trial_percent, self._trial_moved
        along = expected.high if moved > 0 else -expected.low
        return abs(moved) >= _PROOF_PERCENT and along >= abs(moved) / 2 > expected.gap(moved) / 2

    def _begin_trial(self, percent: float) -> None:
        self._trial_percent, self._trial_moved = percent, Span.of(0.0)

    def _believe(self, percent: float) -> None:
        self._good_percent, self.trouble = percent, ""
        self._count_from(percent)

    def _count_from(self, percent: float) -> None:
        self._counted_percent, self._possible = percent, Span.of(percent)


def moved_percent(battery: Battery, kw: float, seconds: float) -> float:
    gain = battery.charge_efficiency if kw > 0 else 1 / battery.discharge_efficiency
    return 100 * gain * kw * seconds / 3600 / battery.capacity_kwh


def _percent(value: float) -> float:
    return Span(0.0, 100.0).nearest(value)
