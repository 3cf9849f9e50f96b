"""A simulated house behind the broker: it publishes telemetry and follows the setpoint topic."""

import json
import threading
from dataclasses import dataclass
from datetime import datetime

from adapters import Command, Mode
from adapters.simulator import Flows, Simulator
from controller.config.settings import Config
from controller.daemon.clock import Clock
from controller.daemon.faults import Faults
from controller.daemon.mqtt_connection import MqttConnection
from controller.demo.car import Car
from controller.forecast.series import LOAD, SOLAR, Series
from controller.replay.loop import make_context

_POWER_PER_KW = {"W": 1000, "kW": 1, "%": 1}


@dataclass(frozen=True)
class Moment:
    """One simulated row of the house, in kW."""

    time_s: int
    load_kw: float
    solar_kw: float
    flows: Flows
    command: Command | None
    car_kw: float  # which load_kw leaves out


class House:
    """Plays the rows of `home` in step with the clock, with a simulated battery and cars."""

    def __init__(self, config: Config, home: Series, clock: Clock) -> None:
        self._config, self._home, self._clock = config, home, clock
        self._battery = Simulator(make_context(config))
        self._cars = {car.topic: car for car in (Car(config, spec) for spec in config.flexible)}
        topics = [f"{config.mqtt.prefix}/setpoint", *self._cars]
        self._link = MqttConnection(config.mqtt, topics, self._obey, None, Faults())
        self._command: Command | None = None
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._live, name="house", daemon=True)
        self.moments: list[Moment] = []
        self.reporting = True

    def start(self) -> None:
        self._link.start()
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join()
        self._link.stop()

    def _obey(self, topic: str, payload: bytes, retained: bool) -> None:
        if car := self._cars.get(topic):
            car.obey(payload)
            return
        setpoint = json.loads(payload)
        until_s = datetime.fromisoformat(setpoint["valid_until"]).timestamp()
        self._command = Command(
            Mode(setpoint["mode"]), setpoint["battery_kw"], until_s, setpoint["reason"]
        )

    def _live(self) -> None:
        home, clock = self._home, self._clock
        first = int(clock.now_s() - home.start_s) // home.step_s
        for time_s, values in zip(home.times_s[first:].tolist(), home.values[first:], strict=True):
            if self._stopping.wait(max(time_s - clock.now_s(), 0) / clock.speed):
                return
            load_kw, solar_kw, command = float(values[LOAD]), float(values[SOLAR]), self._command
            if command:
                self._battery.send(command)
            for car in self._cars.values():
                car.advance(time_s)
            car_kw = sum(car.kw for car in self._cars.values())
            flows = self._battery.advance(time_s, time_s + home.step_s, load_kw + car_kw, solar_kw)
            moment = Moment(
                time_s=time_s,
                load_kw=load_kw,
                solar_kw=solar_kw,
                flows=flows,
                command=command,
                car_kw=car_kw,
            )
            self.moments.append(moment)
            if self.reporting:
                self._report(load_kw + car_kw, solar_kw, flows)

    def _report(self, load_kw: float, solar_kw: float, flows: Flows) -> None:
        values = {
            "load": load_kw,
            "solar": solar_kw - flows.curtailed_kw,
            "grid": flows.grid_kw,
            "battery": flows.battery_kw,
            "soc": self._battery.soc_percent,
        }
        for name, value in values.items():
            if signal := getattr(self._config.telemetry, name):
                self._link.publish(signal.topic, f"{value * _POWER_PER_KW[signal.unit]:.3f}")
        for car in self._cars.values():
            for topic, payload in car.reports().items():
                self._link.publish(topic, payload)
