"""Split the grid meter's reading between an unseen load and a battery that has no power sensor.

The battery is assumed to follow its command, until it fails to answer a step or takes less charge
than it is given. As much of the imbalance as possible is then put down to the battery.
"""

from math import isnan, nan

from controller.control.estimation.time_alignment import NOISE_KW, TOLERANCE_KW, AlignedSignals
from controller.control.span import Span

_FADE_S = 600.0  # of a load that the meter cannot see for now


class UnmeteredBattery:
    """Remembers the last power that it followed, and any shortfall since, in kW."""

    def __init__(self, signals: AlignedSignals) -> None:
        self._signals = signals
        self._obeyed_kw = nan  # the last power at which it was seen to do as it was told
        self._shortfall: tuple[float, float] | None = None  # its power and its order then

    def share(
        self, seconds: float, net_kw: float, plain_net_kw: float, last_kw: float
    ) -> tuple[float, Span]:
        """The net load to start from, and the span of the battery's power.

        `net_kw` is the expected net load, and `plain_net_kw` the same with no unseen load.
        `last_kw` is the battery's last estimate.
        """
        signals, commanded, commanded_kw = (
            self._signals,
            self._signals.commanded,
            self._signals.commanded_span_kw,
        )
        if commanded.released or signals.holds_grid:  # the meter then says nothing of the home
            self._shortfall = None
            unseen_kw = 0.0 if isnan(signals.house_kw) else net_kw - signals.house_kw
            return net_kw - unseen_kw * min(seconds / _FADE_S, 1.0), commanded.ratings_kw
        if isnan(plain_net_kw):
            return net_kw, commanded_kw
        if commanded_kw.width < NOISE_KW > commanded_kw.gap(last_kw):
            self._obeyed_kw = last_kw
        elif last_kw < commanded_kw.low - NOISE_KW:
            self._obeyed_kw = nan

        alone_kw = Span.of(signals.grid.value - plain_net_kw) + signals.house_change_kw
        own_kw = commanded_kw.including(0.0, commanded.ratings_kw.nearest(-signals.house_kw))
        exceeds = min(last_kw, alone_kw.low) > own_kw.high + NOISE_KW
        if exceeds and not abs(last_kw - self._obeyed_kw) < TOLERANCE_KW:
            # It is not stuck at an old command, so a load was taken for charge: maybe all of it.
            return net_kw, Span.of(min(commanded.kw, 0.0))
        # The last estimate may have caught it on its way, so the meter must still say the same.
        short = (
            min(commanded_kw.gap(last_kw), commanded_kw.gap(signals.grid.value - net_kw)) > NOISE_KW
        )
        tapers = commanded.kw > 0 and alone_kw.high < commanded_kw.low - NOISE_KW
        if self._has_answered(alone_kw, commanded_kw):
            return net_kw, Span.of(commanded.kw)
        if short and not self._shortfall:
            self._shortfall = last_kw, commanded_kw.nearest(last_kw)
        if short or tapers:
            able_kw = own_kw.including(last_kw)
            if (alone_kw - able_kw).gap(0.0) <= NOISE_KW:
                return plain_net_kw, able_kw
            if last_kw > 0:  # or a new load would be taken for the charge that it lacks
                return net_kw, Span.of(last_kw, min(last_kw, commanded_kw.low))
        return net_kw, commanded_kw

    def _has_answered(self, alone_kw: Span, commanded_kw: Span) -> bool:
        """Whether one that seemed to fall short has followed a step, and so is at no limit."""
        if not self._shortfall:
            return False
        signals, (gave_kw, asked_kw) = self._signals, self._shortfall
        step_kw = signals.commanded.kw - asked_kw
        if not alone_kw.width < TOLERANCE_KW < abs(step_kw):
            return False
        self_consumes = not signals.commanded.is_fixed or abs(signals.grid.value) < TOLERANCE_KW / 2
        answered = alone_kw.gap(gave_kw + step_kw) < NOISE_KW and not self_consumes
        if answered or commanded_kw.width < TOLERANCE_KW:
            self._shortfall = None
        return answered
