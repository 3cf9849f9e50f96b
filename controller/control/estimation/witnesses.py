"""The four power sensors and the commands, brought to the moment that the grid meter read.

Sensors have their own periods and lags, so no two describe the same instant. Each is therefore
taken as the span of all that it may have been when the meter read. A difference in timing then
widens what is possible, and never looks like a load.
"""

from math import isnan, nan

from adapters import Capabilities, Command
from controller.config.settings import Battery
from controller.control.estimation.echo import Echo
from controller.control.estimation.orders import Orders
from controller.control.estimation.trace import Trace
from controller.control.span import Span

POWERS = ("load", "solar", "grid", "battery")
TOLERANCE_KW = 0.5  # sensors that differ by less agree
NOISE_KW = 0.15  # a power this small may be none
FADED_KW = 0.3  # a solar sensor that falls silent below this has gone to sleep
_AT_TARGET_KW = 0.2
_FOLLOWING_SHARE = 0.3


class Witnesses:
    def __init__(self, battery: Battery) -> None:
        self.traces = {name: Trace() for name in POWERS}
        self.load, self.solar, self.grid, self.battery = self.traces.values()
        self.orders = Orders(battery)
        self.echoes = {"grid": Echo(), "battery": Echo()}
        self.now_s = nan
        self.has_panels = self.is_dark = False
        self.assumed_sun_kw = 0.0  # while its sensor is silent or set aside

    @property
    def metered_s(self) -> float:
        """The earliest moment that the grid's value may describe."""
        heard_s = self.now_s if isnan(self.grid.value) else self.grid.heard_s
        return heard_s - self.echoes["grid"].delay_s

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
    def ordered_s(self) -> float:
        """The earliest moment whose command either sensor may still be showing."""
        if isnan(self.battery.value):
            return self.metered_s
        return min(self.metered_s, self.battery.heard_s - self.echoes["battery"].delay_s)

    @property
    def ordered_span_kw(self) -> Span:
        """The powers that an obedient battery may have had."""
        ordered_kw = self.orders.since(self.ordered_s)
        return ordered_kw.including(0.0) if self.orders.is_spent else ordered_kw

    @property
    def battery_span_kw(self) -> Span:
        """Its readings, and wherever new commands may have taken it since the last."""
        if isnan(read_kw := self.battery.value):
            return Span.of()
        past_kw, ordered_kw = self.battery.since(self.metered_s), self.orders.since(self.ordered_s)
        follows = ordered_kw.gap(read_kw) <= max(TOLERANCE_KW, _FOLLOWING_SHARE * abs(read_kw))
        if self.orders.released or not follows:
            return past_kw
        reach_kw = Span(read_kw - ordered_kw.width, read_kw + ordered_kw.width)
        return past_kw.including(*map(reach_kw.nearest, (ordered_kw.low, ordered_kw.high)))

    @property
    def holds_grid(self) -> bool:
        """Whether the inverter is keeping the grid at a target, which hides the load from it."""
        return abs(self.grid.value - self.orders.target_kw) < _AT_TARGET_KW

    def pass_time(self, now_s: float) -> None:
        self.now_s = now_s
        for name, echo in self.echoes.items():
            echo.listen(now_s, self.traces[name])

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
        orders, before_kw = self.orders, self.ordered_span_kw
        was_kw = orders.kw if orders.is_fixed else battery_kw
        orders.follow(sent_s, command, device, net_kw, soc_percent)
        if before_kw.gap(battery_kw) > TOLERANCE_KW:  # at its limit, it answers only a cut
            was_kw = battery_kw if abs(orders.kw) < abs(battery_kw) < abs(was_kw) else nan
        for name, echo in self.echoes.items():
            if orders.is_fixed:
                from_rest = before_kw.width < TOLERANCE_KW
                echo.expect(sent_s, orders.kw - was_kw, from_rest, self.traces[name])
            else:
                echo.stop_waiting()

    def set_aside(self, name: str) -> None:
        trace = self.traces[name]
        trace.value = trace.mean = nan
        if name in self.echoes:
            self.echoes[name].forget()
