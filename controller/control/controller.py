"""The one object that the daemon and the replay both drive.

Its driver tells it what has happened (`record`), has a planner solve its `planning_inputs` and
hands back the result (`policy`), and asks it what to do now (`decide`).
"""

from dataclasses import replace
from math import gcd
from typing import TypeVar

from adapters import Capabilities
from controller.config.settings import Config
from controller.control.devices import KINDS
from controller.control.devices.battery.device import BatteryDevice
from controller.control.devices.loads.deadline_load import DeadlineLoad
from controller.control.devices.loads.device import DeadlineLoads
from controller.control.devices.protocol import Decision, DeviceContext, Tick, release_command
from controller.control.metering.site_meter import SiteMeter
from controller.control.signals import Reading, Sample
from controller.planning.inputs import FeedSeries, PlanningInputs
from controller.planning.limits import OFF, Limits, LimitSchedule
from controller.planning.policy import Policy
from controller.planning.requests import BatteryRequest
from controller.tariff.tariff import Tariff

T = TypeVar("T")
_UNDECIDED = release_command(0.0, 0.0, "no device has decided")


def planning_step_s(config: Config, tariff: Tariff) -> int:
    """As configured, or else the tariff's own grain, but no finer than a quarter of an hour."""
    grain = gcd(tariff.grain_minutes, 15 if tariff.uses_spot else 60 if tariff.charges else 30)
    return 60 * (config.planning.step_minutes or max(grain, 15))


class Controller:
    """Passes each reading through the home's devices, under the limits and the policy in force."""

    def __init__(
        self,
        config: Config,
        tariff: Tariff,
        *,
        now_s: float,
        step_s: int,
        tick_s: float,
        capabilities: Capabilities | None = None,
        live: bool = False,
    ) -> None:
        """`live` says that the devices are real, so that deadlines need a margin."""
        inverter, self._tick_s = capabilities or Capabilities(), tick_s
        self.site_meter = SiteMeter(tariff, step_s=step_s, now_s=now_s)
        self._limits = LimitSchedule.configured(config, inverter)
        context = DeviceContext(
            config=config,
            site_meter=self.site_meter,
            tick_s=tick_s,
            inverter=inverter,
            usual_limits=self._limits.usual,
            is_live=live,
        )
        self._devices = [device for build in KINDS if (device := build(context))]
        self._no_feeds = FeedSeries.empty(step_s, tariff.calendar.floor_s(now_s, step_s))
        self.policy: Policy | None = None

    @property
    def battery(self) -> BatteryDevice:
        return self.devices(BatteryDevice)[0]

    @property
    def loads(self) -> dict[str, DeadlineLoad]:
        """By name."""
        return {load.spec.name: load for each in self.devices(DeadlineLoads) for load in each}

    def devices(self, kind: type[T]) -> list[T]:
        return [device for device in self._devices if isinstance(device, kind)]

    def set_requests(self, requests: tuple[BatteryRequest, ...]) -> bool:
        """Take the owner's present and future requests. True if that calls for a new plan."""
        if is_changed := requests != self._limits.requests:
            self._limits = replace(self._limits, requests=requests)
        return is_changed

    def record(self, sample: Sample) -> None:
        self.site_meter.record(sample)
        for device in self._devices:
            device.record(sample)

    def planning_inputs(self, now_s: float, feeds: FeedSeries | None = None) -> PlanningInputs:
        """A snapshot that is safe to hand to another thread."""
        self.site_meter.roll(now_s)
        inputs = PlanningInputs(
            now_s=now_s,
            history=self.site_meter.home.history,
            grid_history=self.site_meter.grid.history,
            peaks=self.site_meter.peaks,
            feeds=feeds or self._no_feeds,
            limits=self._limits,
        )
        for device in self._devices:
            inputs = device.add_to(inputs)
        return inputs

    def decide(self, reading: Reading) -> Decision:
        """There is always a command: a release if control is impossible."""
        self.site_meter.roll(reading.time_s)
        limits, now_s = self._limits.usual, reading.time_s
        if self._limits.requests:
            limits = self._limits.at(now_s, self.site_meter.step_end_s(now_s))
        if reason := _reason_to_release(reading, limits):
            return self.release(reading, reason)
        tick = Tick(reading, limits, self.policy, self._devices, Decision(_UNDECIDED))
        for device in self._devices:
            device.dispatch(tick)
        return tick.decision

    def release(self, reading: Reading, reason: str) -> Decision:
        """In place of `decide`: hand every device back to its own control."""
        for device in self._devices:
            device.release(reading)
        return Decision(release_command(reading.time_s, self._tick_s, reason))


def _reason_to_release(reading: Reading, limits: Limits) -> str | None:
    if reading.outage:
        return "the grid is down"
    if limits.mode == OFF:
        return "switched off by the owner"
    if missing := reading.missing:
        return f"no fresh reading of {', '.join(missing)}"
    return None
