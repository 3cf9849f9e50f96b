"""One flexible load: its session, and what is known of it."""

from dataclasses import dataclass
from math import exp, isnan, nan

from controller.config.flexible import Flexible
from controller.control.signals import Sample
from controller.control.switching import Switch
from controller.planning.needs import Claim, Need

KEPT_SESSIONS = 60
_FUSE_MEMORY_S = 1800.0
# A real charger starts late and draws a little under its limit. Rows this long are a replay's.
_MARGIN_S, _LIVE_TICK_S = 300.0, 60.0


@dataclass(frozen=True)
class LoadCommand:
    kw: float
    reason: str
    short_kwh: float = 0.0  # what will be missing at the deadline


class FlexibleLoad:
    def __init__(self, spec: Flexible, tick_s: float) -> None:
        self.spec, self._tick_s = spec, tick_s
        self._margin_s = _MARGIN_S if tick_s < _LIVE_TICK_S else 0.0
        self.switch = Switch(spec.min_kw, tick_s)
        self.measured_kw, self.usual_most_kw = 0.0, spec.max_kw
        self._need: Need | None = None
        self.delivered_kwh = 0.0  # in the open session
        self.past: list[Need] = []
        self.unruly = False  # it ignores its limit, so it is planned around

    @property
    def need(self) -> Need | None:
        """None when it is unplugged or satisfied. A new `plugged_s` begins a new session."""
        return self._need

    @need.setter
    def need(self, need: Need | None) -> None:
        last, self._need = self._need, need
        if last and (need is None or need.plugged_s != last.plugged_s):
            taken = Need(last.plugged_s, last.ready_by_s, self.delivered_kwh, last.at_once)
            self.past = [*self.past, taken][-KEPT_SESSIONS:]
            self.delivered_kwh = 0.0

    @property
    def left_kwh(self) -> float:
        return max(self._need.energy_kwh - self.delivered_kwh, 0.0) if self._need else 0.0

    @property
    def due_s(self) -> float:
        return self._need.ready_by_s - self._margin_s if self._need else 0.0

    @property
    def claim(self) -> Claim:
        fixed_kw = self.measured_kw if self.unruly else None
        state = self._need, self.due_s, self.left_kwh, fixed_kw
        return Claim(self.spec.name, self.usual_most_kw, tuple(self.past), *state)

    def record(self, sample: Sample) -> None:
        kw = sample.flexible_kw.get(self.spec.name, nan)
        if not isnan(kw):
            self.measured_kw = max(kw, 0.0)
            if self._need:
                self.delivered_kwh += self.measured_kw * (sample.end_s - sample.start_s) / 3600

    def learn_room(self, most_kw: float) -> None:
        """Learn what its fuse has been leaving it, so that a kettle does not move a plan."""
        usual_kw = most_kw + (self.usual_most_kw - most_kw) * exp(-self._tick_s / _FUSE_MEMORY_S)
        self.usual_most_kw = max(usual_kw, self.spec.max_kw / 100)
