"""How a sensor answers a step in the battery's command: how late, and which way."""

from collections import deque
from math import inf, isnan, nan

from controller.control.estimation.trace import Trace

_LEAST_STEP_KW = 0.5
_USUAL_S = 30.0
_LONGEST_S = 150.0
_MARGIN_S = 3.0  # for the second half of the step
_REMEMBERED = 5
_MIRROR_SHARE = 0.15


class Echo:
    def __init__(self) -> None:
        self._delays_s: deque[float] = deque(maxlen=_REMEMBERED)
        self._sent_s, self._waited_s = -inf, 0.0
        self._step_kw = self._from_kw = nan
        self.contraries = 0  # steps in a row that came back with their sign reversed

    @property
    def delay_s(self) -> float:
        """From a command until a reading shows it. The first is given the time it takes."""
        delays_s = sorted(self._delays_s) or [max(_USUAL_S, self._waited_s)]
        # A load that hides one answer makes it look late.
        return delays_s[-2 if len(delays_s) > 2 else -1] + _MARGIN_S

    def expect(self, sent_s: float, step_kw: float, trace: Trace) -> None:
        if isnan(self._step_kw) and abs(step_kw) >= _LEAST_STEP_KW and not isnan(trace.value):
            self._sent_s, self._step_kw, self._from_kw = sent_s, step_kw, trace.value

    def listen(self, now_s: float, trace: Trace) -> None:
        share = (trace.value - self._from_kw) / self._step_kw
        contrary, self._waited_s = abs(share + 1) < _MIRROR_SHARE, now_s - self._sent_s
        self.contraries += contrary
        if share >= 0.5:
            self.contraries = 0
            self._delays_s.append(min(trace.changed_s - self._sent_s, _LONGEST_S))
        if contrary or not share < 0.5 or self._waited_s > _LONGEST_S:
            self.stop_waiting()

    def forget(self) -> None:
        self.stop_waiting()
        self.contraries = 0

    def stop_waiting(self) -> None:
        self._step_kw, self._waited_s = nan, 0.0
