"""Fault detection and isolation: which power sensor is wrong, when they do not balance.

An imbalance alone proves no fault, since the meter may see a load that no other sensor does. A
sensor is isolated when it also shows a known failure mode: it is stuck, or its sign is reversed.
"""

from math import isnan

from controller.control.estimation.fault_detection.battery_power import BatteryPowerTest
from controller.control.estimation.fault_detection.grid_meter import GridMeterTest
from controller.control.estimation.fault_detection.load_and_solar import (
    LoadSensorTest,
    SolarSensorTest,
)
from controller.control.estimation.fault_detection.residuals import (
    FailureMode,
    Residuals,
    SensorFault,
    SensorTest,
)
from controller.control.estimation.power_balance import NetLoadEstimator
from controller.control.estimation.state_of_charge import SocEstimator
from controller.control.estimation.time_alignment import AlignedSignals
from controller.control.tracking import ChargeTracker


class FaultDetector:
    """Runs each sensor's test at every tick, and holds its fault until that clears."""

    def __init__(
        self,
        signals: AlignedSignals,
        balance: NetLoadEstimator,
        soc_estimator: SocEstimator,
        charge_tracker: ChargeTracker,
    ) -> None:
        self._signals = signals
        residuals = Residuals(signals, balance)
        # Each is tested against those before it, so the meter follows all that may contradict it.
        self._tests: dict[str, SensorTest] = {
            "battery": BatteryPowerTest(residuals, soc_estimator, charge_tracker),
            "load": LoadSensorTest(residuals),
            "grid": GridMeterTest(residuals),
            "solar": SolarSensorTest(residuals),
        }
        self.faults: dict[str, SensorFault] = {}

    def isolate_faults(self) -> None:
        """Take each faulty sensor's value out of the signals."""
        signals = self._signals
        for name, test in self._tests.items():
            if fault := self.faults.get(name):
                if not isnan(signals.histories[name].value) and test.is_cleared(fault):
                    del self.faults[name]
                else:
                    signals.isolate(name)
        for name, test in self._tests.items():
            history = signals.histories[name]
            if not isnan(history.value) and (failure := test.failure()):
                self.faults[name] = SensorFault(failure, signals.now_s, history.value)
                signals.isolate(name)

    def note_reversed(self, name: str, kw: float) -> None:
        """For a value that is impossible, and whose opposite is not. Small ones will follow."""
        self.faults.setdefault(name, SensorFault(FailureMode.REVERSED, self._signals.now_s, kw))
