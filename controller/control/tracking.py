"""Setpoint tracking: commanded against measured, for a battery or any flexible load.

No other module decides whether a device follows its commands. The caller gives the range of powers
that count as following, and gets back the device's status, when to repeat the command, and
steady-state trials from which to learn the device's limits.
"""

from dataclasses import dataclass
from enum import Enum
from math import inf, isnan, nan
from typing import NamedTuple

from controller.control.span import RecentSpan, Span

_FAULT_S, _FAULT_TICKS = 120.0, 5  # with long ticks, a device is often one command behind
_CONFIRM_S = 10.0  # a deviation, or its end, counts after this long
_UNTESTED_S = 600.0  # distrust lapses after this long without a command that tests the device
_FIRST_RETRY_S, _LONGEST_RETRY_S = 180.0, 3600.0
_STEADY_SHARE = 0.25
# The moves in state of charge that allow a first verdict, and that end a window.
_VERDICT_PERCENT, _WINDOW_PERCENT = 2.5, 10.0
_CHARGE_SHARE = 0.25


class Deviation(Enum):
    """On which side of the expected range the measured power lies. Charging is above."""

    NONE = 0
    ABOVE = 1
    BELOW = -1


class Trial(NamedTuple):
    """Mean powers over a stretch in which the command and the device were both steady."""

    commanded_kw: float
    measured_kw: float
    seconds: float


@dataclass(frozen=True, kw_only=True)
class Tolerance:
    """How closely, and how soon, one kind of device is expected to follow."""

    error_kw: float  # the absolute tolerance
    error_share: float  # the tolerance relative to the expected power; the larger applies
    response_s: float  # from a command until a sensor shows it
    settle_s: float  # left out at the start of a trial
    trial_s: float
    idle_kw: float = 0.1  # a device's own use, or a clamp's noise
    may_fall_short: bool = False  # BELOW is no fault, as for a car that draws under its limit

    def error_at(self, expected_kw: float) -> float:
        return max(self.error_kw, self.error_share * abs(expected_kw))


class Tracker:
    """Monitors one device's tracking error.

    After ten seconds of deviation the device is distrusted, so other devices compensate for it, and
    after two minutes it is faulty. Both states clear once it follows a command that its deviant
    power would have violated, or after ten minutes without a deviation.
    """

    def __init__(self, tolerance: Tolerance) -> None:
        self._tolerance, self._expected = tolerance, RecentSpan(tolerance.response_s)
        self._now_s = self._deviating_s = self._distrusted_s = 0.0
        self._tested_s = self._untested_s = 0.0
        self._retried_s, self._retry_wait_s = -inf, 0.0
        self._trial = _TrialWindow(tolerance)
        self.deviation = Deviation.NONE  # of the last measurement
        self.distrust = Deviation.NONE  # the deviation for which it is distrusted
        self.actual_kw = nan  # the last deviant power measured, while distrusted
        self.idle_s = 0.0  # time idle under a non-zero command, since it last ran

    @property
    def is_faulty(self) -> bool:
        return self._distrusted_s >= _FAULT_S

    def record(
        self, seconds: float, commanded_kw: float, expected_kw: Span, measured_kw: float
    ) -> Trial | None:
        """Take the means over the last `seconds`, and return any trial that they complete.

        A `measured_kw` of NaN is no evidence either way.
        """
        self._expected.add(self._now_s, expected_kw.low, expected_kw.high)
        self._now_s += seconds
        if abs(measured_kw) > self._tolerance.idle_kw:
            self.idle_s = 0.0
        elif abs(commanded_kw) > self._tolerance.idle_kw and not isnan(measured_kw):
            self.idle_s += seconds
        last, self.deviation = self.deviation, self._deviation_of(measured_kw)
        counted_s = min(seconds, _FAULT_S / _FAULT_TICKS)
        self._deviating_s = counted_s + (self._deviating_s if self.deviation is last else 0.0)
        is_excused = self.deviation is Deviation.BELOW and self._tolerance.may_fall_short
        if self.deviation is Deviation.NONE or is_excused:
            self._regain_trust(seconds, measured_kw)
        elif self.distrust is not Deviation.NONE or self._deviating_s >= _CONFIRM_S:
            self._distrusted_s = max(self._distrusted_s + counted_s, self._deviating_s)
            self.distrust, self.actual_kw = self.deviation, measured_kw
            self._tested_s = self._untested_s = 0.0
        return self._trial.add(seconds, commanded_kw, measured_kw)

    @property
    def is_deviating(self) -> bool:
        return self.deviation is not Deviation.NONE and self._deviating_s >= _CONFIRM_S

    @property
    def has_retried(self) -> bool:
        """Whether the command has been repeated, and the back-off has not been reset since."""
        return self._retry_wait_s > 0

    def is_retry_due(self, astray: bool) -> bool:
        """Whether to repeat the command, with exponential back-off. Call it at every tick.

        The back-off resets once the device is not `astray` and twice the wait has passed.
        """
        waited_s = self._now_s - self._retried_s
        if not astray and waited_s > 2 * self._retry_wait_s:
            self._retry_wait_s = 0.0
        if not astray or waited_s < self._retry_wait_s:
            return False
        self._retried_s = self._now_s
        self._retry_wait_s = min(max(2 * self._retry_wait_s, _FIRST_RETRY_S), _LONGEST_RETRY_S)
        return True

    def forget_retries(self) -> None:
        """Reset the back-off, so that the next deviation is retried at once."""
        self._retry_wait_s = 0.0

    def _deviation_of(self, kw: float) -> Deviation:
        nearest_kw = self._expected.span.nearest(kw)
        if not abs(kw - nearest_kw) > self._tolerance.error_at(nearest_kw):
            return Deviation.NONE
        return Deviation.ABOVE if kw > nearest_kw else Deviation.BELOW

    def _regain_trust(self, seconds: float, measured_kw: float) -> None:
        if self.distrust is Deviation.NONE:
            return
        is_tested = not isnan(measured_kw) and self._deviation_of(self.actual_kw) is self.distrust
        self._tested_s = self._tested_s + seconds if is_tested else 0.0
        self._untested_s += seconds
        if self._tested_s >= _CONFIRM_S or self._untested_s >= _UNTESTED_S:
            self.distrust, self.actual_kw, self._distrusted_s = Deviation.NONE, nan, 0.0


class _TrialWindow:
    """Averages commanded and measured power for as long as both stay near where they began."""

    def __init__(self, tolerance: Tolerance) -> None:
        self._tolerance, self._lasted_s = tolerance, 0.0
        self._first_commanded_kw = self._first_measured_kw = nan
        self._known_s = self._commanded_kws = self._measured_kws = 0.0

    def add(self, seconds: float, commanded_kw: float, measured_kw: float) -> Trial | None:
        if not _is_near(commanded_kw, self._first_commanded_kw):
            self._first_commanded_kw, self._lasted_s = commanded_kw, 0.0
        is_settled, self._lasted_s = (
            self._lasted_s >= self._tolerance.settle_s,
            self._lasted_s + seconds,
        )
        if not (is_settled and _is_near(measured_kw, self._first_measured_kw)):
            self._first_measured_kw = measured_kw
            self._known_s = self._commanded_kws = self._measured_kws = 0.0
            return None
        self._known_s += seconds
        self._commanded_kws += commanded_kw * seconds
        self._measured_kws += measured_kw * seconds
        if (known_s := self._known_s) < self._tolerance.trial_s:
            return None
        trial = Trial(self._commanded_kws / known_s, self._measured_kws / known_s, known_s)
        self._known_s = self._commanded_kws = self._measured_kws = 0.0
        self._first_commanded_kw, self._first_measured_kw = trial[:2]
        return trial


def _is_near(kw: float, first_kw: float) -> bool:
    return abs(kw - first_kw) < _STEADY_SHARE * abs(first_kw)


class ChargeWindow(NamedTuple):
    """The expected and the measured change in state of charge, in percentage points."""

    expected_percent: float
    moved_percent: float


class ChargeTracker:
    """Tracking by state of charge, for a battery with no power sensor."""

    def __init__(self) -> None:
        self._last_percent, self._step_percent = nan, 1.0
        self.restart(follows=None)

    def restart(self, follows: bool | None) -> None:
        """Begin a new comparison, which is valid only over an unbroken stretch of time."""
        self._from_percent, self._expected_percent = nan, Span.of(0.0)
        self.follows = follows  # None until the state of charge has moved enough to tell

    def record(self, expected_percent: Span, soc_percent: float) -> ChargeWindow | None:
        """Add the change expected since the last call. Returns a window every ten points."""
        if abs(step := soc_percent - self._last_percent) > 0:
            self._step_percent = abs(step)  # a coarse or slow sensor is this far behind
        self._last_percent = soc_percent
        if isnan(self._from_percent + expected_percent.low):
            self._from_percent, self._expected_percent = soc_percent, Span.of(0.0)
            return None
        self._expected_percent += expected_percent
        moved = soc_percent - self._from_percent
        expected = self._expected_percent.nearest(moved)
        larger, error = max(abs(expected), abs(moved)), abs(moved - expected)
        if error > max(self._step_percent, 1.0) + _CHARGE_SHARE * larger:
            self.follows = False
        elif larger >= _VERDICT_PERCENT and error <= _CHARGE_SHARE * larger:
            self.follows = True
        if not larger >= _WINDOW_PERCENT:
            return None
        self._from_percent, self._expected_percent = soc_percent, Span.of(0.0)
        return ChargeWindow(expected, moved)
