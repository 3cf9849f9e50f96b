"""The estimator's steps, in order: signals in; the home's state and its sensors' faults out."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf, isnan, nan

from adapters import Capabilities, Command
from controller.config.settings import Config
from controller.control.estimation.fault_detection import FaultDetector
from controller.control.estimation.power_balance import NetLoadEstimator
from controller.control.estimation.range_check import RangeCheck
from controller.control.estimation.state_of_charge import SocEstimator, moved_percent
from controller.control.estimation.time_alignment import (
    FADED_KW,
    NOISE_KW,
    POWERS,
    TOLERANCE_KW,
    AlignedSignals,
)
from controller.control.signals import Reading, Sample, SensorWindow
from controller.control.span import Span
from controller.control.tracking import ChargeTracker

# By the local clock: when nearly every home has sun, and when any may.
_DAY_HOURS, _TWILIGHT_HOURS = Span(8, 17), Span(4, 22)
_LARGE_UNSEEN_KW = 1.0
_STANDBY_KW = 0.3
_SIGNIFICANT_KW = 0.25  # the least order whose refusal shows through noise


@dataclass(frozen=True)
class HomeState:
    """Powers and charge, now or as means. NaN is unknown."""

    load_kw: float
    solar_kw: float
    grid_kw: float
    soc_percent: float


@dataclass(frozen=True)
class Estimate:
    """The home at one tick: what to act on, what to learn from, and what is wrong. In kW."""

    now: HomeState
    mean: HomeState  # since the last tick
    shown_battery_kw: float  # its mean by the sensors, and NaN if only the command tells
    battery_kw: float  # or else as it was commanded
    unseen_kw: float  # the part of the load that only the meter sees
    troubles: Mapping[str, str]  # a sentence for each sensor that is wrong
    asleep: bool  # the solar sensor is silent because there is no sun

    @property
    def is_metered(self) -> bool:
        return not isnan(self.now.grid_kw)

    def reading(self, time_s: float, outage: bool) -> Reading:
        now = self.now
        return Reading(time_s, now.load_kw, now.solar_kw, now.soc_percent, now.grid_kw, outage)

    def sample(self, start_s: float, end_s: float) -> Sample:
        return Sample(start_s, end_s, battery_kw=self.shown_battery_kw, **vars(self.mean))


class Estimator:
    """Fuses the load, solar, grid, battery and charge sensors with the last command."""

    def __init__(self, config: Config) -> None:
        self._battery = config.battery
        self._signals = signals = AlignedSignals(config.battery)
        self._balance = NetLoadEstimator(signals, config.site.import_limit_kw or inf)
        self._soc, self._charge_tracker = SocEstimator(config.battery), ChargeTracker()
        self._range_check = RangeCheck(config)
        self._detector = FaultDetector(signals, self._balance, self._soc, self._charge_tracker)

    def update(
        self,
        now_s: float,
        hour: float,
        heard: Mapping[str, SensorWindow],
        command: Command | None,
        device: Capabilities,
    ) -> Estimate:
        """`now_s` is on the readings' steady clock, and `hour` is the local time of day.

        `heard` has the signals that are mapped. `command` has stood since the last update, and is
        None if none is reaching the battery.
        """
        signals, balance = self._signals, self._balance
        signals.has_panels, signals.is_dark = "solar" in heard, hour not in _TWILIGHT_HOURS
        start_s = now_s if isnan(signals.now_s) else signals.now_s
        self._hear(start_s, now_s, heard, command, device)
        soc = heard.get("soc", SensorWindow())
        self._detector.isolate_faults()
        balance.settle(now_s - start_s)

        sunless = not signals.has_panels or self._is_asleep(hour)
        shown_kw = self._shown_battery_kw(sunless)
        self._follow_charge(now_s - start_s, shown_kw, soc.value)
        battery_kw = self._assumed_battery_kw() if isnan(shown_kw) else shown_kw
        now = self._now(sunless)
        mean = self._mean(sunless, battery_kw, nan if self._soc.trouble else soc.mean)
        self._range_check.believe(now_s - start_s, now.load_kw, now.solar_kw, now.grid_kw)
        unseen_kw = now.load_kw - signals.load.value
        asleep = signals.has_panels and sunless
        return Estimate(now, mean, shown_kw, battery_kw, unseen_kw, self._troubles(), asleep)

    def _hear(
        self,
        start_s: float,
        now_s: float,
        heard: Mapping[str, SensorWindow],
        command: Command | None,
        device: Capabilities,
    ) -> None:
        signals, balance, commanded = self._signals, self._balance, self._signals.commanded
        soc_percent = self._soc.percent
        signals.note_command(
            start_s, command, device, balance.net_kw, balance.battery_kw, soc_percent
        )
        powers = {name: heard.get(name, SensorWindow()) for name in POWERS}
        thought_kw = signals.commanded_span_kw.including(balance.battery_kw)
        for name, filtered in self._range_check.filter(powers, thought_kw).items():
            signals.histories[name].hear(now_s, filtered)
        signals.pass_time(now_s)
        for name in self._range_check.reversed & {"load", "grid"}:
            self._detector.note_reversed(name, self._range_check.refused_kw[name])
        if not commanded.is_fixed:  # it has been following the load that is only now heard of
            commanded.follow(start_s, command, device, balance.expected_net_kw, soc_percent)

    def _is_asleep(self, hour: float) -> bool:
        """Whether a solar sensor that says nothing has no sun to report."""
        solar = self._signals.solar
        if not isnan(solar.value) or self._signals.assumed_sun_kw > FADED_KW:
            return False
        faded = not solar.last > FADED_KW and "solar" not in self._range_check.refused_kw
        return hour not in (_DAY_HOURS if faded else _TWILIGHT_HOURS)

    def _now(self, sunless: bool) -> HomeState:
        signals, net_kw = self._signals, self._balance.net_kw
        solar_kw = self._solar_kw(signals.solar.value, sunless)
        if isnan(solar_kw) and (not isnan(signals.grid.value) or signals.solar.last <= FADED_KW):
            solar_kw = Span.of(0.0, -net_kw).high  # enough to steer by, but not to learn from
        load_kw = nan if self._is_blind else net_kw + (0.0 if isnan(solar_kw) else solar_kw)
        return HomeState(load_kw, solar_kw, signals.grid.value, self._soc.percent)

    def _mean(self, sunless: bool, battery_kw: float, soc_percent: float) -> HomeState:
        signals, net_kw = self._signals, self._balance.mean_net_kw
        solar_kw = self._solar_kw(signals.solar.mean, sunless)
        load_kw, grid_kw = net_kw + solar_kw, signals.grid.mean
        if isnan(grid_kw):
            unseen_kw = min(self._balance.usual_unseen_kw, _STANDBY_KW)  # more may have ended
            load_kw = signals.load.mean + unseen_kw
            grid_kw = load_kw - solar_kw + battery_kw
        elif isnan(signals.load.mean) and isnan(signals.battery.mean):
            load_kw = nan
        return HomeState(load_kw, solar_kw, grid_kw, soc_percent)

    def _solar_kw(self, read_kw: float, sunless: bool) -> float:
        if not isnan(read_kw):
            return read_kw
        if sunless:
            return 0.0
        return (
            nan
            if isnan(self._signals.grid.value + self._signals.load.value)
            else self._signals.sun_kw
        )

    @property
    def _is_blind(self) -> bool:
        """The meter is gone, and had shown that the other sensors do not see the whole home."""
        unseen_kw = self._balance.usual_unseen_kw
        return isnan(self._signals.grid.value) and abs(unseen_kw) > _LARGE_UNSEEN_KW

    def _shown_battery_kw(self, sunless: bool) -> float:
        signals, balance = self._signals, self._balance
        if not isnan(signals.battery.mean):
            return signals.battery.mean
        if not abs(balance.unseen_kw) <= _STANDBY_KW:  # its share is then only assumed
            return nan
        solar_kw = 0.0 if sunless else signals.solar.mean
        standby_kw = balance.usual_unseen_kw if abs(balance.usual_unseen_kw) <= _STANDBY_KW else 0.0
        return signals.grid.mean - signals.load.mean + solar_kw - standby_kw

    def _assumed_battery_kw(self) -> float:
        """As it was commanded, unless the charge says otherwise."""
        is_confirmed, fault = self._charge_tracker.follows, self._detector.faults.get("grid")
        # A meter that stays at zero is also what a battery gives that ignores its commands.
        needs_proof = fault is not None and fault.kw == 0
        if (
            self._signals.commanded.released
            or is_confirmed is False
            or (needs_proof and not is_confirmed)
        ):
            return nan
        return self._balance.battery_kw

    def _follow_charge(self, seconds: float, shown_kw: float, read_percent: float) -> None:
        """The power is certain where two sources agree on it."""
        signals, commanded, soc_estimator = self._signals, self._signals.commanded, self._soc
        measured = not isnan(signals.battery.value)
        if isnan(shown_kw):
            possible_kw = commanded.ratings_kw if commanded.released else Span.of(0.0, commanded.kw)
        elif (measured and self._range_check.balanced) or abs(shown_kw - commanded.kw) <= NOISE_KW:
            possible_kw = Span.of(shown_kw)
        else:
            possible_kw = Span.of(0.0, shown_kw, commanded.kw)
        soc_estimator.advance(seconds, commanded.kw if isnan(shown_kw) else shown_kw, possible_kw)
        refuses = abs(shown_kw) < NOISE_KW and abs(commanded.kw) > _SIGNIFICANT_KW
        soc_estimator.note_refusal(seconds, commanded.kw if refuses else 0.0)
        soc_estimator.read(read_percent)
        if isnan(shown_kw) and not (commanded.released or soc_estimator.trouble):
            commanded_percent = moved_percent(self._battery, commanded.likely_kw, seconds)
            self._charge_tracker.record(Span.of(commanded_percent), read_percent)
        else:
            falls_short = signals.commanded_span_kw.gap(shown_kw) > TOLERANCE_KW
            self._charge_tracker.restart(follows=False if falls_short else None)

    def _troubles(self) -> dict[str, str]:
        troubles = {
            name: f"{name} {fault.failure}" for name, fault in self._detector.faults.items()
        }
        for name, kw in self._range_check.refused_kw.items():
            troubles[name] = f"{name} reads {kw:.1f} kW, which is impossible here"
        if self._soc.trouble:
            troubles["soc"] = self._soc.trouble
        signals, surplus_kw = (
            self._signals,
            -max(self._balance.usual_unseen_kw, self._balance.unseen_kw),
        )
        if surplus_kw > _LARGE_UNSEEN_KW and not isnan(signals.load.value + signals.solar.value):
            troubles["load"] = (
                f"load less solar is {surplus_kw:.1f} kW more than the grid meter bears out"
            )
        return troubles
