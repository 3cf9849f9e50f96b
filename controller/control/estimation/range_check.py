"""Drop a power that this home cannot have, such as a wrapped register gives."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf, isnan, nan

from controller.config.settings import Config
from controller.control.estimation.time_alignment import POWERS, TOLERANCE_KW
from controller.control.signals import SensorWindow
from controller.control.span import Span

_JUMP_KW = 23.0  # just over the largest car charger, and well short of a wrapped 32.8 kW
_OVERLOAD = 1.5  # times its rating, which a fuse or an inverter may carry for a while
_BATTERY_KW = 12.0  # an owner may set limits far below what the hardware does by itself
_LEAST_LOAD_KW = -1.5  # a plug-in panel
_LEAST_SOLAR_KW = -0.5  # an idle inverter draws a little
_HIDDEN_SUN_KW = 2.5
_DAWN_KW_PER_S = 0.005
_NEAR_KW = 2.0
_METER_SHARE = 0.1


class RangeCheck:
    """A power is possible if the home could have jumped to it, or if the others confirm it."""

    def __init__(self, config: Config) -> None:
        battery, limit_kw = config.battery, config.site.import_limit_kw
        rating_kw = max(battery.max_charge_kw, battery.max_discharge_kw)
        self._battery_kw = max(_BATTERY_KW, _OVERLOAD * rating_kw)
        self._jump_kw = max(_JUMP_KW, 2 * rating_kw)
        self._fuse_kw = _OVERLOAD * (limit_kw or inf) + battery.max_charge_kw
        self._first_kw = max((limit_kw or 0.0) - self._jump_kw, 0.0)
        self._believed_kw = dict.fromkeys(POWERS, nan)
        self._confirmed_kw = dict.fromkeys(POWERS, nan)
        self._sunniest_kw = 0.0
        self.refused_kw: dict[str, float] = {}  # the values that stand now and are impossible
        self.reversed: set[str] = set()  # those of them whose opposite is possible
        self.balanced = False

    def filter(
        self, heard: Mapping[str, SensorWindow], battery_kw: Span
    ) -> dict[str, SensorWindow]:
        """`battery_kw` is what the battery is thought to be doing, whatever its sensor says."""
        kw = {name: heard[name].value for name in POWERS}
        self.balanced = _balances(kw, battery_kw)
        if self.balanced:
            self._confirmed_kw = kw
        self.reversed = set()
        is_sure = battery_kw.gap(kw["battery"]) <= TOLERANCE_KW
        possible_kw = self._possible_kw(kw, battery_kw if is_sure else battery_kw.including(0.0))
        return {name: self._filtered(name, heard[name], possible_kw[name]) for name in POWERS}

    def believe(self, seconds: float, load_kw: float, solar_kw: float, grid_kw: float) -> None:
        """Note the estimate, from which the next jump is measured."""
        is_first = isnan(self._believed_kw["grid"] + self._believed_kw["load"])
        # Panels that no sensor measures come up with the dawn, and a false export comes at once.
        risen_kw = inf if is_first else self._sunniest_kw + _DAWN_KW_PER_S * seconds
        spare_kw = min(solar_kw - load_kw, risen_kw)
        self._sunniest_kw = Span.of(self._sunniest_kw, solar_kw, spare_kw).high
        for name, kw in (("load", load_kw), ("solar", solar_kw), ("grid", grid_kw)):
            if not isnan(kw):
                self._believed_kw[name] = kw

    def _possible_kw(self, kw: Mapping[str, float], battery_kw: Span) -> dict[str, Span]:
        most_kw = {
            name: (self._first_kw if isnan(last_kw) else max(last_kw, 0.0)) + self._jump_kw
            for name, last_kw in self._believed_kw.items()
        }
        if isnan(kw["solar"] + self._believed_kw["grid"]):
            sun_kw = max(most_kw["solar"], self._sunniest_kw)
        else:
            sun_kw = max(self._sunniest_kw, min(kw["solar"], most_kw["solar"])) + _HIDDEN_SUN_KW
        import_kw = max(most_kw["grid"], self._jump_kw + battery_kw.high)
        return {
            "load": Span(_LEAST_LOAD_KW, most_kw["load"]),
            "solar": Span(_LEAST_SOLAR_KW, most_kw["solar"]),
            "grid": Span(
                min(battery_kw.low - sun_kw, -TOLERANCE_KW), min(import_kw, self._fuse_kw)
            ),
            "battery": Span(-self._battery_kw, self._battery_kw),
        }

    def _filtered(self, name: str, heard: SensorWindow, possible_kw: Span) -> SensorWindow:
        confirmed_kw, refused_kw = self._confirmed_kw[name], self.refused_kw.pop(name, nan)
        possible_kw = possible_kw.including(confirmed_kw)

        def passes(kw: float) -> bool:
            # A stuck value does not come true because the home has moved towards it.
            is_new = kw != refused_kw and kw in possible_kw
            return is_new or (abs(kw - confirmed_kw) <= _NEAR_KW and kw * confirmed_kw > 0)

        readings = tuple(reading for reading in heard.readings if passes(reading[1]))
        if not isnan(heard.value) and not passes(heard.value):
            self.refused_kw[name] = heard.value
            if -heard.value in possible_kw:
                self.reversed.add(name)
            return SensorWindow(readings=readings)
        if len(readings) < len(heard.readings) or not isnan(refused_kw):
            return replace(heard, mean=heard.value, readings=readings)
        return heard


def _balances(kw: Mapping[str, float], assumed_kw: Span) -> bool:
    battery_kw = assumed_kw if isnan(kw["battery"]) else Span.of(kw["battery"])
    net_kw = kw["load"] - (0.0 if isnan(kw["solar"]) else kw["solar"])
    return battery_kw.gap(kw["grid"] - net_kw) <= max(TOLERANCE_KW, _METER_SHARE * abs(kw["grid"]))
