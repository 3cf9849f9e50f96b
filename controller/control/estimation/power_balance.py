"""The net load and the battery's power, from the power balance of the sensors that are believed.

The net load moves with the home's own sensors, and then by the least that fits the grid meter.
"""

from collections import deque
from math import isnan, nan
from statistics import median

from controller.control.estimation.time_alignment import (
    FADED_KW,
    NOISE_KW,
    TOLERANCE_KW,
    AlignedSignals,
)
from controller.control.estimation.unmetered_battery import UnmeteredBattery
from controller.control.span import Span

_USUAL_S = 240.0  # twice the time that a false reading or a lag may take to show itself


class NetLoadEstimator:
    """Solves grid = net + battery at each tick, and learns the usual unseen load. In kW."""

    def __init__(self, signals: AlignedSignals, import_limit_kw: float) -> None:
        self._signals, self._limit_kw = signals, import_limit_kw
        self.net_kw = self.mean_net_kw = self.battery_kw = nan
        self.usual_unseen_kw = 0.0
        self._house_kw = nan
        self._unseen: deque[tuple[float, float]] = deque()
        self._unmetered = UnmeteredBattery(signals)

    @property
    def unseen_kw(self) -> float:
        return self.net_kw - self._house_kw

    @property
    def expected_net_kw(self) -> float:
        """The prediction, before the meter corrects it. A change is not counted twice."""
        house_kw = self._signals.house_kw
        if isnan(house_kw):
            return self.net_kw
        usual_kw = house_kw + self.usual_unseen_kw
        if isnan(self.unseen_kw):
            return usual_kw
        return Span.of(self.net_kw, usual_kw).nearest(house_kw + self.unseen_kw)

    def settle(self, seconds: float) -> None:
        signals, battery_kw = self._signals, Span.of()
        if isnan(signals.grid.value):
            signals.assumed_sun_kw = 0.0
            self.net_kw = signals.house_kw + self.usual_unseen_kw
            measured = not isnan(signals.battery.value)
            self.battery_kw = signals.battery.value if measured else signals.commanded.likely_kw
        else:
            battery_kw = self._meter(seconds)
            if signals.has_panels:
                self._fill_sun()
        self._house_kw = signals.house_kw
        if not isnan(self.unseen_kw + signals.grid.value):
            self._remember(seconds)
        sun_kw = signals.sun_kw if isnan(signals.solar.value) else signals.solar.mean
        if isnan(mean_kw := signals.load.mean - sun_kw + self.unseen_kw):
            mean_kw = self.net_kw
        self.mean_net_kw = (Span.of(signals.grid.mean) - battery_kw).nearest(mean_kw)

    def _meter(self, seconds: float) -> Span:
        """Bring the net load into line with the meter. Gives the span of the battery's power."""
        signals, net_kw = self._signals, self.expected_net_kw
        grid_kw, measured_kw = signals.grid.value, signals.battery.value
        battery_kw = signals.battery_span_kw
        if isnan(measured_kw):
            plain_net_kw = signals.house_kw + min(self.usual_unseen_kw, 0.0)
            net_kw, battery_kw = self._unmetered.share(
                seconds, net_kw, plain_net_kw, self.battery_kw
            )
        elif (
            not signals.sees_house
            and signals.holds_grid
            and signals.commanded.fixed_s < signals.commanded_s
        ):
            net_kw = grid_kw - measured_kw  # the battery has long been following the load
        if isnan(net_kw):
            net_kw = grid_kw - battery_kw.nearest(0.0 if isnan(measured_kw) else measured_kw)
        self.net_kw = (Span.of(grid_kw) - battery_kw + signals.house_change_kw).nearest(net_kw)
        if grid_kw > self._limit_kw + NOISE_KW / 2 and measured_kw > 0:
            # Above the fuse it may be only timing, but a charge is cut first.
            self.net_kw = max(self.net_kw, min(grid_kw - measured_kw, self._limit_kw))
        implied_kw = battery_kw.nearest(grid_kw - self.net_kw)
        self.battery_kw = implied_kw if isnan(measured_kw) else measured_kw
        return battery_kw

    def _fill_sun(self) -> None:
        """With a silent solar sensor, take solar to be the load less the net load."""
        signals = self._signals
        if isnan(sun_kw := signals.solar.value):
            standby_kw = Span(0.0, TOLERANCE_KW).nearest(self.usual_unseen_kw)
            sun_kw = signals.load.value + standby_kw - self.net_kw
            exports = signals.grid.value < -FADED_KW
            if isnan(signals.battery.value) and not (exports or signals.solar.last > FADED_KW):
                sun_kw = 0.0  # a battery that gives more than it is thought to is no sunrise
        signals.assumed_sun_kw = Span.of(0.0, sun_kw).high

    def _remember(self, seconds: float) -> None:
        now_s, past = self._signals.now_s, self._unseen
        if not past:  # it begins at none, so that a first false reading is not usual
            past += [(now_s, 0.0)] * int(_USUAL_S / 4 / max(seconds, 1.0))
        past.append((now_s, self.unseen_kw))
        while past[0][0] < now_s - _USUAL_S:
            past.popleft()
        self.usual_unseen_kw = median(kw for _, kw in past)
