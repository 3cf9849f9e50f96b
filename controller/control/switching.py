"""Turn any wanted power into one that a load can draw, with few starts and stops."""

from math import inf

DWELL_S = 300.0  # the shortest run, and the shortest rest


class Switch:
    """A power under the least is drawn in spells, which keep to its mean."""

    def __init__(self, min_kw: float, tick_s: float) -> None:
        self._min_kw, self._tick_s = min_kw, tick_s
        self._on, self._since_s, self._owed_kws = False, -inf, 0.0

    def kw(self, now_s: float, wanted_kw: float, must_kw: float, most_kw: float) -> float:
        """Only a deadline (`must_kw`) cuts a rest short, and only a fuse (`most_kw`) a run."""
        min_kw, band_kws = self._min_kw, self._min_kw * DWELL_S / 2
        if self._tick_s > DWELL_S:  # a replay's row, of which it can run for a part
            return min(wanted_kw, most_kw)
        if most_kw < min_kw or most_kw <= 0:
            on = False
        elif must_kw > 0:
            on = True
        elif abs(now_s - self._since_s) < DWELL_S:
            on = self._on
        elif 0 < wanted_kw < min_kw:
            on = self._owed_kws > -band_kws if self._on else self._owed_kws >= band_kws
        else:
            on = wanted_kw > 0
        if on != self._on:
            self._on, self._since_s = on, now_s
        kw = min(max(wanted_kw, min_kw), most_kw) if on else 0.0
        owed_kws = self._owed_kws + (wanted_kw - kw) * self._tick_s
        self._owed_kws = min(max(owed_kws, -band_kws), band_kws)
        return kw
