"""Whether a load does as it is told: one that draws more is unruly, and nothing, full."""

_STANDBY_KW = 0.1  # a charger's own use, or a clamp's noise
_OVER_KW, _OVER_SHARE = 0.3, 0.15  # a limit in amperes is some percent more at a high voltage
_UNRULY_S = 120.0  # longer than a command and a reading take together
_FULL_S = 300.0  # longer than a car takes to wake
_LEAST_TICKS = 5


class Conduct:
    def __init__(self, max_kw: float, tick_s: float) -> None:
        self._unruly_s, self._full_s = (max(s, _LEAST_TICKS * tick_s) for s in (_UNRULY_S, _FULL_S))
        self._max_kw, self._standby_kw = max_kw, min(_STANDBY_KW, max_kw / 4)
        self._over_s = self._within_s = self._idle_s = 0.0
        self._unruly_kw = 0.0  # what it drew regardless

    @property
    def unruly(self) -> bool:
        return self._unruly_kw > 0

    @property
    def full(self) -> bool:
        return self._idle_s >= self._full_s

    def is_drawing(self, kw: float) -> bool:
        return kw > self._standby_kw

    def record(self, seconds: float, allowed_kw: float, drawn_kw: float) -> None:
        if self.is_drawing(drawn_kw):
            self._idle_s = 0.0
        elif self.is_drawing(allowed_kw):
            self._idle_s += seconds
        is_over = self._is_over(drawn_kw, allowed_kw)
        self._over_s = self._over_s + seconds if is_over else 0.0
        # Only a limit that it would have broken shows that it obeys again.
        is_tested = self._is_over(self._unruly_kw, allowed_kw) or not self.is_drawing(drawn_kw)
        self._within_s = self._within_s + seconds if is_tested and not is_over else 0.0
        if self._over_s >= self._unruly_s:
            self._unruly_kw = drawn_kw
        elif self._within_s >= self._unruly_s:
            self._unruly_kw = 0.0

    def _is_over(self, drawn_kw: float, allowed_kw: float) -> bool:
        return drawn_kw > allowed_kw + max(
            min(_OVER_KW, self._max_kw / 2), _OVER_SHARE * allowed_kw
        )
