"""Watt dispatch. The gateway then ignores its reserve and export rule, so they are kept here."""

from collections.abc import Callable
from math import ceil, inf, isnan

from adapters.inverter import Command, Context, DeviceError, DeviceReading
from adapters.powerwall.gateway import Gateway

_MOST_OUT_KW = 10.0  # the gateway refuses more, however many units it has
_DEAD_BAND_KW = 0.025
_LONGEST_S = 900


class Dispatch:
    """Control in watts, by the gateway's timed dispatch command."""

    def __init__(self, gateway: Gateway, context: Context, kept_percent: Callable[[], int]) -> None:
        """`kept_percent` gives the owner's reserve in the gateway, where that is to be kept."""
        self._gateway, self._context, self._kept_percent = gateway, context, kept_percent
        self._running = True  # an earlier process may have left one
        self._battery_kw, self._until_s = 0.0, -inf

    def run(self, command: Command) -> None:
        now_s = self._context.now_s()
        seconds = min(max(ceil(command.valid_until_s - now_s), 1), _LONGEST_S)
        try:
            least_kw, most_kw = self._limits_kw(self._gateway.read(), seconds / 3600)
        except DeviceError:
            self.end()
            raise
        battery_kw = min(max(command.battery_kw, least_kw), most_kw)
        if (
            abs(battery_kw - self._battery_kw) < _DEAD_BAND_KW
            and least_kw <= self._battery_kw <= most_kw
            and seconds / 2 < self._until_s - now_s <= seconds
        ):
            return
        self._running, self._until_s = True, -inf
        self._gateway.dispatch(battery_kw, seconds)
        self._battery_kw, self._until_s = battery_kw, now_s + seconds

    def end(self) -> None:
        self._until_s = -inf
        if self._running:
            self._gateway.resume()
            self._running = False

    def _limits_kw(self, reading: DeviceReading, hours: float) -> tuple[float, float]:
        """What is safe for the whole of a dispatch, since it may be the last."""
        context, battery = self._context, self._context.battery
        net_kw = reading.load_kw - reading.solar_kw
        if reading.outage:
            raise DeviceError("the grid is down, so the Powerwall is left to itself")
        if isnan(net_kw):
            raise DeviceError("the Powerwall gave no load or solar, so a dispatch is not safe")
        reserve_kwh = max(battery.reserve_kwh, battery.capacity_kwh * self._kept_percent() / 100)
        spare_kwh = battery.capacity_kwh * reading.soc_percent / 100 - reserve_kwh
        export_kw = inf if context.export_limit_kw is None else context.export_limit_kw
        out_kw = min(
            spare_kwh * battery.discharge_efficiency / hours,
            net_kw + export_kw if context.allow_export else net_kw,
            _MOST_OUT_KW,
        )
        return -max(out_kw, 0.0), inf if context.allow_grid_charge else max(-net_kw, 0.0)
