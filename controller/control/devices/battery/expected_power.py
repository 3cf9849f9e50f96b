"""The power expected of a battery under each command, and the response if it deviates."""

from math import inf, isnan, nan

from adapters import Capabilities, Command, Control, Mode
from controller.config.settings import Battery
from controller.control.signals import Sample
from controller.control.span import Span
from controller.control.tracking import ChargeTracker, Deviation, Tolerance, Tracker, Trial

_RESPONSE_S = 30.0
_TAPER_PERCENT = 5.0  # this near to full or to the reserve, a battery may hold back
_LEAST_RATE_SHARE = 0.5  # a device that picks its own rate of charge varies it widely
_NO_HOLD_S = 1800.0


class BatteryTracking:
    """Setpoint tracking for a battery. Powers are in kW, positive when charging."""

    def __init__(self, battery: Battery, capabilities: Capabilities | None = None) -> None:
        self._battery, self._device = battery, capabilities or Capabilities()
        self._ratings_kw = Span(-battery.max_discharge_kw, battery.max_charge_kw)
        response_s = _RESPONSE_S + self._device.lag_s
        self._tracker = Tracker(
            Tolerance(
                error_kw=0.3, error_share=0.25, response_s=response_s, settle_s=20.0, trial_s=120.0
            )
        )
        self._charge = ChargeTracker()
        self._no_hold_until_s = -inf
        self.complaint: str | None = None
        self.imports = False  # the complaint is that it charges from the grid, unasked

    @property
    def least_kw(self) -> float:
        """The lowest power to count on: the measured one while it is stuck above its setpoint."""
        tracker = self._tracker
        return tracker.actual_kw if tracker.distrust is Deviation.ABOVE else -inf

    def record(self, sample: Sample, command: Command, battery_kw: float) -> Trial | None:
        """`command` stood throughout `sample`. `battery_kw` is its measured mean, or NaN."""
        seconds, soc, tracker = sample.end_s - sample.start_s, sample.soc_percent, self._tracker
        net_kw, idles = sample.load_kw - sample.solar_kw, command.mode in (Mode.HOLD, Mode.RELEASE)
        expected_kw = self._expected_kw(command, net_kw, sample.solar_kw, soc)
        measured_kw = nan if isnan(soc) else battery_kw
        trial = tracker.record(seconds, command.battery_kw, expected_kw, measured_kw)
        if isnan(battery_kw) and not isnan(soc):
            self._compare_charge(seconds, expected_kw, soc)
        else:
            self._charge.restart(follows=None)
            if not tracker.is_faulty:
                self.complaint = None
            elif tracker.deviation is not Deviation.NONE:
                self.imports = idles and battery_kw > max(0.0, sample.solar_kw, -net_kw)
                self.complaint = (
                    f"told to {command.mode}, it charges at {battery_kw:.1f} kW"
                    if self.imports
                    else f"asked for {self._asked_kw(command, net_kw):+z.1f} kW, "
                    f"measured {battery_kw:+z.1f} kW"
                )
        self.imports &= idles and self.complaint is not None
        return trial

    def is_retry_due(self, now_s: float, mode: Mode) -> bool:
        """Whether to repeat the command. A hold that still imports after that is given up."""
        tracker, is_repeat = self._tracker, self._tracker.has_retried
        is_astray = self.complaint is not None and (tracker.is_deviating or not tracker.is_faulty)
        if not tracker.is_retry_due(is_astray):
            return False
        if is_repeat and self.imports and mode is Mode.HOLD:
            self._no_hold_until_s = now_s + _NO_HOLD_S
        return True

    def avoids(self, now_s: float, mode: Mode) -> bool:
        return mode is Mode.HOLD and now_s < self._no_hold_until_s

    def _asked_kw(self, command: Command, net_kw: float) -> float:
        """The power that a command implies at the present net load."""
        if command.mode is Mode.SELF_CONSUME and not isnan(net_kw):
            return self._ratings_kw.nearest(-net_kw)
        return command.battery_kw

    def _expected_kw(self, command: Command, net_kw: float, solar_kw: float, soc: float) -> Span:
        """The range of powers that count as following the command."""
        control, mode, ratings_kw = self._device.control, command.mode, self._ratings_kw
        kw = Span.of(self._asked_kw(command, net_kw))
        sun_kw = ratings_kw.high if isnan(solar_kw) else max(0.0, solar_kw, -net_kw)
        if mode is Mode.RELEASE:
            kw = kw.including(ratings_kw.low, sun_kw)
        elif mode is Mode.HOLD and (control is not Control.WATTS or self._device.hold_stores_solar):
            kw = kw.including(0.0, sun_kw)  # some give the battery all of the sun
        elif control is Control.MODES and mode is Mode.CHARGE:
            kw = Span.of(_LEAST_RATE_SHARE * command.battery_kw, ratings_kw.high)
        elif control is Control.MODES:
            kw = kw.including(ratings_kw.nearest(-net_kw))
        elif control is Control.GRID_TARGET:
            kw = kw.including(ratings_kw.nearest(command.grid_kw - net_kw))
        if soc > 100 - _TAPER_PERCENT and kw.low > 0:
            kw = kw.including(0.0)
        is_low = soc < self._battery.reserve_percent + _TAPER_PERCENT
        if is_low and (kw.high < 0 or mode is Mode.RELEASE):
            kw = kw.including(ratings_kw.high)  # it may even charge to restore its own reserve
        return kw

    def _compare_charge(self, seconds: float, expected_kw: Span, soc_percent: float) -> None:
        per_kw = 100 * seconds / 3600 / self._battery.capacity_kwh
        expected = Span(per_kw * expected_kw.low, per_kw * expected_kw.high)
        if window := self._charge.record(expected, soc_percent):
            asked, moved = window
            complaint = f"its charge should have moved {asked:+z.0f} %, and moved {moved:+z.0f} %"
            is_far_off = abs(moved - asked) > max(abs(asked), abs(moved)) / 2
            self.complaint, self.imports = complaint if is_far_off else None, moved > asked
