"""The range of a value over the last while, for sensors that do not report together."""

from collections import deque

from controller.control.estimation.span import Span


class Lately:
    def __init__(self, length_s: float) -> None:
        self._length_s = length_s
        self._values: deque[tuple[float, float]] = deque()

    @property
    def span(self) -> Span:
        return Span.of(*(value for _, value in self._values))

    def add(self, now_s: float, value: float) -> None:
        """The value that stood when the while began is kept, so a long tick still has two."""
        values = self._values
        values.append((now_s, value))
        while len(values) > 1 and values[1][0] <= now_s - self._length_s:
            values.popleft()

    def forget(self) -> None:
        """All but the latest."""
        while len(self._values) > 1:
            self._values.popleft()
