"""The one object that the daemon and the replay both drive.

Its driver tells it what has happened (`record`), lets a planner work on its `situation` and
hands back the result (`adopt`), and asks it what to do now (`decide`).
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from math import gcd, inf, isnan, nan

import numpy as np

from adapters import Capabilities, Command, Control, Mode
from controller.config.settings import Config
from controller.control.flexible import FlexibleLoad, LoadCommand
from controller.control.lag import Lag
from controller.control.meter import DemandMeter
from controller.control.misses import Misses
from controller.control.overrides import Overrides, OwnerMode
from controller.control.pacing import Pacer, mode_for
from controller.control.power_limits import PowerLimits
from controller.control.reasons import reason
from controller.control.recorder import Recorder
from controller.control.safety import safe_kw
from controller.control.sharing import Shares, Site, share
from controller.control.signals import IDLE_KW, Reading, Sample
from controller.control.steering import Steering, Wish
from controller.forecast.jumps import Jumps
from controller.forecast.series import LOAD, SOLAR, Series
from controller.planning.plant import Plant
from controller.planning.policy import Policy
from controller.planning.situation import Feeds, Situation, make_plant
from controller.planning.tuning import Tuning
from controller.tariff.tariff import Tariff

_PERIOD_DAYS = 32  # more than any billing period has
_VALID_TICKS = 3
_LEAST_VALID_S = 30.0
_AT_LIMIT_KW = 0.05
_NEARLY_FULL_PERCENT = 95.0  # where a charge begins to taper


@dataclass(slots=True)
class Decision:
    command: Command
    cap_kw: float | None = None  # the demand that the open interval is being kept to
    loads: Mapping[str, LoadCommand] = field(default_factory=dict)  # none after a release


def planning_step_s(config: Config, tariff: Tariff) -> int:
    """As configured, or else the tariff's own grain, but no finer than a quarter of an hour."""
    grain = gcd(tariff.grain_minutes, 15 if tariff.uses_spot else 60 if tariff.charges else 30)
    return 60 * (config.planning.step_minutes or max(grain, 15))


def release_command(now_s: float, tick_s: float, reason: str) -> Command:
    return Command(Mode.RELEASE, 0.0, now_s + _valid_s(tick_s), reason)


def _valid_s(tick_s: float) -> float:
    return max(_VALID_TICKS * tick_s, _LEAST_VALID_S)


class Controller:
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
        device = capabilities or Capabilities()
        self.tariff, self.step_s, self._tick_s = tariff, step_s, tick_s
        self._modes_only = device.control is Control.MODES
        self._plant = self._configured = _as_device_allows(make_plant(config), device)
        self.meters = [DemandMeter(charge, tariff.calendar, now_s) for charge in tariff.charges]
        self.recorder = Recorder(tariff.calendar, step_s, Tuning.history_days, now_s)
        self.grid_recorder = Recorder(tariff.calendar, step_s, _PERIOD_DAYS, now_s, ["grid_kw"])
        self.jumps = Jumps(step_s, tick_s, config.battery.max_discharge_kw)
        self.power_limits = PowerLimits(config.battery)
        self._misses = Misses(tick_s, device, config.battery.max_discharge_kw)
        self._pacer = Pacer(device, config.battery, tariff, tick_s)
        self._steering = Steering(tariff, self.jumps, self._misses, tick_s, self._pacer.paces)
        self._lag = Lag(device.lag_s, config.battery.capacity_kwh) if device.lag_s else None
        self._valid_s = _valid_s(tick_s)
        self._overrides = Overrides()
        self.loads = {spec.name: FlexibleLoad(spec, tick_s, live=live) for spec in config.flexible}
        self._soc_percent = nan
        # A feed is replaced, never changed: a new object is what tells the planner.
        nothing = Series(tariff.calendar.floor_s(now_s, step_s), step_s, np.empty(0))
        self.spot = self.export_spot = self.solar_forecast = nothing
        self.policy: Policy | None = None

    @property
    def overrides(self) -> Overrides:
        return self._overrides

    @overrides.setter
    def overrides(self, overrides: Overrides) -> None:
        plant = self._configured
        asked_kwh = plant.capacity_kwh * min(overrides.reserve_percent or 0.0, 100.0) / 100
        self._overrides = overrides
        self._plant = plant._replace(reserve_kwh=max(plant.reserve_kwh, asked_kwh))

    def record(self, sample: Sample) -> None:
        start_s, end_s = sample.start_s, sample.end_s
        for meter in self.meters:
            meter.record(start_s, end_s, sample.grid_kw)
        values = (sample.load_kw, sample.solar_kw, sample.temperature_c, sample.humidity_pct)
        step_start_s = self.tariff.calendar.floor_s(start_s, self.step_s)
        self.recorder.record(start_s, end_s, values)
        if self.tariff.tiers:
            self.grid_recorder.record(start_s, end_s, (sample.grid_kw,))
        net_kw = sample.load_kw - sample.solar_kw
        self.jumps.record(step_start_s, start_s, end_s, net_kw)
        self._misses.record(end_s - start_s, net_kw)
        for load in self.loads.values():
            load.record(sample)
        self._note_charge(sample.soc_percent)

    def situation(self, now_s: float) -> Situation:
        """A snapshot that is safe to hand to another thread."""
        self._roll(now_s)
        peaks = {meter.charge: meter.peaks for meter in self.meters}
        feeds = Feeds(self.spot, self.export_spot, self.solar_forecast)
        learnt = self.power_limits.rates, self.jumps.spikes
        self.grid_recorder.roll(now_s)
        history, metered = self.recorder.history, self.grid_recorder.history
        claims = tuple(load.claim for load in self.loads.values())
        stored_kwh = self._plant.capacity_kwh * self._soc_percent / 100
        known = now_s, self._plant, history, feeds, peaks
        return Situation(*known, *learnt, metered, claims, stored_kwh)

    def adopt(self, policy: Policy) -> None:
        self.policy = policy

    def decide(self, reading: Reading) -> Decision:
        now_s = reading.time_s
        self._roll(now_s)
        self._note_charge(reading.soc_percent)
        if reading.outage:
            decision = Decision(self.release(now_s, "the grid is down"))
        elif self._overrides.mode is OwnerMode.OFF:
            decision = Decision(self.release(now_s, "switched off by the owner"))
        elif missing := reading.missing:
            decision = Decision(self.release(now_s, f"no fresh reading of {', '.join(missing)}"))
        elif self.loads:
            shares = self._share(reading)
            whole = replace(reading, load_kw=reading.load_kw + shares.now_kw)
            if (fused_kw := reading.grid_kw + shares.fuse_spare_kw) < whole.import_limit_kw:
                whole.import_limit_kw = max(fused_kw, whole.net_kw)  # which only cuts a charge
            decision = replace(self._steer(whole, shares), loads=shares.commands)
        else:
            decision = self._steer(reading)
        command = decision.command
        self._pacer.sent(now_s, command.mode, command.battery_kw)
        if self._lag:
            self._lag.sent(now_s, command.mode, command.battery_kw)
        return decision

    def release(self, now_s: float, reason: str) -> Command:
        return release_command(now_s, self._tick_s, reason)

    def is_curtailing(self, grid_kw: float, solar_kw: float, battery_kw: float, soc: float) -> bool:
        """Whether a live solar reading may be less than the sun could give.

        Export or the inverter is then at its limit, and the battery is neither short of sun nor
        free to take more.
        """
        plant = self._plant
        at_limit = solar_kw > _AT_LIMIT_KW and grid_kw < _AT_LIMIT_KW - plant.export_limit_kw
        at_limit |= (
            solar_kw - (battery_kw if battery_kw > 0 else 0.0) > plant.ac_limit_kw - _AT_LIMIT_KW
        )
        if not at_limit:
            return False
        has_room = soc < _NEARLY_FULL_PERCENT and battery_kw < plant.max_charge_kw - _AT_LIMIT_KW
        absorbs = has_room and self._pacer.mode in (Mode.SELF_CONSUME, Mode.RELEASE)
        return not absorbs and not battery_kw < -_AT_LIMIT_KW

    def _roll(self, now_s: float) -> None:
        self.recorder.roll(now_s)
        for meter in self.meters:
            meter.roll(now_s)

    def _note_charge(self, soc_percent: float) -> None:
        if not isnan(soc_percent):
            self._soc_percent = soc_percent

    def _share(self, reading: Reading) -> Shares:
        now_s, plant, policy = reading.time_s, self._plant, self.policy
        schedule, row = None, 0
        if policy and policy.schedule:
            row = policy.timeline.step_at(now_s) - policy.schedule.first
            schedule = policy.schedule if 0 <= row < len(policy.schedule.net_kw) else None
        _, cell = self.tariff.calendar.locate(now_s)
        heavy = replace(reading, load_kw=reading.solar_kw + plant.max_discharge_kw)
        site = Site(
            reading,
            self._tick_s,
            self._step_end_s(now_s),
            plant.import_limit_kw,
            battery_in_kw=self._safe_kw(reading, plant.max_charge_kw),
            battery_out_kw=-max(
                self._safe_kw(heavy, -plant.max_discharge_kw), reading.battery_least_kw
            ),
            demands={m.charge: m.demand(now_s, cell, self._tick_s) for m in self.meters},
            schedule=schedule,
            row=row,
        )
        return share(self.loads.values(), site)

    def _steer(self, reading: Reading, shares: Shares | None = None) -> Decision:
        """The only maker of a command that is not a release, so none escapes the last check."""
        asked, now_s, net_kw = self._overrides.mode, reading.time_s, reading.net_kw
        then, meters = reading, self.meters
        if self._lag:
            then, meters = self._lag.ahead(reading, meters, partial(self._outcome_kw, reading))
        auto = asked is OwnerMode.AUTO
        wish = self._planned(now_s, then, meters, shares) if auto else self._asked(then, meters)
        mode, battery_kw = self._allowed(now_s, then, wish or Wish(-net_kw))
        why = reason(asked, wish, battery_kw, reading, self._plant)
        if auto and wish and self.policy and self.policy.learning:
            why += " (still learning this home)"
        command = Command(mode, battery_kw, now_s + self._valid_s, why, net_kw + battery_kw)
        return Decision(command, wish.cap_kw if wish else None)

    def _outcome_kw(self, reading: Reading, mode: Mode, battery_kw: float) -> float:
        return self._safe_kw(reading, self._pacer.outcome_kw(mode, battery_kw, reading.net_kw))

    def _safe_kw(self, reading: Reading, kw: float) -> float:
        plant, hours = self._plant, self._tick_s / 3600
        stored_kwh = plant.capacity_kwh * reading.soc_percent / 100
        if reading.import_limit_kw < plant.import_limit_kw:
            plant = plant._replace(import_limit_kw=reading.import_limit_kw)
        return safe_kw(plant, kw, reading.net_kw, stored_kwh, hours, reading.solar_kw)

    def _planned(
        self, now_s: float, reading: Reading, meters: list[DemandMeter], shares: Shares | None
    ) -> Wish | None:
        """Here and below, `reading` and `meters` are as the command will find them."""
        policy = self.policy
        if policy is None:
            return None
        if not (wish := self._steering.standing(policy, reading)):
            if not 0 <= policy.timeline.step_at(reading.time_s) < policy.steps:
                return None
            so_far_kw = self.recorder.open_mean(LOAD), self.recorder.open_mean(SOLAR)
            if reading.time_s > now_s and reading.time_s >= self._step_end_s(now_s):
                so_far_kw = nan, nan
            wish = self._steering.wish(policy, reading, meters, so_far_kw, shares)
        if abs(wish.battery_kw) <= IDLE_KW and self.is_curtailing(
            reading.grid_kw, reading.solar_kw, nan, reading.soc_percent
        ):
            return Wish(-reading.net_kw)  # only the inverter can find the sun that it hides
        return wish

    def _asked(self, reading: Reading, meters: list[DemandMeter]) -> Wish:
        asked, most_kw = self._overrides.mode, self._plant.max_charge_kw
        if asked is OwnerMode.CHARGE:
            free_kw = max(self._steering.free_import_kw(reading, meters) - reading.net_kw, 0.0)
            return Wish(min(most_kw, free_kw), at_cap=free_kw < most_kw)
        powers_kw = {OwnerMode.SELF_CONSUME: -reading.net_kw, OwnerMode.FILL: most_kw}
        return Wish(powers_kw.get(asked, 0.0))

    def _allowed(self, now_s: float, reading: Reading, wish: Wish) -> tuple[Mode, float]:
        """The nearest to a wish that the device takes, and that is safe."""
        plant, net_kw = self._plant, reading.net_kw
        stored_kwh = plant.capacity_kwh * reading.soc_percent / 100
        mode, wanted_kw = Mode.RELEASE, wish.battery_kw
        limit_kw = min(plant.import_limit_kw, reading.import_limit_kw)
        if self._pacer.paces:
            may_charge = 0 < plant.grid_charge_kw <= limit_kw - net_kw
            left_s = max(self._step_end_s(reading.time_s) - reading.time_s, self._tick_s)

            def cost_kwh(kw: float, hours: float) -> float:
                return wish.cost_kwh(self._safe_kw(reading, kw), hours)

            mode, wanted_kw = self._pacer.choose(
                now_s, wanted_kw, cost_kwh, net_kw, left_s, may_charge, reading.writes_left
            )
        battery_kw = float(self._safe_kw(reading, wanted_kw))
        if not self._modes_only:
            mode = mode_for(battery_kw, net_kw)
        elif net_kw > limit_kw:
            mode = Mode.SELF_CONSUME
        # Self-consumption leaves the reserve to the inverter, whose own may be lower.
        if mode is Mode.SELF_CONSUME and stored_kwh <= plant.reserve_kwh:
            spare_sun = battery_kw > IDLE_KW
            mode = (mode if self._modes_only else Mode.CHARGE) if spare_sun else Mode.HOLD
        return mode, 0.0 if abs(battery_kw) <= IDLE_KW else battery_kw

    def _step_end_s(self, time_s: float) -> int:
        return self.tariff.calendar.floor_s(time_s, self.step_s) + self.step_s


def _as_device_allows(plant: Plant, device: Capabilities) -> Plant:
    return plant._replace(
        grid_charge_kw=min(plant.grid_charge_kw, device.grid_charge_kw or inf),
        allow_export=plant.allow_export and device.control is not Control.MODES,
    )
