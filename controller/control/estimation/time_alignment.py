"""The four power sensors and the commands, aligned to the moment that the grid meter read.

Sensors have their own periods and lags, so no two describe the same instant. Each is therefore
taken as the interval of all the values that it may have had when the meter read. A difference in
timing then widens that interval, and never looks like a load.
"""

from math import isnan, nan

from adapters import Capabilities, Command
from controller.config.settings import Battery
from controller.control.estimation.commanded_power import CommandedPower
from controller.control.estimation.signal_history import SignalHistory
from controller.control.estimation.step_response import StepResponse
from controller.control.span import Span

POWERS = ("load", "solar", "grid", "battery")
TOLERANCE_KW = 0.5  # sensors that differ by less agree
NOISE_KW = 0.15  # a power this small may be none
FADED_KW = 0.3  # a solar sensor that falls silent below this has gone to sleep
_AT_TARGET_KW = 0.2
_FOLLOWING_SHARE = 0.3


class AlignedSignals:
    """Each signal's history and delay, and the intervals in kW that follow from them."""

    def __init__(self, battery: Battery) -> None:
        self.histories = {name: SignalHistory() for name in POWERS}
        self.load, self.solar, self.grid, self.battery = self.histories.values()
        self.commanded = CommandedPower(battery)
        self.step_responses = {"grid": StepResponse(), "battery": StepResponse()}
        self.now_s = nan
        self.has_panels = self.is_dark = False
        self.assumed_sun_kw = 0.0  # while its sensor is silent or set aside

    @property
    def metered_s(self) -> float:
        """The earliest moment that the grid's value may describe."""
        heard_s = self.now_s if isnan(self.grid.value) else self.grid.heard_s
        return heard_s - self.step_responses["grid"].delay_s

    @property
    def house_kw(self) -> float:
        """Load less solar, by their own sensors."""
        return self.load.value - self.sun_kw

    @property
    def sees_house(self) -> bool:
        return not (isnan(self.load.value) or (self.has_panels and isnan(self.solar.value)))

    @property
    def sun_kw(self) -> float:
        return self.assumed_sun_kw if isnan(self.solar.value) else self.solar.value

    @property
    def house_span_kw(self) -> Span:
        if isnan(self.load.value):
            return Span.of()
        heard = not isnan(self.solar.value)
        sun_kw = self.solar.since(self.metered_s) if heard else Span.of(self.assumed_sun_kw)
        return self.load.since(self.metered_s) - sun_kw

    @property
    def house_change_kw(self) -> Span:
        """By how much the home's own sensors may have moved since the meter read."""
        return Span.of(0.0) if isnan(self.house_kw) else Span.of(self.house_kw) - self.house_span_kw

    @property
    def commanded_s(self) -> float:
        """The earliest moment whose command either sensor may still be showing."""
        if isnan(self.battery.value):
            return self.metered_s
        return min(self.metered_s, self.battery.heard_s - self.step_responses["battery"].delay_s)

    @property
    def commanded_span_kw(self) -> Span:
        """The powers that an obedient battery may have had."""
        commanded_kw = self.commanded.since(self.commanded_s)
        return commanded_kw.including(0.0) if self.commanded.is_at_soc_limit else commanded_kw

    @property
    def battery_span_kw(self) -> Span:
        """Its readings, and wherever new commands may have taken it since the last."""
        if isnan(read_kw := self.battery.value):
            return Span.of()
        past_kw, commanded_kw = (
            self.battery.since(self.metered_s),
            self.commanded.since(self.commanded_s),
        )
        follows = commanded_kw.gap(read_kw) <= max(TOLERANCE_KW, _FOLLOWING_SHARE * abs(read_kw))
        if self.commanded.released or not follows:
            return past_kw
        reach_kw = Span(read_kw - commanded_kw.width, read_kw + commanded_kw.width)
        return past_kw.including(*map(reach_kw.nearest, (commanded_kw.low, commanded_kw.high)))

    @property
    def holds_grid(self) -> bool:
        """Whether the inverter is keeping the grid at a target, which hides the load from it."""
        return abs(self.grid.value - self.commanded.target_kw) < _AT_TARGET_KW

    def pass_time(self, now_s: float) -> None:
        self.now_s = now_s
        for name, response in self.step_responses.items():
            response.observe(now_s, self.histories[name])

    def note_command(
        self,
        sent_s: float,
        command: Command | None,
        device: Capabilities,
        net_kw: float,
        battery_kw: float,
        soc_percent: float,
    ) -> None:
        """The powers and the charge are the estimates that the command was made from."""
        commanded, before_kw = self.commanded, self.commanded_span_kw
        was_kw = commanded.kw if commanded.is_fixed else battery_kw
        commanded.follow(sent_s, command, device, net_kw, soc_percent)
        if before_kw.gap(battery_kw) > TOLERANCE_KW:  # at its limit, it answers only a cut
            was_kw = battery_kw if abs(commanded.kw) < abs(battery_kw) < abs(was_kw) else nan
        for name, response in self.step_responses.items():
            if commanded.is_fixed:
                from_rest = before_kw.width < TOLERANCE_KW
                response.expect(sent_s, commanded.kw - was_kw, from_rest, self.histories[name])
            else:
                response.stop_waiting()

    def isolate(self, name: str) -> None:
        history = self.histories[name]
        history.value = history.mean = nan
        if name in self.step_responses:
            self.step_responses[name].forget()
