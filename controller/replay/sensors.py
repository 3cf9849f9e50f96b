"""The daemon's estimator in a replay's loop, fed by simulated sensors."""

from dataclasses import replace
from math import isnan, nan
from random import Random

from adapters import Command
from controller.config.tariff import MINUTES_PER_DAY
from controller.control.devices.protocol import Decision
from controller.control.estimation import Estimate, Estimator
from controller.control.signals import Reading, Sample, SensorWindow
from controller.replay.policies import Driver
from controller.replay.scenario import Scenario

_SIGNALS = ("load", "solar", "grid", "battery", "soc")
_NOISE_KW = 0.003  # without any, a steady row would look like a stuck sensor


class EstimatingDriver:
    """A driver that sees only the estimate. The sensors show the tick just past, to a few watts.

    They are those of `[telemetry]`, or all five if that names no power.
    """

    def __init__(self, scenario: Scenario, driver: Driver) -> None:
        self._driver, self.loads, self._scenario = driver, driver.loads, scenario
        named = [name for name in _SIGNALS if getattr(scenario.config.telemetry, name)]
        self._signals = {*named, "soc"} if {"load", "grid"} & set(named) else set(_SIGNALS)
        self._estimator = Estimator(scenario.config)
        self._command: Command | None = None
        self._estimate: Estimate | None = None
        self._loads_kw, self._random = 0.0, Random(0)

    def decide(self, reading: Reading) -> Decision:
        seen = Reading(reading.time_s, nan, nan, nan)
        if self._estimate:
            seen = self._estimate.reading(reading.time_s, outage=False)
            seen.load_kw, seen.writes_left = seen.load_kw - self._loads_kw, reading.writes_left
        decision = self._driver.decide(seen)
        self._command = decision.command
        return decision

    def record(self, sample: Sample) -> None:
        if isnan(sample.grid_kw):  # a gap in the data
            self._estimator, self._estimate = Estimator(self._scenario.config), None
            self._driver.record(sample)
            return
        self._loads_kw, end_s = sum(sample.flexible_kw.values()), sample.end_s
        load_kw = sample.load_kw + self._loads_kw
        solar_kw = load_kw + sample.battery_kw - sample.grid_kw  # after curtailment
        powers_kw = load_kw, solar_kw, sample.grid_kw, sample.battery_kw
        values = *map(self._read_kw, powers_kw), sample.soc_percent
        heard = {
            name: SensorWindow(value, value, 0.0, ((end_s, value),))
            for name, value in zip(_SIGNALS, values, strict=True)
            if name in self._signals
        }
        hour = self._scenario.tariff.calendar.locate(end_s)[1] % MINUTES_PER_DAY / 60
        device = self._scenario.device
        self._estimate = self._estimator.update(end_s, hour, heard, self._command, device)
        mean = self._estimate.mean
        self._driver.record(
            replace(
                sample,
                load_kw=mean.load_kw - self._loads_kw,
                solar_kw=mean.solar_kw,
                grid_kw=mean.grid_kw,
                soc_percent=mean.soc_percent,
            )
        )

    def _read_kw(self, kw: float) -> float:
        return round(kw + self._random.gauss(0, _NOISE_KW), 3) if abs(kw) > _NOISE_KW else 0.0
