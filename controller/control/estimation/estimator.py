"""One tick's signals in; what to act on, what to learn from and what is wrong out."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf, isnan, nan

from adapters import Capabilities, Command
from controller.config.settings import Config
from controller.control.estimation.balance import Balance
from controller.control.estimation.charge import Charge, moved_percent
from controller.control.estimation.doubts import Doubts
from controller.control.estimation.screen import Screen
from controller.control.estimation.witnesses import (
    FADED_KW,
    NOISE_KW,
    POWERS,
    TOLERANCE_KW,
    Witnesses,
)
from controller.control.signals import Heard, Reading, Sample
from controller.control.span import Span
from controller.control.tracking import ChargeTracker

# By the local clock: when nearly every home has sun, and when any may.
_DAY_HOURS, _TWILIGHT_HOURS = Span(8, 17), Span(4, 22)
_LARGE_UNSEEN_KW = 1.0
_STANDBY_KW = 0.3
_TELLING_KW = 0.25  # the least order whose refusal shows through noise


@dataclass(frozen=True)
class Home:
    """Powers and charge, now or as means. NaN is unknown."""

    load_kw: float
    solar_kw: float
    grid_kw: float
    soc_percent: float


@dataclass(frozen=True)
class Estimate:
    now: Home
    mean: Home  # since the last tick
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
    def __init__(self, config: Config) -> None:
        self._battery = config.battery
        self._seen = seen = Witnesses(config.battery)
        self._balance = Balance(seen, config.site.import_limit_kw or inf)
        self._charge, self._progress = Charge(config.battery), ChargeTracker()
        self._screen = Screen(config)
        self._doubts = Doubts(seen, self._balance, self._charge, self._progress)

    def update(
        self,
        now_s: float,
        hour: float,
        heard: Mapping[str, Heard],
        command: Command | None,
        device: Capabilities,
    ) -> Estimate:
        """`now_s` is on the readings' steady clock, and `hour` is the local time of day.

        `heard` has the signals that are mapped. `command` has stood since the last update, and is
        None if none is reaching the battery.
        """
        seen, balance = self._seen, self._balance
        seen.has_panels, seen.is_dark = "solar" in heard, hour not in _TWILIGHT_HOURS
        start_s = now_s if isnan(seen.now_s) else seen.now_s
        self._hear(start_s, now_s, heard, command, device)
        soc = heard.get("soc", Heard())
        self._doubts.review()
        balance.settle(now_s - start_s)

        sunless = not seen.has_panels or self._is_asleep(hour)
        shown_kw = self._shown_battery_kw(sunless)
        self._follow_charge(now_s - start_s, shown_kw, soc.value)
        battery_kw = self._assumed_battery_kw() if isnan(shown_kw) else shown_kw
        now = self._now(sunless)
        mean = self._mean(sunless, battery_kw, nan if self._charge.trouble else soc.mean)
        self._screen.believe(now_s - start_s, now.load_kw, now.solar_kw, now.grid_kw)
        unseen_kw = now.load_kw - seen.load.value
        asleep = seen.has_panels and sunless
        return Estimate(now, mean, shown_kw, battery_kw, unseen_kw, self._troubles(), asleep)

    def _hear(
        self,
        start_s: float,
        now_s: float,
        heard: Mapping[str, Heard],
        command: Command | None,
        device: Capabilities,
    ) -> None:
        seen, balance, orders = self._seen, self._balance, self._seen.orders
        soc_percent = self._charge.percent
        seen.note_command(start_s, command, device, balance.net_kw, balance.battery_kw, soc_percent)
        powers = {name: heard.get(name, Heard()) for name in POWERS}
        thought_kw = seen.ordered_span_kw.including(balance.battery_kw)
        for name, sifted in self._screen.sift(powers, thought_kw).items():
            seen.traces[name].hear(now_s, sifted)
        seen.pass_time(now_s)
        for name in self._screen.reversed & {"load", "grid"}:
            self._doubts.suspect_sign(name, self._screen.refused_kw[name])
        if not orders.is_fixed:  # it has been following the load that is only now heard of
            orders.follow(start_s, command, device, balance.expected_net_kw, soc_percent)

    def _is_asleep(self, hour: float) -> bool:
        """Whether a solar sensor that says nothing has no sun to report."""
        solar = self._seen.solar
        if not isnan(solar.value) or self._seen.assumed_sun_kw > FADED_KW:
            return False
        faded = not solar.last > FADED_KW and "solar" not in self._screen.refused_kw
        return hour not in (_DAY_HOURS if faded else _TWILIGHT_HOURS)

    def _now(self, sunless: bool) -> Home:
        seen, net_kw = self._seen, self._balance.net_kw
        solar_kw = self._solar_kw(seen.solar.value, sunless)
        if isnan(solar_kw) and (not isnan(seen.grid.value) or seen.solar.last <= FADED_KW):
            solar_kw = Span.of(0.0, -net_kw).high  # enough to steer by, but not to learn from
        load_kw = nan if self._is_blind else net_kw + (0.0 if isnan(solar_kw) else solar_kw)
        return Home(load_kw, solar_kw, seen.grid.value, self._charge.percent)

    def _mean(self, sunless: bool, battery_kw: float, soc_percent: float) -> Home:
        seen, net_kw = self._seen, self._balance.mean_net_kw
        solar_kw = self._solar_kw(seen.solar.mean, sunless)
        load_kw, grid_kw = net_kw + solar_kw, seen.grid.mean
        if isnan(grid_kw):
            unseen_kw = min(self._balance.usual_unseen_kw, _STANDBY_KW)  # more may have ended
            load_kw = seen.load.mean + unseen_kw
            grid_kw = load_kw - solar_kw + battery_kw
        elif isnan(seen.load.mean) and isnan(seen.battery.mean):
            load_kw = nan
        return Home(load_kw, solar_kw, grid_kw, soc_percent)

    def _solar_kw(self, read_kw: float, sunless: bool) -> float:
        if not isnan(read_kw):
            return read_kw
        if sunless:
            return 0.0
        return nan if isnan(self._seen.grid.value + self._seen.load.value) else self._seen.sun_kw

    @property
    def _is_blind(self) -> bool:
        """The meter is gone, and had shown that the other sensors do not see the whole home."""
        unseen_kw = self._balance.usual_unseen_kw
        return isnan(self._seen.grid.value) and abs(unseen_kw) > _LARGE_UNSEEN_KW

    def _shown_battery_kw(self, sunless: bool) -> float:
        seen, balance = self._seen, self._balance
        if not isnan(seen.battery.mean):
            return seen.battery.mean
        if not abs(balance.unseen_kw) <= _STANDBY_KW:  # its share is then only assumed
            return nan
        solar_kw = 0.0 if sunless else seen.solar.mean
        standby_kw = balance.usual_unseen_kw if abs(balance.usual_unseen_kw) <= _STANDBY_KW else 0.0
        return seen.grid.mean - seen.load.mean + solar_kw - standby_kw

    def _assumed_battery_kw(self) -> float:
        """As it was commanded, unless the charge says otherwise."""
        bears_out, doubt = self._progress.follows, self._doubts.held.get("grid")
        # A meter that stays at zero is also what a battery gives that ignores its commands.
        needs_proof = doubt is not None and doubt.kw == 0
        if self._seen.orders.released or bears_out is False or (needs_proof and not bears_out):
            return nan
        return self._balance.battery_kw

    def _follow_charge(self, seconds: float, shown_kw: float, read_percent: float) -> None:
        """The power is sure where two witnesses agree on it."""
        seen, orders, charge = self._seen, self._seen.orders, self._charge
        measured = not isnan(seen.battery.value)
        if isnan(shown_kw):
            possible_kw = orders.ratings_kw if orders.released else Span.of(0.0, orders.kw)
        elif (measured and self._screen.balanced) or abs(shown_kw - orders.kw) <= NOISE_KW:
            possible_kw = Span.of(shown_kw)
        else:
            possible_kw = Span.of(0.0, shown_kw, orders.kw)
        charge.advance(seconds, orders.kw if isnan(shown_kw) else shown_kw, possible_kw)
        refuses = abs(shown_kw) < NOISE_KW and abs(orders.kw) > _TELLING_KW
        charge.note_refusal(seconds, orders.kw if refuses else 0.0)
        charge.read(read_percent)
        if isnan(shown_kw) and not (orders.released or charge.trouble):
            ordered_percent = moved_percent(self._battery, orders.likely_kw, seconds)
            self._progress.record(Span.of(ordered_percent), read_percent)
        else:
            falls_short = seen.ordered_span_kw.gap(shown_kw) > TOLERANCE_KW
            self._progress.restart(follows=False if falls_short else None)

    def _troubles(self) -> dict[str, str]:
        troubles = {name: f"{name} {doubt.failure}" for name, doubt in self._doubts.held.items()}
        for name, kw in self._screen.refused_kw.items():
            troubles[name] = f"{name} reads {kw:.1f} kW, which is impossible here"
        if self._charge.trouble:
            troubles["soc"] = self._charge.trouble
        seen, surplus_kw = self._seen, -max(self._balance.usual_unseen_kw, self._balance.unseen_kw)
        if surplus_kw > _LARGE_UNSEEN_KW and not isnan(seen.load.value + seen.solar.value):
            troubles["load"] = (
                f"load less solar is {surplus_kw:.1f} kW more than the grid meter bears out"
            )
        return troubles
