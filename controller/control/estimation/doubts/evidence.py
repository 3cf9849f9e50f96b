"""What the case against any sensor is made from."""

from dataclasses import dataclass
from enum import StrEnum
from math import isnan, nan
from typing import Protocol

from controller.control.estimation.balance import Balance
from controller.control.estimation.trace import Trace
from controller.control.estimation.witnesses import NOISE_KW, TOLERANCE_KW, Witnesses
from controller.control.span import Span

REPEATS = 3  # that make a flickering sensor stuck, if the others contradict it
_REPEATS_ALONE = 5
_STILL_S, _STILL_AFTER_JUMP_S = 120.0, 20.0
_MIRROR_SHARE = 0.05


class Failure(StrEnum):
    STUCK = "is stuck"
    REVERSED = "has its sign reversed"


@dataclass(frozen=True)
class Doubt:
    failure: Failure
    since_s: float
    kw: float  # what it read then


class Suspect(Protocol):
    """Both are asked only while its sensor has a value."""

    def failure(self) -> Failure | None: ...
    def is_cleared(self, doubt: Doubt) -> bool: ...


@dataclass(frozen=True)
class Evidence:
    seen: Witnesses
    balance: Balance

    @property
    def home_kw(self) -> Span:
        """The net load that would be no news."""
        if isnan(self.seen.house_kw):
            return Span.of(self.balance.net_kw)
        return self.seen.house_span_kw + Span.of(self.balance.usual_unseen_kw)

    @property
    def battery_kw(self) -> Span:
        if isnan(self.seen.battery.value):
            return self.seen.ordered_span_kw.including(self.balance.battery_kw)
        return self.seen.battery_span_kw

    @property
    def imbalance_kw(self) -> float:
        """The least that timing cannot explain, as a load that only the meter sees."""
        unseen_kw = Span.of(self.seen.grid.value) - self.battery_kw - self.seen.house_span_kw
        return nan if isnan(unseen_kw.low) else unseen_kw.nearest(0.0)

    def has_long_stood(self, trace: Trace) -> bool:
        """Whether it is stuck, with no other sensor to say so."""
        patience_s = _STILL_AFTER_JUMP_S if abs(trace.step) > TOLERANCE_KW else _STILL_S
        return self.seen.now_s - trace.changed_s >= patience_s and trace.is_frozen(_REPEATS_ALONE)


class Mirror:
    """An unseen load can make a reading the opposite of what is due, but not at two levels."""

    def __init__(self) -> None:
        self._levels_kw = Span.of()

    def is_lasting(self, kw: float, due_kw: Span) -> bool:
        if due_kw.width >= TOLERANCE_KW:
            return False
        self._levels_kw = self._levels_kw.including(kw) if mirrors(kw, due_kw) else Span.of()
        return self._levels_kw.width > TOLERANCE_KW


def mirrors(kw: float, due_kw: Span) -> bool:
    return due_kw.width < TOLERANCE_KW and due_kw.gap(-kw) <= NOISE_KW + _MIRROR_SHARE * abs(kw)
