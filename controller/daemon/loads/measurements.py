"""One load's signals at a tick, once they are checked against what is possible."""

from collections.abc import Mapping
from math import inf, isnan, nan

from controller.config.flexible import Flexible
from controller.control.devices.loads.expected_power import RESPONSE_S
from controller.control.estimation.car_sensors import CarChargeFilter, PlugFilter, PowerFilter
from controller.control.signals import SensorWindow
from controller.control.span import RecentSpan, Span
from controller.daemon.loads.sensors import CURRENT, LoadSensors

_SKEW_S = 15.0  # from when its own sensor shows a change until the home's do
_PLUG_S = 60.0  # time allowed after a start for the plug's first reading
_RISE_S = 30.0  # fuse headroom must last this long before it is used
_AGREED_KW, _ROUNDED_KW = 0.3, 0.7  # the second is an ampere in each of three phases


class LoadMeasurements:
    """A load's validated power in kW, plug and SoC. An unknown or rejected one is NaN or None."""

    def __init__(self, spec: Flexible, sensors: LoadSensors, steady_s: float) -> None:
        self._spec, self._sensors, self._started_s = spec, sensors, steady_s
        self._plug, self._power, self._charge = PlugFilter(), PowerFilter(), CarChargeFilter(spec)
        self._drawn, self._room = RecentSpan(_SKEW_S), RecentSpan(_RISE_S)
        self._expected, self._limits = RecentSpan(RESPONSE_S), RecentSpan(RESPONSE_S)
        self._expected_kw = nan
        self._windows: Mapping[str, SensorWindow] = {}
        self._read = self.power = SensorWindow()
        self.plugged: bool | None = None
        self.soc_percent = nan

    @property
    def reads_unplugged(self) -> bool:
        """Whether the plug reads out now, even if not yet for long enough to end a session."""
        return self._sensors.plugged is False and not self._plug.trouble

    @property
    def spare_a(self) -> float:
        """The headroom under the fuse on the most loaded phase, in amperes."""
        currents_a = [
            each.value for name, each in self._windows.items() if name.startswith(CURRENT)
        ]
        if self._spec.fuse_a is None:
            return inf
        return nan if isnan(sum(currents_a)) else self._spec.fuse_a - max(currents_a, default=nan)

    def hear(self, steady_s: float) -> None:
        """Read the sensors. Call it before the home's state is estimated."""
        self._windows = self._sensors.take(steady_s)
        power = self._windows["power"]
        if isnan(power.value) and self._sensors.plugged is False:  # many chargers then fall silent
            power = SensorWindow(0.0, 0.0)
        mean_kw = power.value if isnan(power.mean) else power.mean
        self._read = SensorWindow(max(power.value, 0.0), max(mean_kw, 0.0))
        self.power = SensorWindow() if self._power.trouble else self._read
        self._drawn.add(steady_s, self.power.value)

    def check(
        self, seconds: float, home_kw: float, is_metered: bool, idle_kw: float, refuses: bool
    ) -> None:
        """Validate the readings. `home_kw` is the mean total load; `refuses` means it is full."""
        read, limit_kw = self._read, self._limits.span.high
        mean_kw = self._power.update(seconds, read.mean, home_kw, limit_kw, is_metered)
        self.power = SensorWindow() if self._power.trouble else SensorWindow(read.value, mean_kw)
        self.plugged = self._plug.update(seconds, self._sensors.plugged, mean_kw > idle_kw)
        most_kwh = (self._spec.max_kw if isnan(mean_kw) else mean_kw) * seconds / 3600
        read_percent = self._windows.get("soc", SensorWindow()).value
        self.soc_percent = self._charge.update(seconds, read_percent, most_kwh, refuses)

    def forget_car(self) -> None:
        """Reset the SoC filter between sessions, as a car that is away may gain or lose charge."""
        self._charge = CarChargeFilter(self._spec)

    def trust_plug(self) -> None:
        self._plug.trouble = None

    def note_command(self, steady_s: float, limit_kw: float, expected_kw: float) -> None:
        self._limits.add(steady_s, limit_kw)
        self._expected.add(steady_s, expected_kw)
        self._expected_kw = expected_kw

    def possible_kw(self, follows: bool) -> Span:
        """The range of its power that the home's lagging sensors may show after a change."""
        drawn, expected = self._drawn.span, self._expected.span
        if not (follows and expected.width > 0) or self._is_as_expected:
            return drawn
        return drawn.including(expected.low, expected.high)

    def agree(self, shown_kw: float) -> None:
        """End the transient once both its own sensor and the home's show the commanded power."""
        if self._is_as_expected and abs(shown_kw - self.power.value) <= _AGREED_KW:
            self._drawn.forget()
            self._expected.forget()

    def fuse_room_kw(self, steady_s: float, gain: float) -> float:
        """The most that the fuse lets it draw. A cut applies at once, a rise after `_RISE_S`."""
        room_kw = self.power.value + self.spare_a * self._spec.kw_per_a * gain
        if isnan(room_kw):
            return self._spec.released_kw * gain
        self._room.add(steady_s, room_kw)
        return max(self._room.span.low, 0.0)

    def silent(self, steady_s: float) -> list[str]:
        """The required signals that are stale, once they have had time to report."""
        sensors, has_power = self._sensors, not isnan(self._read.value)
        # SoC is not required: it is absent with the car, and the requested energy replaces it.
        excused = {"soc", "power"} if has_power else {"soc"}
        silent = [name for name in sensors.silent(steady_s, self._started_s) if name not in excused]
        if sensors.has_plug and sensors.plugged is None and steady_s - self._started_s > _PLUG_S:
            silent.append("plug")
        return silent

    @property
    def troubles(self) -> list[str]:
        """A description of each signal that is received but rejected."""
        return [each.trouble for each in (self._plug, self._power, self._charge) if each.trouble]

    @property
    def _is_as_expected(self) -> bool:
        meant_kw = Span(self._expected_kw - _ROUNDED_KW, self._expected_kw)
        return meant_kw.gap(self.power.value) <= _AGREED_KW
