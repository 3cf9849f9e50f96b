"""One flexible load: its session, and the power that it is told to draw."""

from dataclasses import dataclass
from math import inf, isnan

from controller.config.flexible import Flexible
from controller.control.signals import Reading, Sample
from controller.planning.needs import Need

KEPT_SESSIONS = 60


@dataclass(frozen=True)
class LoadCommand:
    kw: float
    reason: str
    short_kwh: float = 0.0  # what will be missing at the deadline


class FlexibleLoad:
    def __init__(self, spec: Flexible) -> None:
        self.spec = spec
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

    def record(self, sample: Sample) -> None:
        kw = sample.flexible_kw.get(self.spec.name, 0.0)
        if self._need and not isnan(kw):
            self.delivered_kwh += max(kw, 0.0) * (sample.end_s - sample.start_s) / 3600

    def command(self, reading: Reading) -> LoadCommand:
        """Spread what is left evenly over the time that is left."""
        need, spec = self._need, self.spec
        if need is None or (left_kwh := need.energy_kwh - self.delivered_kwh) <= 0:
            return LoadCommand(0.0, "nothing is needed")
        hours = max(need.ready_by_s - reading.time_s, 0.0) / 3600
        most_kw = min(spec.max_kw, reading.flexible_most_kw.get(spec.name, inf))
        kw = left_kwh / hours if hours and not need.at_once else inf
        kw = min(max(kw, spec.min_kw), most_kw) if most_kw >= spec.min_kw else 0.0
        return LoadCommand(kw, "running evenly", max(left_kwh - spec.max_kw * hours, 0.0))
