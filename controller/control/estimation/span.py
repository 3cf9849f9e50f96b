"""A value that is known only to lie between two others."""

from dataclasses import dataclass
from math import isnan, nan


@dataclass(frozen=True, slots=True)
class Span:
    """Where nothing is known its ends are NaN, and so is its gap to any value."""

    low: float
    high: float

    @classmethod
    def of(cls, *values: float) -> "Span":
        known = [value for value in values if not isnan(value)]
        return cls(min(known, default=nan), max(known, default=nan))

    @property
    def width(self) -> float:
        return self.high - self.low

    def including(self, *values: float) -> "Span":
        return Span.of(self.low, self.high, *values)

    def nearest(self, value: float) -> float:
        return min(max(value, self.low), self.high)

    def gap(self, value: float) -> float:
        return nan if isnan(self.low) else abs(value - self.nearest(value))

    def __contains__(self, value: float) -> bool:
        return self.low <= value <= self.high

    def __add__(self, other: "Span") -> "Span":
        return Span(self.low + other.low, self.high + other.high)

    def __sub__(self, other: "Span") -> "Span":
        return Span(self.low - other.high, self.high - other.low)
