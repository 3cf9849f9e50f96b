"""Faults of the load and solar sensors."""

from math import inf, isnan

from controller.control.estimation.fault_detection.residuals import (
    REPEATS,
    FailureMode,
    Residuals,
    SensorFault,
    is_opposite,
)
from controller.control.estimation.time_alignment import NOISE_KW, TOLERANCE_KW
from controller.control.span import Span


class LoadSensorTest:
    """Finds a stuck or reversed load sensor."""

    def __init__(self, residuals: Residuals) -> None:
        self._residuals, self._history = residuals, residuals.signals.load

    def failure(self) -> FailureMode | None:
        history, imbalance_kw = self._history, self._residuals.imbalance_kw
        contradicted = abs(imbalance_kw) > TOLERANCE_KW
        if history.value < -NOISE_KW and self._is_reversed(imbalance_kw):
            return FailureMode.REVERSED
        if history.value == 0:  # no home draws just nothing
            stuck = contradicted or history.is_frozen(0)
        else:
            stuck = (contradicted and history.is_frozen(REPEATS)) or self._residuals.has_flatlined(
                history
            )
        return FailureMode.STUCK if stuck else None

    def is_cleared(self, fault: SensorFault) -> bool:
        kw, residuals = self._history.value, self._residuals
        if fault.failure is FailureMode.STUCK:
            return kw != fault.kw
        balances = residuals.battery_kw.width < TOLERANCE_KW > abs(residuals.imbalance_kw)
        return kw > 0 or (balances and kw < -TOLERANCE_KW)

    def _is_reversed(self, imbalance_kw: float) -> bool:
        kw = self._history.value
        if isnan(imbalance_kw):  # a plug-in panel neither works at night nor just flips the load
            return self._residuals.signals.is_dark or is_opposite(
                kw, Span.of(kw - self._history.step)
            )
        return abs(imbalance_kw) > TOLERANCE_KW > abs(imbalance_kw + 2 * kw)


class SolarSensorTest:
    """Finds a solar sensor that is stuck, at a power or at zero."""

    def __init__(self, residuals: Residuals) -> None:
        self._residuals, self._signals, self._history = (
            residuals,
            residuals.signals,
            residuals.signals.solar,
        )

    def failure(self) -> FailureMode | None:
        stuck = self._is_stuck_on() if self._history.value > TOLERANCE_KW else self._is_stuck_off()
        return FailureMode.STUCK if stuck else None

    def is_cleared(self, fault: SensorFault) -> bool:
        return self._history.value != fault.kw or (
            fault.kw <= TOLERANCE_KW and self._signals.is_dark
        )

    def _is_stuck_on(self) -> bool:
        history, residuals = self._history, self._residuals
        if not history.is_frozen(REPEATS):
            return False
        # An inverter at its limit is steady too.
        at_top = history.value >= history.since(-inf).high - NOISE_KW
        at_limit = at_top and abs(history.step) < TOLERANCE_KW and not self._signals.is_dark
        contradicted = abs(residuals.imbalance_kw) > TOLERANCE_KW
        return contradicted or (residuals.has_flatlined(history) and not at_limit)

    def _is_stuck_off(self) -> bool:
        signals, history = self._signals, self._history
        if signals.is_dark or history.changed_s >= signals.metered_s:
            return False
        battery_kw = self._residuals.battery_kw
        stored_kw = min(battery_kw.low, 0.0) if isnan(signals.battery.value) else battery_kw.low
        spare = (
            stored_kw - signals.grid.value > history.value + TOLERANCE_KW and signals.load.value > 0
        )
        return spare or (
            history.step < -TOLERANCE_KW and self._residuals.imbalance_kw < -TOLERANCE_KW
        )
