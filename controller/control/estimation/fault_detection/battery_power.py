"""Faults of the battery's power sensor.

A reading that differs from the command may come from a battery that disobeys. So it takes a second
source: the grid meter, or else the state of charge.
"""

from math import isnan, nan

from controller.control.estimation.fault_detection.residuals import (
    REPEATS,
    FailureMode,
    Residuals,
    SensorFault,
    SignReversalTest,
    is_opposite,
)
from controller.control.estimation.state_of_charge import SocEstimator
from controller.control.estimation.time_alignment import NOISE_KW, TOLERANCE_KW
from controller.control.span import Span
from controller.control.tracking import ChargeTracker

_SIGNIFICANT_PERCENT = 2.0


class BatteryPowerTest:
    """Finds a stuck or reversed battery power sensor."""

    def __init__(
        self, residuals: Residuals, soc_estimator: SocEstimator, charge_tracker: ChargeTracker
    ) -> None:
        self._residuals, self._signals = residuals, residuals.signals
        self._soc, self._charge_tracker, self._reversal = (
            soc_estimator,
            charge_tracker,
            SignReversalTest(),
        )
        self._obeyed_s = self._obeyed_percent = nan  # when it last read as it was told

    def failure(self) -> FailureMode | None:
        signals, history = self._signals, self._signals.battery
        reversed_for_long = self._reversal.is_lasting(history.value, self._due_kw)
        if not signals.commanded_span_kw.gap(history.value) > TOLERANCE_KW:
            self._obeyed_s, self._obeyed_percent = signals.now_s, self._soc.believed_percent
            return None
        if history.value != 0 and history.is_frozen(REPEATS):
            return FailureMode.STUCK
        if reversed_for_long:
            return FailureMode.REVERSED
        return self._by_the_charge() if isnan(signals.grid.value) else self._by_the_meter()

    def is_cleared(self, fault: SensorFault) -> bool:
        kw, estimated_kw = self._signals.battery.value, self._residuals.balance.battery_kw
        if fault.failure is FailureMode.REVERSED:
            return abs(kw) > TOLERANCE_KW > abs(kw - estimated_kw)
        refuses = (
            abs(estimated_kw) < NOISE_KW and self._signals.commanded_span_kw.gap(0) > TOLERANCE_KW
        )
        truly_idle = kw == 0 and (refuses or self._charge_tracker.follows is False)
        return kw != fault.kw or truly_idle

    @property
    def _due_kw(self) -> Span:
        """By the meter and the home's sensors where there are both, or else by the commands."""
        signals = self._signals
        if isnan(signals.grid.value + signals.house_kw):
            return signals.commanded_span_kw if signals.commanded.is_fixed else Span.of()
        return Span.of(signals.grid.value) - signals.house_span_kw

    @property
    def _is_still(self) -> bool:
        return self._signals.battery.changed_s < self._signals.metered_s

    def _by_the_charge(self) -> FailureMode | None:
        signals, moved = self._signals, self._soc.believed_percent - self._obeyed_percent
        as_commanded = (moved if signals.commanded.kw > 0 else -moved) >= _SIGNIFICANT_PERCENT
        if as_commanded and self._is_still and abs(signals.battery.value) < TOLERANCE_KW:
            return FailureMode.STUCK
        return (
            FailureMode.REVERSED
            if is_opposite(signals.battery.value, signals.commanded_span_kw)
            else None
        )

    def _by_the_meter(self) -> FailureMode | None:
        signals, home_kw = self._signals, self._residuals.home_kw
        kw, commanded_kw, fixed = (
            signals.battery.value,
            signals.commanded_span_kw,
            signals.commanded.is_fixed,
        )
        contradicts_sensor = (home_kw + signals.battery_span_kw).gap(
            signals.grid.value
        ) > TOLERANCE_KW
        confirms_command = (home_kw + commanded_kw).gap(signals.grid.value) <= TOLERANCE_KW
        # If it has long been disobeying, what the meter now shows is a new load.
        is_old = signals.now_s - self._obeyed_s > 2 * (signals.now_s - signals.commanded_s)
        if is_old or not (contradicts_sensor and confirms_command):
            return None
        if kw == 0 or (fixed and self._is_still):
            return FailureMode.STUCK
        return FailureMode.REVERSED if fixed and is_opposite(kw, commanded_kw) else None
