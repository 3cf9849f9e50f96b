"""The home's state at one tick, from the telemetry through the estimator."""

from dataclasses import replace
from datetime import datetime
from math import isfinite, isnan

from adapters import Command
from adapters.simulator import Simulator
from controller.config.settings import Config
from controller.control.estimation import Estimate, Estimator
from controller.control.signals import Sample, SensorWindow
from controller.daemon.telemetry import Health
from controller.daemon.wiring import Wiring


class LiveEstimator:
    """Gives the estimator the live telemetry, and a simulated battery's state if there is one."""

    def __init__(self, config: Config, wiring: Wiring, dry_run: bool, steady_s: float) -> None:
        self._telemetry, self._device = wiring.telemetry, wiring.device
        self._zone, self._dry_run, self._started_s = config.site.zone, dry_run, steady_s
        self._estimator = Estimator(config)
        self._windows: dict[str, SensorWindow] = {}

    def estimate(
        self,
        start_s: float,
        end_s: float,
        steady_s: float,
        command: Command | None,
        missed_kw: tuple[float, float],
    ) -> Estimate:
        """The home's state now, and its means since `start_s`, while `command` was in force.

        `missed_kw` is the load that the load sensor is known not to measure: now, and as a mean.
        """
        device, local = self._device, datetime.fromtimestamp(max(end_s, 0), self._zone)
        self._windows = windows = self._telemetry.take(steady_s)
        if any(missed_kw) and "load" in windows:
            windows["load"] = _raised(windows["load"], *missed_kw)
        obeyed = device.working and not (self._dry_run or device.simulator)
        estimate = self._estimator.update(
            steady_s,
            local.hour + local.minute / 60,
            windows,
            command if obeyed else None,
            device.capabilities,
        )
        if device.simulator:
            return self._simulated(estimate, device.simulator, start_s, end_s)
        if self._dry_run and isnan(estimate.battery_kw):
            return _with_battery(estimate, 0.0)
        return estimate

    def sample(self, estimate: Estimate, start_s: float, end_s: float) -> Sample:
        temperature_c, humidity_pct = (
            self._windows.get(name, SensorWindow()).mean for name in ("temperature", "humidity")
        )
        sample = estimate.sample(start_s, end_s)
        return replace(sample, temperature_c=temperature_c, humidity_pct=humidity_pct)

    def signals(self, estimate: Estimate, steady_s: float) -> dict[str, Health]:
        """Each sensor's raw health, plus the estimated load if there is no load sensor."""
        signals = self._telemetry.health(steady_s)
        if "load" in signals:
            return signals
        return {"load": Health(estimate.now.load_kw, signals["grid"].age_s, 0), **signals}

    def silence(self, estimate: Estimate, steady_s: float) -> str | None:
        silent = self._telemetry.silent(steady_s, since_s=self._started_s)
        names = [name for name in silent if not (name == "solar" and estimate.asleep)]
        return f"no fresh reading of {', '.join(names)}" if names else None

    def _simulated(
        self, estimate: Estimate, simulator: Simulator, start_s: float, end_s: float
    ) -> Estimate:
        """The estimate with the simulator's battery added, which the home's sensors do not see."""
        mean = estimate.mean
        if end_s > start_s and isfinite(start_s + mean.load_kw - mean.solar_kw):
            kw = simulator.advance(start_s, end_s, mean.load_kw, mean.solar_kw).battery_kw
            estimate = replace(_with_battery(estimate, kw), shown_battery_kw=kw)
        if "soc" in self._windows:
            return estimate
        now, mean = (
            replace(home, soc_percent=simulator.soc_percent)
            for home in (estimate.now, estimate.mean)
        )
        return replace(estimate, now=now, mean=mean)


def _raised(window: SensorWindow, now_kw: float, mean_kw: float) -> SensorWindow:
    readings = tuple((time_s, kw + now_kw) for time_s, kw in window.readings)
    return replace(
        window, value=window.value + now_kw, mean=window.mean + mean_kw, readings=readings
    )


def _with_battery(estimate: Estimate, battery_kw: float) -> Estimate:
    mean = estimate.mean
    if isnan(estimate.now.grid_kw):
        mean = replace(mean, grid_kw=mean.load_kw - mean.solar_kw + battery_kw)
    return replace(estimate, mean=mean, battery_kw=battery_kw)
