"""The residuals of the power balance, and what every sensor's test shares."""

from dataclasses import dataclass
from enum import StrEnum
from math import isnan, nan
from typing import Protocol

from controller.control.estimation.power_balance import NetLoadEstimator
from controller.control.estimation.signal_history import SignalHistory
from controller.control.estimation.time_alignment import NOISE_KW, TOLERANCE_KW, AlignedSignals
from controller.control.span import Span

REPEATS = 3  # that make a flickering sensor stuck, if the others contradict it
_REPEATS_ALONE = 5
_STILL_S, _STILL_AFTER_JUMP_S = 120.0, 20.0
_MIRROR_SHARE = 0.05


class FailureMode(StrEnum):
    """How a sensor fails. The value ends a sentence about it."""

    STUCK = "is stuck"
    REVERSED = "has its sign reversed"


@dataclass(frozen=True)
class SensorFault:
    """A sensor's failure, with when it was found."""

    failure: FailureMode
    since_s: float
    kw: float  # what it read then


class SensorTest(Protocol):
    """The test of one sensor. Both methods are called only while that has a value."""

    def failure(self) -> FailureMode | None: ...
    def is_cleared(self, fault: SensorFault) -> bool: ...


@dataclass(frozen=True)
class Residuals:
    """What the other sensors predict, as intervals in kW, to compare a sensor with."""

    signals: AlignedSignals
    balance: NetLoadEstimator

    @property
    def home_kw(self) -> Span:
        """The net load that is predicted."""
        if isnan(self.signals.house_kw):
            return Span.of(self.balance.net_kw)
        return self.signals.house_span_kw + Span.of(self.balance.usual_unseen_kw)

    @property
    def battery_kw(self) -> Span:
        if isnan(self.signals.battery.value):
            return self.signals.commanded_span_kw.including(self.balance.battery_kw)
        return self.signals.battery_span_kw

    @property
    def imbalance_kw(self) -> float:
        """The least that timing cannot explain, as a load that only the meter sees."""
        unseen_kw = Span.of(self.signals.grid.value) - self.battery_kw - self.signals.house_span_kw
        return nan if isnan(unseen_kw.low) else unseen_kw.nearest(0.0)

    def has_flatlined(self, history: SignalHistory) -> bool:
        """Whether it has been constant for long enough to be stuck, with no other evidence."""
        patience_s = _STILL_AFTER_JUMP_S if abs(history.step) > TOLERANCE_KW else _STILL_S
        return self.signals.now_s - history.changed_s >= patience_s and history.is_frozen(
            _REPEATS_ALONE
        )


class SignReversalTest:
    """An unseen load can make a reading the opposite of its prediction, but not at two levels."""

    def __init__(self) -> None:
        self._levels_kw = Span.of()

    def is_lasting(self, kw: float, due_kw: Span) -> bool:
        if due_kw.width >= TOLERANCE_KW:
            return False
        self._levels_kw = self._levels_kw.including(kw) if is_opposite(kw, due_kw) else Span.of()
        return self._levels_kw.width > TOLERANCE_KW


def is_opposite(kw: float, due_kw: Span) -> bool:
    return due_kw.width < TOLERANCE_KW and due_kw.gap(-kw) <= NOISE_KW + _MIRROR_SHARE * abs(kw)
