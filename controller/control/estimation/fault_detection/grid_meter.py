"""Faults of the grid meter. It is what is billed, so it needs the most evidence."""

from math import isnan, nan

from controller.control.estimation.fault_detection.residuals import (
    REPEATS,
    FailureMode,
    Residuals,
    SensorFault,
    SignReversalTest,
    is_opposite,
)
from controller.control.estimation.time_alignment import NOISE_KW, TOLERANCE_KW
from controller.control.span import Span

_RETRIAL_S = 300.0  # where no other sensor can clear it


class GridMeterTest:
    """Finds a stuck or reversed grid meter."""

    def __init__(self, residuals: Residuals) -> None:
        self._residuals, self._signals, self._reversal = (
            residuals,
            residuals.signals,
            SignReversalTest(),
        )
        self._before_kw = nan

    def failure(self) -> FailureMode | None:
        signals, residuals = self._signals, self._residuals
        # A fault in another sensor leaves the meter where it was.
        net_kw, self._before_kw = self._before_kw - residuals.balance.battery_kw, signals.grid.value
        jumped = (
            not (Span.of(net_kw) + residuals.battery_kw).gap(signals.grid.value) <= TOLERANCE_KW
        )
        if self._is_held_steady:
            return None
        if self._is_reversed(jumped):
            return FailureMode.REVERSED
        return FailureMode.STUCK if self._is_stuck(jumped) else None

    def is_cleared(self, fault: SensorFault) -> bool:
        signals, residuals, kw = self._signals, self._residuals, self._signals.grid.value
        alone = isnan(signals.house_kw)
        retried = alone and signals.now_s - fault.since_s > _RETRIAL_S
        if fault.failure is FailureMode.REVERSED:
            is_still_opposite = (residuals.home_kw + residuals.battery_kw).gap(-kw) <= TOLERANCE_KW
            return retried or not (alone or is_still_opposite)
        return kw != fault.kw or (kw == 0 and (retried or self._battery_has_taken_over))

    @property
    def _obeys(self) -> bool:
        return self._signals.commanded_span_kw.gap(self._signals.battery.value) <= TOLERANCE_KW

    @property
    def _battery_has_taken_over(self) -> bool:
        """One that leaves its commands may truly keep the grid at zero."""
        signals = self._signals
        since_s = signals.grid.changed_s - signals.step_responses["grid"].delay_s
        moved = signals.battery.since(since_s).width > TOLERANCE_KW
        return (
            moved
            and signals.commanded.is_fixed
            and not (self._obeys or isnan(signals.battery.value))
        )

    @property
    def _is_held_steady(self) -> bool:
        """Whether the inverter explains a meter that does not move with the home."""
        signals, commanded, kw = self._signals, self._signals.commanded, self._signals.battery.value
        if commanded.is_at_soc_limit:
            at_limit = not abs(kw) > NOISE_KW
        else:
            at_limit = (
                kw < commanded.ratings_kw.low + NOISE_KW
                or kw > commanded.ratings_kw.high - NOISE_KW
            )
        was_held = signals.grid.value == 0 and not commanded.following_s < signals.commanded_s
        return (signals.holds_grid or was_held) and not (at_limit and signals.sees_house)

    def _is_reversed(self, jumped: bool) -> bool:
        """A false export makes the battery charge harder, so it needs less proof than an import."""
        signals, kw = self._signals, self._signals.grid.value
        if isnan(signals.house_kw):
            no_load = kw - signals.battery.value + signals.sun_kw < -TOLERANCE_KW
            return self._obeys and signals.step_responses["grid"].reversals >= (1 if no_load else 2)
        due_kw = signals.house_span_kw + self._residuals.battery_kw
        lasting = self._reversal.is_lasting(kw, due_kw)
        sudden = kw < -TOLERANCE_KW and jumped and is_opposite(kw, due_kw)
        return (lasting or sudden) and due_kw.gap(kw) > TOLERANCE_KW

    def _is_stuck(self, jumped: bool) -> bool:
        signals, residuals, history = self._signals, self._residuals, self._signals.grid
        alone = isnan(signals.house_kw + signals.battery.value)
        if alone and history.value != 0 and residuals.has_flatlined(history):
            return True
        if not (residuals.home_kw + residuals.battery_kw).gap(history.value) > TOLERANCE_KW:
            return False
        if history.changed_s >= signals.metered_s and history.value == 0 and jumped:
            steady = self._obeys or not signals.battery_span_kw.width > TOLERANCE_KW
            return steady and signals.commanded.is_fixed
        stepped = self._obeys and signals.battery.since(history.changed_s).width > TOLERANCE_KW
        if stepped and history.repeats and history.changed_s < signals.metered_s:
            return True
        others = signals.load, signals.solar, signals.battery, signals.commanded
        left_behind = any(other.since(history.changed_s).width > NOISE_KW for other in others)
        return history.is_frozen(REPEATS) and (left_behind or abs(history.step) > TOLERANCE_KW)
