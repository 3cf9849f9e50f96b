"""A sensor's response to a step in the battery's command: its delay, and its sign."""

from collections import deque
from math import inf, isnan, nan
from statistics import median_low

from controller.control.estimation.signal_history import SignalHistory
from controller.control.span import Span

_LEAST_STEP_KW = 0.5
_FOLLOWED, _REVERSED = Span(0.75, 1.25), Span(-1.15, -0.85)  # as shares of the step
_BEGUN_SHARE, _RAMP_S = 0.2, 15.0
_USUAL_S, _LONGEST_S = 15.0, 130.0
_MARGIN_S = 3.0  # for the rest of the step
_REMEMBERED = 5


class StepResponse:
    """Measures the delay, in seconds, as the median over the last five steps."""

    def __init__(self) -> None:
        self._delays_s: deque[float] = deque(maxlen=_REMEMBERED)
        self._steps = 0
        self._sent_s, self._waited_s = -inf, 0.0
        self._step_kw = self._from_kw = nan
        self._from_rest, self._begun_s = False, inf
        self.reversals = 0  # steps in a row that came back with their sign reversed

    @property
    def delay_s(self) -> float:
        """From a command until a reading shows it. The first step is waited for, however slow."""
        first_s = self._waited_s if self._steps == 1 else 0.0
        return median_low(self._delays_s or [max(_USUAL_S, first_s)]) + _MARGIN_S

    def expect(
        self, sent_s: float, step_kw: float, from_rest: bool, history: SignalHistory
    ) -> None:
        """`from_rest` is whether the answers to all earlier steps have come."""
        if isnan(self._step_kw) and abs(step_kw) >= _LEAST_STEP_KW and not isnan(history.value):
            self._sent_s, self._step_kw, self._from_kw = sent_s, step_kw, history.value
            self._steps, self._from_rest = self._steps + 1, from_rest

    def observe(self, now_s: float, history: SignalHistory) -> None:
        share, self._waited_s = (
            (history.value - self._from_kw) / self._step_kw,
            now_s - self._sent_s,
        )
        self._begun_s = min(self._begun_s, history.changed_s) if share >= _BEGUN_SHARE else inf
        if now_s - self._begun_s > _RAMP_S:  # a weak battery gives only part of the step
            self._delays_s.append(self._begun_s - self._sent_s)
        elif share in _FOLLOWED:
            self.reversals = 0
            self._delays_s.append(history.changed_s - self._sent_s)
        elif share in _REVERSED and self._from_rest:
            self.reversals += 1
        elif share < _FOLLOWED.low and self._waited_s < _LONGEST_S:
            return
        self.stop_waiting()

    def stop_waiting(self) -> None:
        self._step_kw, self._waited_s, self._begun_s = nan, 0.0, inf

    def forget(self) -> None:
        self.stop_waiting()
        self.reversals = 0
