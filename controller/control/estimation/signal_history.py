"""One signal's recent past."""

from collections import deque
from math import inf, isnan, nan

from controller.control.signals import SensorWindow
from controller.control.span import Span

_KEEP_S = 1200.0
_RECENT_CHANGES = 100
_PROMPT_SHARE = 0.8  # of those, which came with the very next reading
_TURNS = 10  # and which went the other way from the one before, as noise does and a ramp does not


class SignalHistory:
    """One signal's changes over the last 20 minutes, and whether it is usually noisy."""

    def __init__(self) -> None:
        self.value = self.mean = nan
        self.heard_s = self.changed_s = -inf
        self.repeats = 0  # of the last value
        self._changes: deque[tuple[float, float]] = deque()
        self.step = nan  # by which it last changed
        self._prompt: deque[bool] = deque(maxlen=_RECENT_CHANGES)
        self._turned: deque[bool] = deque(maxlen=_RECENT_CHANGES)

    @property
    def last(self) -> float:
        """The last value, however old."""
        return self._changes[-1][1] if self._changes else nan

    def is_frozen(self, repeats: int) -> bool:
        """Whether a sensor that has always been noisy has now repeated one value so often."""
        if self.repeats < repeats or sum(self._turned) < _TURNS:
            return False
        return sum(self._prompt) >= _PROMPT_SHARE * len(self._prompt)

    def hear(self, now_s: float, heard: SensorWindow) -> None:
        for time_s, value in heard.readings:
            self.add(time_s, value)
        if not isnan(heard.value) and heard.value != self.last:
            self.add(now_s, heard.value)
        self.value, self.mean, self.heard_s = heard.value, heard.mean, now_s - heard.age_s

    def add(self, time_s: float, value: float) -> None:
        if value == self.last:
            self.repeats += 1
            return
        step = value - self.last
        self._prompt.append(not self.repeats or self.last == 0)
        self._turned.append(step * self.step < 0)
        self._changes.append((time_s, value))
        self.changed_s, self.step, self.repeats = time_s, step, 0
        while len(self._changes) > 1 and self._changes[1][0] < time_s - _KEEP_S:
            self._changes.popleft()

    def since(self, start_s: float) -> Span:
        """The values that have stood at any time from `start_s` on."""
        values = []
        for time_s, value in reversed(self._changes):
            values.append(value)
            if time_s <= start_s:
                break
        return Span.of(*values)
