"""The net load and the battery's power, from the sensors that are believed.

The net load moves with the home's own sensors, and then by the least that the grid meter demands.
"""

from collections import deque
from math import isnan, nan
from statistics import median

from controller.control.estimation.span import Span
from controller.control.estimation.witnesses import TOLERANCE_KW, Witnesses

_USUAL_S = 240.0  # twice the time that a false reading or a lag may take to show itself
_FADE_S = 600.0  # of a load that the meter cannot see for now
_SHORT_KW = 0.15  # the least by which a battery is seen to fall short


class Balance:
    def __init__(self, witnesses: Witnesses) -> None:
        self._seen = witnesses
        self.net_kw = self.mean_net_kw = self.battery_kw = nan
        self.usual_unseen_kw = 0.0
        self._house_kw = nan
        self._unseen: deque[tuple[float, float]] = deque()
        self._short_from_kw = nan, nan  # the battery's power and its order, as it fell short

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
        grid_kw, house_kw, measured_kw = seen.grid.value, seen.house_kw, seen.battery.value
        since_kw = Span.of(0.0) if isnan(house_kw) else Span.of(house_kw) - seen.house_span_kw
        battery_kw = seen.battery_span_kw
        if isnan(measured_kw):
            net_kw, battery_kw = self._without_battery(net_kw, since_kw, seconds)
        elif not seen.sees_house and seen.holds_grid and seen.orders.fixed_s < seen.ordered_s:
            net_kw = grid_kw - measured_kw  # the battery has long been following the load
        if isnan(net_kw):
            net_kw = grid_kw - battery_kw.nearest(0.0 if isnan(measured_kw) else measured_kw)
        self.net_kw = (Span.of(grid_kw) - battery_kw + since_kw).nearest(net_kw)
        implied_kw = battery_kw.nearest(grid_kw - self.net_kw)
        self.battery_kw = implied_kw if isnan(measured_kw) else measured_kw
        return battery_kw

    def _fill_sun(self) -> None:
        """Whatever the load is above the net load, a silent solar sensor would have shown."""
        seen = self._seen
        spare_kw = (
            seen.load.value + Span(0.0, TOLERANCE_KW).nearest(self.usual_unseen_kw) - self.net_kw
        )
        sun_kw = spare_kw if isnan(seen.solar.value) else seen.solar.value
        seen.assumed_sun_kw = Span.of(0.0, sun_kw).high

    def _without_battery(self, net_kw: float, since_kw: Span, seconds: float) -> tuple[float, Span]:
        """Share what the meter shows between an unseen load and an unmeasured battery.

        The battery is taken to obey, so that the meter is steered on, until it fails to answer a
        command or takes less charge than it is given. It then explains all that it can.
        """
        seen, orders = self._seen, self._seen.orders
        house_kw, ordered_kw = seen.house_kw, seen.ordered_span_kw
        if orders.released or seen.holds_grid:  # the meter then says nothing of the home
            if not isnan(house_kw):
                net_kw -= (net_kw - house_kw) * min(seconds / _FADE_S, 1.0)
            self._short_from_kw = nan, nan
            return net_kw, orders.ratings_kw
        if isnan(house_kw):
            return net_kw, ordered_kw
        # What the battery is doing, if the home has no load that its sensor misses.
        plain_net_kw = house_kw + min(self.usual_unseen_kw, 0.0)
        alone_kw = Span.of(seen.grid.value - plain_net_kw) + since_kw
        own_kw = orders.ratings_kw.nearest(-house_kw)
        able_kw = ordered_kw.including(0.0, own_kw, self.battery_kw)
        explains = (alone_kw - able_kw).gap(0.0) <= _SHORT_KW
        tapers = orders.kw > 0 and alone_kw.high < ordered_kw.low - _SHORT_KW
        if self._falls_short(ordered_kw) or tapers:
            if explains:
                return plain_net_kw, able_kw
            if self.battery_kw > 0:  # or a new load would be taken for the charge that it lacks
                return net_kw, Span.of(self.battery_kw, min(self.battery_kw, ordered_kw.low))
        return net_kw, ordered_kw

    def _falls_short(self, ordered_kw: Span) -> bool:
        """Until it gives more on being asked for more, which shows that it was at no limit."""
        now_kw = self.battery_kw, self._seen.orders.kw
        if not ordered_kw.gap(self.battery_kw) > _SHORT_KW:
            self._short_from_kw = nan, nan
            return False
        if isnan(self._short_from_kw[0]):
            self._short_from_kw = now_kw
        gave_kw, asked_kw = (
            min(a, 0) - b for a, b in zip(self._short_from_kw, now_kw, strict=True)
        )
        return not (self._seen.orders.is_fixed and min(gave_kw, asked_kw) > TOLERANCE_KW)

    def _remember(self, seconds: float) -> None:
        now_s, past = self._seen.now_s, self._unseen
        if not past:  # it begins at none, so that a first false reading is not usual
            past += [(now_s, 0.0)] * int(_USUAL_S / 4 / max(seconds, 1.0))
        past.append((now_s, self.unseen_kw))
        while past[0][0] < now_s - _USUAL_S:
            past.popleft()
        self.usual_unseen_kw = median(kw for _, kw in past)
