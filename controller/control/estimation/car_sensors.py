"""Plausibility checks of a flexible load's own sensors: its plug, its charge and its power."""

from math import isnan, nan

from controller.config.flexible import Flexible

UNPLUG_S = 120.0  # longer than a charger takes to restart, and shorter than any errand
_FALSE_UNPLUG_S = 60.0  # of drawing power with no plug, which a late power sensor cannot explain
_SKEW_S = 130.0  # by which two sensors may differ in time
_HOME_ERROR_KW, _HOME_ERROR_SHARE = 0.5, 0.1
_LIMIT_SHARE = 1.15
_STEP_PERCENT = 5.0  # a coarse sensor's step, or a small correction
_RISE_SHARE = 1.5  # of the energy delivered, as a reading is late and a capacity may be off
_FALL_S = 120.0
_PROOF_PERCENT = 1.0


class PlugFilter:
    """Debounces "unplugged", and sets it aside if the car goes on drawing power."""

    def __init__(self) -> None:
        self._out_s = self._drawing_s = 0.0
        self.trouble: str | None = None

    def update(self, seconds: float, plugged: bool | None, is_drawing: bool) -> bool | None:
        """Whether the car is there, or None while that is not known."""
        if plugged:
            self.reset()
        elif plugged is False:
            self._out_s += seconds
            self._drawing_s = self._drawing_s + seconds if is_drawing else 0.0
            if self._drawing_s > _FALSE_UNPLUG_S:
                self.trouble = "plug reads as out while it draws power"
        if plugged is False and not self.trouble:
            return False if self._out_s >= UNPLUG_S else None
        return True if plugged or is_drawing else None

    def reset(self) -> None:
        self._out_s, self._drawing_s, self.trouble = 0.0, 0.0, None


class PowerFilter:
    """A load cannot draw more than the whole home does."""

    def __init__(self) -> None:
        self._impossible_s = 0.0
        self.trouble: str | None = None

    def update(
        self, seconds: float, power_kw: float, home_kw: float, limit_kw: float, is_metered: bool
    ) -> float:
        """The mean power to believe, or NaN. `limit_kw` is the highest that was lately given.

        With no grid meter, the home's sensor may simply not see the load. It then takes a power
        that is over the limit too.
        """
        shown_kw = max(home_kw, 0.0) * (1 + _HOME_ERROR_SHARE) + _HOME_ERROR_KW
        allowed_kw = _LIMIT_SHARE * limit_kw
        is_impossible = power_kw > shown_kw and (is_metered or power_kw > allowed_kw)
        self._impossible_s = self._impossible_s + seconds if is_impossible else 0.0
        self.trouble = None
        if self._impossible_s > _SKEW_S:
            self.trouble = f"power reads {power_kw:.1f} kW, and the whole home {home_kw:.1f} kW"
            return nan
        return min(home_kw, limit_kw) if is_impossible and power_kw > allowed_kw else power_kw


class CarChargeFilter:
    """A plugged-in car's charge does not fall, and rises only with the energy that it is given.

    A reading that breaks this may be the first true one after a stale one. So a fall is believed
    once it lasts, since that errs towards a fuller car. A rise must be borne out: by moving on with
    the energy, or by a car that takes no more. Exactly 0 is what a sleeping car's service sends.
    """

    def __init__(self, spec: Flexible) -> None:
        self._percent_per_kwh = 100 / spec.capacity_kwh if spec.capacity_kwh else nan
        self._believed_percent = self._doubted_percent = nan
        self._since_kwh = self._doubted_s = 0.0  # since the believed reading last changed
        self.trouble: str | None = None

    def update(self, seconds: float, percent: float, given_kwh: float, refuses: bool) -> float:
        """The reading if it is believed, or else NaN. `given_kwh` is the most since the last."""
        self._since_kwh += given_kwh
        believed, self.trouble = self._believed_percent, None
        if isnan(percent):
            return nan
        highest = believed + _STEP_PERCENT + _RISE_SHARE * self._percent_per_kwh * self._since_kwh
        falls, rises = percent < believed - _STEP_PERCENT, percent > highest
        is_possible = percent > 0 and not (falls or rises)
        if not (is_possible or self._is_confirmed(seconds, percent, falls, refuses)):
            since = "" if isnan(believed) else f" after {believed:.0f} %"
            self.trouble = f"charge reads {percent:.0f} %{since}, which is not believed"
            return nan
        if percent != believed:
            self._believed_percent, self._since_kwh = percent, 0.0
        self._doubted_percent = nan
        return percent

    def _is_confirmed(self, seconds: float, percent: float, falls: bool, refuses: bool) -> bool:
        if not abs(percent - self._doubted_percent) <= _STEP_PERCENT:
            self._doubted_percent, self._doubted_s = percent, 0.0
        self._doubted_s += seconds
        if falls or not percent:
            return percent > 0 and self._doubted_s >= _FALL_S
        # A sensor that is stuck at the top of its scale may flicker there.
        return refuses or (percent - self._doubted_percent >= _PROOF_PERCENT and percent < 100)
