"""One flexible load's open session, past sessions and learnt limits."""

from dataclasses import dataclass, field
from math import exp, inf, isnan, nan

from adapters import Capabilities
from controller.config.flexible import Flexible
from controller.control.devices.loads.charge_acceptance import Acceptance
from controller.control.devices.loads.switching import LoadPacer, Switch
from controller.control.signals import Sample
from controller.planning.loads.needs import EnergyNeed, LoadInputs

KEPT_SESSIONS = 60
_FUSE_MEMORY_S = 1800.0
_MARGIN_S, _MARGIN_TICKS = 300.0, 2  # a real charger starts late, and draws under its limit


@dataclass(frozen=True, kw_only=True)
class LoadCondition:
    """The state of a load and its charger, from tracking. The defaults are for a replay."""

    acceptance: Acceptance
    charger: Capabilities = field(default_factory=Capabilities)
    writes_left: float = inf
    is_over_limit: bool = False  # so the other devices compensate for its draw
    ignores_limit: bool = False  # persistently over its limit, so the plan takes its draw as fixed
    is_asleep: bool = False  # it has not started, so it is offered power but not counted on


class DeadlineLoad:
    """A load with a deadline, as the controller steers it. Powers are those drawn, in kW."""

    def __init__(self, spec: Flexible, tick_s: float, *, live: bool = False) -> None:
        self.spec, self._tick_s = spec, tick_s
        self._margin_s = max(_MARGIN_S, _MARGIN_TICKS * tick_s) if live else 0.0
        self.switch, self.pacer = Switch(tick_s), LoadPacer(tick_s)
        self.condition = LoadCondition(acceptance=Acceptance.ideal(spec))
        self.measured_kw = self.limit_kw = 0.0
        # A trial of its power runs until then, unless the power is measured sooner.
        self.trial_until_s = -inf
        self._usual_room_share = 1.0  # the smoothed share of `max_kw` that its fuse allows
        self._need: EnergyNeed | None = None
        self.delivered_kwh = 0.0  # in the open session
        self.past: list[EnergyNeed] = []

    @property
    def need(self) -> EnergyNeed | None:
        """None when it is unplugged or satisfied. A new `plugged_s` begins a new session."""
        return self._need

    @need.setter
    def need(self, need: EnergyNeed | None) -> None:
        last, self._need = self._need, need
        if last and (need is None or need.plugged_s != last.plugged_s):
            taken = EnergyNeed(
                plugged_s=last.plugged_s,
                ready_by_s=last.ready_by_s,
                energy_kwh=self.delivered_kwh,
                at_once=last.at_once,
            )
            self.past = [*self.past, taken][-KEPT_SESSIONS:]
            self.delivered_kwh = 0.0

    @property
    def min_kw(self) -> float:
        return self.condition.acceptance.drawn_kw(self.spec.min_kw)

    @property
    def max_kw(self) -> float:
        return self.condition.acceptance.most_kw

    @property
    def may_be_slow(self) -> bool:
        return self.condition.acceptance.sure_kw < self.max_kw

    @property
    def kw_per_a(self) -> float:
        return self.spec.kw_per_a * self.condition.acceptance.gain

    @property
    def usual_most_kw(self) -> float:
        return self.max_kw * self._usual_room_share

    @property
    def left_kwh(self) -> float:
        return max(self._need.energy_kwh - self.delivered_kwh, 0.0) if self._need else 0.0

    @property
    def due_s(self) -> float:
        """The deadline to plan for: `ready_by_s`, less a margin and the time that a taper adds."""
        early_s = self._margin_s + self.condition.acceptance.taper_s
        return self._need.ready_by_s - early_s if self._need else 0.0

    @property
    def inputs(self) -> LoadInputs:
        return LoadInputs(
            name=self.spec.name,
            max_kw=self.usual_most_kw,
            past=tuple(self.past),
            need=self._need,
            due_s=self.due_s,
            left_kwh=self.left_kwh,
            fixed_kw=self.measured_kw if self.condition.ignores_limit else None,
            min_kw=self.min_kw,
            start_cost=self.spec.start_cost,
            is_running=self.switch.is_on,
            sure_kw=self.condition.acceptance.sure_kw if self.may_be_slow else inf,
        )

    def record(self, sample: Sample) -> None:
        kw = sample.flexible_kw.get(self.spec.name, nan)
        if not isnan(kw):
            self.measured_kw = max(kw, 0.0)
            if self._need:
                self.delivered_kwh += self.measured_kw * (sample.end_s - sample.start_s) / 3600

    def learn_room(self, most_kw: float) -> None:
        """Low-pass filter the power that the fuse allows, so that a kettle does not move a plan."""
        share, kept = most_kw / self.max_kw, exp(-self._tick_s / _FUSE_MEMORY_S)
        self._usual_room_share = max(share + (self._usual_room_share - share) * kept, 0.01)
