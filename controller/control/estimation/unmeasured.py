"""Share what the grid meter shows between an unseen load and a battery that has no sensor.

The battery is taken to obey, so that the meter is steered on, until it fails to answer a command
or takes less charge than it is given. It then explains all that it can.
"""

from math import isnan, nan

from controller.control.estimation.witnesses import NOISE_KW, TOLERANCE_KW, Witnesses
from controller.control.span import Span

_FADE_S = 600.0  # of a load that the meter cannot see for now


class UnmeasuredBattery:
    def __init__(self, witnesses: Witnesses) -> None:
        self._seen = witnesses
        self._obeyed_kw = nan  # the last power at which it was seen to do as it was told
        self._shortfall: tuple[float, float] | None = None  # its power and its order then

    def share(
        self, seconds: float, net_kw: float, plain_net_kw: float, last_kw: float
    ) -> tuple[float, Span]:
        """The net load to start from, and the span of the battery's power.

        `net_kw` is the expected net load, and `plain_net_kw` the same with no unseen load.
        `last_kw` is the battery's last estimate.
        """
        seen, orders, ordered_kw = self._seen, self._seen.orders, self._seen.ordered_span_kw
        if orders.released or seen.holds_grid:  # the meter then says nothing of the home
            self._shortfall = None
            unseen_kw = 0.0 if isnan(seen.house_kw) else net_kw - seen.house_kw
            return net_kw - unseen_kw * min(seconds / _FADE_S, 1.0), orders.ratings_kw
        if isnan(plain_net_kw):
            return net_kw, ordered_kw
        if ordered_kw.width < NOISE_KW > ordered_kw.gap(last_kw):
            self._obeyed_kw = last_kw
        elif last_kw < ordered_kw.low - NOISE_KW:
            self._obeyed_kw = nan

        alone_kw = Span.of(seen.grid.value - plain_net_kw) + seen.house_change_kw
        own_kw = ordered_kw.including(0.0, orders.ratings_kw.nearest(-seen.house_kw))
        exceeds = min(last_kw, alone_kw.low) > own_kw.high + NOISE_KW
        if exceeds and not abs(last_kw - self._obeyed_kw) < TOLERANCE_KW:
            # It is not stuck at an old command, so a load was taken for charge: maybe all of it.
            return net_kw, Span.of(min(orders.kw, 0.0))
        # The last estimate may have caught it on its way, so the meter must still say the same.
        short = min(ordered_kw.gap(last_kw), ordered_kw.gap(seen.grid.value - net_kw)) > NOISE_KW
        tapers = orders.kw > 0 and alone_kw.high < ordered_kw.low - NOISE_KW
        if self._has_answered(alone_kw, ordered_kw):
            return net_kw, Span.of(orders.kw)
        if short and not self._shortfall:
            self._shortfall = last_kw, ordered_kw.nearest(last_kw)
        if short or tapers:
            able_kw = own_kw.including(last_kw)
            if (alone_kw - able_kw).gap(0.0) <= NOISE_KW:
                return plain_net_kw, able_kw
            if last_kw > 0:  # or a new load would be taken for the charge that it lacks
                return net_kw, Span.of(last_kw, min(last_kw, ordered_kw.low))
        return net_kw, ordered_kw

    def _has_answered(self, alone_kw: Span, ordered_kw: Span) -> bool:
        """Whether one that seemed to fall short has followed a step, and so is at no limit."""
        if not self._shortfall:
            return False
        seen, (gave_kw, asked_kw) = self._seen, self._shortfall
        step_kw = seen.orders.kw - asked_kw
        if not alone_kw.width < TOLERANCE_KW < abs(step_kw):
            return False
        self_consumes = not seen.orders.is_fixed or abs(seen.grid.value) < TOLERANCE_KW / 2
        answered = alone_kw.gap(gave_kw + step_kw) < NOISE_KW and not self_consumes
        if answered or ordered_kw.width < TOLERANCE_KW:
            self._shortfall = None
        return answered
