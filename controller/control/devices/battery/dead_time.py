"""Dead-time compensation: compute each command for the moment at which it takes effect.

Until then the battery follows the commands already sent, and the load is assumed constant.
"""

from collections import deque
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from math import inf

from adapters import Mode
from controller.control.metering.demand_meter import DemandMeter
from controller.control.signals import Reading

# Maps a command's mode and power to the resulting battery power, in kW.
Outcome = Callable[[Mode, float], float]


class DeadTime:
    """A predictor of the home's state `lag_s` ahead, from the commands that are on their way."""

    def __init__(self, lag_s: float, capacity_kwh: float) -> None:
        self._lag_s, self._capacity_kwh = lag_s, capacity_kwh
        self._sent = deque([(-inf, Mode.RELEASE, 0.0)])  # (time of effect, mode, kW)

    def sent(self, now_s: float, mode: Mode, battery_kw: float) -> None:
        sent, lands_s = self._sent, now_s + self._lag_s
        while sent[-1][0] >= lands_s:  # the clock was set back
            sent.pop()
        sent.append((lands_s, mode, battery_kw))
        while len(sent) > 1 and sent[1][0] <= now_s:
            sent.popleft()
        sent[0] = (-inf, *sent[0][1:])

    def ahead(
        self, reading: Reading, meters: list[DemandMeter], outcome: Outcome
    ) -> tuple[Reading, list[DemandMeter]]:
        """The predicted reading and demand meters at the time a command sent now takes effect."""
        now_s, lands_s = reading.time_s, reading.time_s + self._lag_s
        meters, moved_kwh = [copy(meter) for meter in meters], 0.0
        for meter in meters:
            meter.on_peak = lambda bucket, demand_kw: None  # never store a predicted peak
        ends_s = [*(sent[0] for sent in self._sent), lands_s][1:]
        for (start_s, mode, kw), end_s in zip(self._sent, ends_s, strict=True):
            start_s, end_s = max(start_s, now_s), min(end_s, lands_s)
            if start_s < end_s:
                battery_kw = outcome(mode, kw)
                moved_kwh += battery_kw * (end_s - start_s) / 3600
                for meter in meters:
                    meter.record(start_s, end_s, reading.net_kw + battery_kw)
        soc_percent = reading.soc_percent + 100 * moved_kwh / self._capacity_kwh
        return replace(reading, time_s=lands_s, soc_percent=soc_percent), meters
