"""Interval arithmetic, for a value known only to lie between two bounds."""

from collections import deque
from dataclasses import dataclass
from math import isnan, nan


@dataclass(frozen=True, slots=True)
class Span:
    """The closed interval [low, high]. If unknown, its ends and its gap to any value are NaN."""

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


class RecentSpan:
    """The range of a value over the last `length_s` seconds."""

    def __init__(self, length_s: float) -> None:
        self._length_s = length_s
        self._values: deque[tuple[float, tuple[float, ...]]] = deque()

    @property
    def span(self) -> Span:
        return Span.of(*(value for _, values in self._values for value in values))

    def add(self, now_s: float, *values: float) -> None:
        """Add values, and drop old ones but for the last before the window, still in force then."""
        kept = self._values
        kept.append((now_s, values))
        while len(kept) > 1 and kept[1][0] <= now_s - self._length_s:
            kept.popleft()

    def forget(self) -> None:
        """Drop all but the latest entry."""
        while len(self._values) > 1:
            self._values.popleft()
