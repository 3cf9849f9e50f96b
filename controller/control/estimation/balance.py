"""The net load and the battery's power, from the sensors that are believed.

The net load moves with the home's own sensors, and then by the least that the grid meter demands.
"""

from collections import deque
from math import isnan, nan
from statistics import median

from controller.control.estimation.unmeasured import UnmeasuredBattery
from controller.control.estimation.witnesses import FADED_KW, NOISE_KW, TOLERANCE_KW, Witnesses
from controller.control.span import Span

_USUAL_S = 240.0  # twice the time that a false reading or a lag may take to show itself


class Balance:
    def __init__(self, witnesses: Witnesses, import_limit_kw: float) -> None:
        self._seen, self._limit_kw = witnesses, import_limit_kw
        self.net_kw = self.mean_net_kw = self.battery_kw = nan
        self.usual_unseen_kw = 0.0
        self._house_kw = nan
        self._unseen: deque[tuple[float, float]] = deque()
        self._unmeasured = UnmeasuredBattery(witnesses)

    @property
    def unseen_kw(self) -> float:
        return self.net_kw - self._house_kw

    @property
    def expected_net_kw(self) -> float:
        """Before the meter has its say. A change that it has already shown is not added again."""
        house_kw = self._seen.house_kw
        if isnan(house_kw):
            return self.net_kw
        usual_kw = house_kw + self.usual_unseen_kw
        if isnan(self.unseen_kw):
            return usual_kw
        return Span.of(self.net_kw, usual_kw).nearest(house_kw + self.unseen_kw)

    def settle(self, seconds: float) -> None:
        seen, battery_kw = self._seen, Span.of()
        if isnan(seen.grid.value):
            seen.assumed_sun_kw = 0.0
            self.net_kw = seen.house_kw + self.usual_unseen_kw
            measured = not isnan(seen.battery.value)
            self.battery_kw = seen.battery.value if measured else seen.orders.likely_kw
        else:
            battery_kw = self._meter(seconds)
            if seen.has_panels:
                self._fill_sun()
        self._house_kw = seen.house_kw
        if not isnan(self.unseen_kw + seen.grid.value):
            self._remember(seconds)
        sun_kw = seen.sun_kw if isnan(seen.solar.value) else seen.solar.mean
        if isnan(mean_kw := seen.load.mean - sun_kw + self.unseen_kw):
            mean_kw = self.net_kw
        self.mean_net_kw = (Span.of(seen.grid.mean) - battery_kw).nearest(mean_kw)

    def unlearn(self, since_s: float) -> None:
        """A sensor has been wrong since then, so what it made of the unseen load was too."""
        while self._unseen and self._unseen[-1][0] >= since_s:
            self._unseen.pop()
        self.usual_unseen_kw = median([kw for _, kw in self._unseen] or [0.0])
        self._house_kw = nan

    def _meter(self, seconds: float) -> Span:
        """Bring the net load into line with the meter. Gives the span of the battery's power."""
        seen, net_kw = self._seen, self.expected_net_kw
        grid_kw, measured_kw = seen.grid.value, seen.battery.value
        battery_kw = seen.battery_span_kw
        if isnan(measured_kw):
            plain_net_kw = seen.house_kw + min(self.usual_unseen_kw, 0.0)
            net_kw, battery_kw = self._unmeasured.share(
                seconds, net_kw, plain_net_kw, self.battery_kw
            )
        elif not seen.sees_house and seen.holds_grid and seen.orders.fixed_s < seen.ordered_s:
            net_kw = grid_kw - measured_kw  # the battery has long been following the load
        if isnan(net_kw):
            net_kw = grid_kw - battery_kw.nearest(0.0 if isnan(measured_kw) else measured_kw)
        self.net_kw = (Span.of(grid_kw) - battery_kw + seen.house_change_kw).nearest(net_kw)
        if grid_kw > self._limit_kw + NOISE_KW / 2 and measured_kw > 0:
            # Above the fuse it may be only timing, but a charge is cut first.
            self.net_kw = max(self.net_kw, min(grid_kw - measured_kw, self._limit_kw))
        implied_kw = battery_kw.nearest(grid_kw - self.net_kw)
        self.battery_kw = implied_kw if isnan(measured_kw) else measured_kw
        return battery_kw

    def _fill_sun(self) -> None:
        """Whatever the load is above the net load, a silent solar sensor would have shown."""
        seen = self._seen
        if isnan(sun_kw := seen.solar.value):
            standby_kw = Span(0.0, TOLERANCE_KW).nearest(self.usual_unseen_kw)
            sun_kw = seen.load.value + standby_kw - self.net_kw
            exports = seen.grid.value < -FADED_KW
            if isnan(seen.battery.value) and not (exports or seen.solar.last > FADED_KW):
                sun_kw = 0.0  # a battery that gives more than it is thought to is no sunrise
        seen.assumed_sun_kw = Span.of(0.0, sun_kw).high

    def _remember(self, seconds: float) -> None:
        now_s, past = self._seen.now_s, self._unseen
        if not past:  # it begins at none, so that a first false reading is not usual
            past += [(now_s, 0.0)] * int(_USUAL_S / 4 / max(seconds, 1.0))
        past.append((now_s, self.unseen_kw))
        while past[0][0] < now_s - _USUAL_S:
            past.popleft()
        self.usual_unseen_kw = median(kw for _, kw in past)
