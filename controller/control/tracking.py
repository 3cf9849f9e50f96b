"""Setpoint tracking: commanded against measured, for a battery or any flexible load.

This is the only judge of whether a device obeys. A caller says which powers would count as
following the command, and gets back a verdict, when to repeat the command, and steady trials from
which to learn the device's limits.
"""

from dataclasses import dataclass
from enum import Enum
from math import inf, isnan, nan
from typing import NamedTuple

from controller.control.span import RecentSpan, Span

_FAULT_S, _FAULT_TICKS = 120.0, 5  # with long ticks, a device is often one command behind
_CONFIRM_S = 10.0  # for which a deviation, or its end, must last to count
_UNTESTED_S = 600.0  # after which a device that has had no chance to disobey is trusted again
_FIRST_RETRY_S, _LONGEST_RETRY_S = 180.0, 3600.0
_STEADY_SHARE = 0.25
_TELLING_PERCENT, _WINDOW_PERCENT = 2.5, 10.0  # of the charge: for a first verdict, and a last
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

    error_kw: float  # that is always allowed
    error_share: float  # of the expected power, where that is more
    response_s: float  # from a command until a sensor shows it
    settle_s: float  # left out at the start of a trial
    trial_s: float
    idle_kw: float = 0.1  # a device's own use, or a clamp's noise
    may_fall_short: bool = False  # as a car may of its limit, so that BELOW is no fault

    def error_at(self, expected_kw: float) -> float:
        return max(self.error_kw, self.error_share * abs(expected_kw))


class Tracker:
    """Follows one device's tracking error through time.

    After ten seconds of deviation the device is distrusted, so that others make room for it, and
    after two minutes it is faulty. Both end once it follows a command that it would have broken.
    """

    def __init__(self, tolerance: Tolerance) -> None:
        self._tolerance, self._expected = tolerance, RecentSpan(tolerance.response_s)
        self._now_s = self._deviating_s = self._distrusted_s = 0.0
        self._tested_s = self._untested_s = 0.0
        self._retried_s, self._retry_wait_s = -inf, 0.0
        self._trial = _TrialWindow(tolerance)
        self.deviation = Deviation.NONE  # of the last measurement
        self.distrust = Deviation.NONE  # the deviation for which it is distrusted
        self.actual_kw = nan  # what it last did in place of its command, while distrusted
        self.idle_s = 0.0  # asked to work and doing nothing, since it last worked

    @property
    def is_faulty(self) -> bool:
        return self._distrusted_s >= _FAULT_S

    def record(
        self, seconds: float, commanded_kw: float, expected_kw: Span, measured_kw: float
    ) -> Trial | None:
        """Means over the last `seconds`. A `measured_kw` of NaN counts neither way."""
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
        """Whether the command has been repeated, and no cure has lasted since."""
        return self._retry_wait_s > 0

    def is_retry_due(self, astray: bool) -> bool:
        """For each tick: whether to repeat the command. The waits double until a cure lasts."""
        waited_s = self._now_s - self._retried_s
        if not astray and waited_s > 2 * self._retry_wait_s:
            self._retry_wait_s = 0.0
        if not astray or waited_s < self._retry_wait_s:
            return False
        self._retried_s = self._now_s
        self._retry_wait_s = min(max(2 * self._retry_wait_s, _FIRST_RETRY_S), _LONGEST_RETRY_S)
        return True

    def forget_retries(self) -> None:
        """A repeated command has cured it, so the next deviation is answered at once."""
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
    """By how many points the state of charge should have moved, and did."""

    expected_percent: float
    moved_percent: float


class ChargeTracker:
    """The same comparison in energy, for a battery whose power no sensor shows."""

    def __init__(self) -> None:
        self._last_percent, self._step_percent = nan, 1.0
        self.restart(follows=None)

    def restart(self, follows: bool | None) -> None:
        """The charge is compared only over an unbroken stretch."""
        self._from_percent, self._expected_percent = nan, Span.of(0.0)
        self.follows = follows  # None until enough has been asked to tell

    def record(self, expected_percent: Span, soc_percent: float) -> ChargeWindow | None:
        """`expected_percent` is the move since the last call. Gives each ten points' outcome."""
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
        elif larger >= _TELLING_PERCENT and error <= _CHARGE_SHARE * larger:
            self.follows = True
        if not larger >= _WINDOW_PERCENT:
            return None
        self._from_percent, self._expected_percent = soc_percent, Span.of(0.0)
        return ChargeWindow(expected, moved)
