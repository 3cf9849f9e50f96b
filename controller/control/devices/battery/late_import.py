"""Model the import caused by load that rises before the battery can respond."""

from math import exp, nan

from adapters import Capabilities
from controller.planning.policy import NO_LATE_IMPORT, LateImport

_RESPONSE_S = 10.0  # allowed for an inverter to follow a command
_DWELL_SHARE = 0.25  # a jump seldom comes just after a write
_MEMORY_S = 2 * 86_400.0
_GUESS_KW, _GUESS_TICKS, _GUESS_CHANCE = 2.0, 200.0, 0.05  # the prior: a kettle


class LateImportModel:
    """Fits a `LateImport` to the rises in net load between a tick's reading and its sample.

    In a replay the reading is the row's own mean, so only a device with a lag has late import.
    """

    def __init__(self, tick_s: float, device: Capabilities, battery_kw: float) -> None:
        self._tick_s, self._lags = tick_s, device.lag_s > 0
        self._delay_s = tick_s + _RESPONSE_S + _DWELL_SHARE * device.dwell_s + device.lag_s
        self._last_kw = nan
        self._battery_kw, self._acted_on_kw = battery_kw, nan
        self._ticks = self._squares = self._cubes = 0.0

    def record(self, seconds: float, net_kw: float) -> None:
        # With a lag, even a rise that the tick has read precedes the battery's response.
        rise_kw = net_kw - (self._last_kw if self._lags else self._acted_on_kw)
        self._last_kw, self._acted_on_kw = net_kw, nan
        rise_kw = min(rise_kw, self._battery_kw) if rise_kw > 1e-9 else 0.0
        if not self._ticks:
            if not rise_kw:
                return
            self._ticks, jumps = _GUESS_TICKS, _GUESS_TICKS * _GUESS_CHANCE
            self._squares, self._cubes = jumps * _GUESS_KW**2, jumps * _GUESS_KW**3
        kept = exp(-abs(seconds) / _MEMORY_S)
        self._ticks = kept * self._ticks + 1
        self._squares = kept * self._squares + rise_kw**2
        self._cubes = kept * self._cubes + rise_kw**3

    def act_on(self, net_kw: float) -> None:
        self._acted_on_kw = net_kw

    @property
    def expected(self) -> LateImport:
        """One jump size and its probability, matching the rises' second and third moments."""
        if not self._ticks:
            return NO_LATE_IMPORT
        jump_kw = self._cubes / self._squares
        chance = self._squares / jump_kw**2 / self._ticks * self._delay_s / self._tick_s
        return LateImport(min(chance, 1.0), jump_kw * self._delay_s / 3600)
