"""The policies that a replay can run: Peakhold's own, and the baselines."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from adapters import Command, Mode
from controller.arrays import Flags
from controller.config.tariff import MINUTES_PER_DAY
from controller.control.controller import Controller
from controller.control.devices.battery.safety import safe_kw
from controller.control.devices.loads.deadline_load import KEPT_SESSIONS, DeadlineLoad
from controller.control.devices.protocol import Decision, LoadCommand
from controller.control.signals import Reading, Sample
from controller.forecast.series import LOAD, SOLAR, Series
from controller.planning.battery_model import BatteryModel
from controller.planning.inputs import FeedSeries
from controller.planning.limits import Limits
from controller.planning.planner import Planner
from controller.planning.tuning import Tuning
from controller.replay.names import PolicyName
from controller.replay.scenario import Scenario
from controller.tariff.calendar import DAY_S

_FEED_HISTORY_S = (Tuning.everyday_days + 4) * DAY_S
_NIGHT_MINUTES = 360


class Driver(Protocol):
    """What the replay's loop asks of a policy."""

    loads: dict[str, DeadlineLoad]

    def decide(self, reading: Reading) -> Decision: ...
    def record(self, sample: Sample) -> None: ...


def make_driver(name: PolicyName, scenario: Scenario, tuning: Tuning) -> Driver:
    if name is PolicyName.PEAKHOLD:
        return PlannedDriver(scenario, tuning)
    if name is PolicyName.DETERMINISTIC:
        return PlannedDriver(scenario, replace(tuning, stochastic=False))
    return RuleDriver(scenario, name)


class PlannedDriver:
    """Drives the daemon's controller, and shows it only what a live one would have seen."""

    def __init__(self, scenario: Scenario, tuning: Tuning) -> None:
        start_s, tariff, step_s = int(scenario.times_s[0]), scenario.tariff, scenario.step_s
        self._tariff, self._controller = (
            tariff,
            Controller(
                scenario.config,
                tariff,
                now_s=start_s,
                step_s=step_s,
                tick_s=scenario.tick_s,
                capabilities=scenario.device,
            ),
        )
        past = scenario.home.between(scenario.home.start_s, start_s)
        self._controller.site_meter.home.adopt(scenario.in_steps(past))
        first_s, last_s = (tariff.calendar.floor_s(s, step_s) for s in (past.start_s, start_s))
        rows = past.between(first_s, last_s).values
        self._controller.battery.intra_step.fit_history(
            rows[:, LOAD] - rows[:, SOLAR], scenario.row_s
        )
        self._planner = Planner(scenario.config, tariff, tuning)
        self._spot = scenario.in_steps(scenario.spot)
        self._export_spot = scenario.export_spot and scenario.in_steps(scenario.export_spot)
        self._sun = scenario.solar_forecast and scenario.in_steps(scenario.solar_forecast)
        self._feeds, self._next_plan_s = FeedSeries.empty(step_s, last_s), 0
        self.record, self.loads = self._controller.record, self._controller.loads
        self._needs = [load.need for load in self.loads.values()]
        for name, needs in scenario.sessions.items():
            self.loads[name].past = [n for n in needs if n.ready_by_s <= start_s][-KEPT_SESSIONS:]

    def decide(self, reading: Reading) -> Decision:
        controller, now_s = self._controller, reading.time_s
        needs = [load.need for load in self.loads.values()] if self.loads else self._needs
        if now_s >= self._next_plan_s or needs != self._needs:
            self._needs, self._feeds = needs, self._published(now_s)
            controller.policy = self._planner.plan(controller.planning_inputs(now_s, self._feeds))
            self._next_plan_s = controller.site_meter.step_end_s(now_s)
        return controller.decide(reading)

    def _published(self, now_s: float) -> FeedSeries:
        """Spot prices as they are published, and each day's solar forecast at its start."""
        feeds, calendar = self._feeds, self._tariff.calendar
        if self._tariff.uses_spot:
            until_s = self._tariff.published_until_s(now_s)
            if until_s != feeds.spot.end_s:
                feeds = replace(feeds, spot=_up_to(self._spot, until_s))
                if self._export_spot:
                    feeds = replace(feeds, export_spot=_up_to(self._export_spot, until_s))
        if self._sun:
            until_s = calendar.instant_s(calendar.locate(now_s)[0] + 1)
            if until_s != feeds.solar_forecast.end_s:
                feeds = replace(feeds, solar_forecast=_up_to(self._sun, until_s))
        return feeds


def _up_to(series: Series, end_s: int) -> Series:
    return series.between(end_s - _FEED_HISTORY_S, end_s)


class RuleDriver:
    """No battery, plain self-consumption, or the timer that an owner might set by hand.

    Flexible loads run at full power from plug-in.
    """

    def __init__(self, scenario: Scenario, name: PolicyName) -> None:
        self._name, self._calendar = name, scenario.tariff.calendar
        self._battery = BatteryModel.configured(scenario.config.battery)
        self._limits, self._row_s = Limits.configured(scenario.config), scenario.row_s
        self._saving, self._filling = _timer_table(scenario)
        self.loads = {s.name: DeadlineLoad(s, scenario.row_s) for s in scenario.config.flexible}

    def decide(self, reading: Reading) -> Decision:
        loads = {
            name: LoadCommand(min(load.spec.max_kw, load.left_kwh * 3600 / self._row_s), self._name)
            for name, load in self.loads.items()
        }
        if loads:
            reading = replace(reading, load_kw=reading.load_kw + sum(c.kw for c in loads.values()))
        battery_kw = 0.0
        if self._name is not PolicyName.NONE:
            wanted_kw, hours = self._wanted_kw(reading), self._row_s / 3600
            battery_kw = safe_kw(self._battery, self._limits, reading, wanted_kw, hours)
        mode = Mode.CHARGE if battery_kw > 0 else Mode.DISCHARGE if battery_kw else Mode.HOLD
        command = Command(mode, battery_kw, reading.time_s + self._row_s, self._name)
        return Decision(command, loads=loads)

    def record(self, sample: Sample) -> None:
        for load in self.loads.values():
            load.record(sample)

    def _wanted_kw(self, reading: Reading) -> float:
        _, cell = self._calendar.locate(reading.time_s)
        if self._name is PolicyName.SELF_CONSUMPTION or not self._saving[cell]:
            return -reading.net_kw
        fill_kw = self._battery.usable_kwh / self._battery.charge_efficiency / (_NIGHT_MINUTES / 60)
        return max(-reading.net_kw, fill_kw * self._filling[cell])


def _timer_table(scenario: Scenario) -> tuple[Flags, Flags]:
    """By cell: whether the timer holds its charge for the peak hours, and whether it charges.

    Peak hours are a demand window that is not open all day, or else the dearest hours.
    """
    tariff = scenario.tariff
    shape = tariff.calendar.cell_count // MINUTES_PER_DAY, MINUTES_PER_DAY
    price, _ = tariff.prices(np.arange(tariff.calendar.cell_count).reshape(shape), np.zeros(shape))
    window = np.zeros(shape, bool)
    for charge in tariff.charges:
        is_open = charge.weight.reshape(shape) > 0
        window |= is_open & ~is_open.all(axis=1, keepdims=True)
    peak = np.where(
        window.any(axis=1, keepdims=True), window, price == price.max(axis=1, keepdims=True)
    )
    return ~peak.ravel(), (~peak & (np.arange(MINUTES_PER_DAY) < _NIGHT_MINUTES)).ravel()
