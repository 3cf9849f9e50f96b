"""The case against the grid meter. It is what is billed, so it is doubted last."""

from math import isnan, nan

from controller.control.estimation.doubts.evidence import (
    REPEATS,
    Doubt,
    Evidence,
    Failure,
    Mirror,
    mirrors,
)
from controller.control.estimation.witnesses import NOISE_KW, TOLERANCE_KW
from controller.control.span import Span

_RETRIAL_S = 300.0  # where no other sensor can clear it


class GridSuspect:
    def __init__(self, evidence: Evidence) -> None:
        self._evidence, self._seen, self._mirror = evidence, evidence.seen, Mirror()
        self._before_kw = nan

    def failure(self) -> Failure | None:
        seen, evidence = self._seen, self._evidence
        # A fault in another sensor leaves the meter where it was.
        net_kw, self._before_kw = self._before_kw - evidence.balance.battery_kw, seen.grid.value
        jumped = not (Span.of(net_kw) + evidence.battery_kw).gap(seen.grid.value) <= TOLERANCE_KW
        if self._is_held_steady:
            return None
        if self._is_reversed(jumped):
            return Failure.REVERSED
        return Failure.STUCK if self._is_stuck(jumped) else None

    def is_cleared(self, doubt: Doubt) -> bool:
        seen, evidence, kw = self._seen, self._evidence, self._seen.grid.value
        alone = isnan(seen.house_kw)
        retried = alone and seen.now_s - doubt.since_s > _RETRIAL_S
        if doubt.failure is Failure.REVERSED:
            still_mirrors = (evidence.home_kw + evidence.battery_kw).gap(-kw) <= TOLERANCE_KW
            return retried or not (alone or still_mirrors)
        return kw != doubt.kw or (kw == 0 and (retried or self._battery_has_taken_over))

    @property
    def _obeys(self) -> bool:
        return self._seen.ordered_span_kw.gap(self._seen.battery.value) <= TOLERANCE_KW

    @property
    def _battery_has_taken_over(self) -> bool:
        """One that leaves its commands may truly keep the grid at zero."""
        seen = self._seen
        since_s = seen.grid.changed_s - seen.echoes["grid"].delay_s
        moved = seen.battery.since(since_s).width > TOLERANCE_KW
        return moved and seen.orders.is_fixed and not (self._obeys or isnan(seen.battery.value))

    @property
    def _is_held_steady(self) -> bool:
        """Whether the inverter explains a meter that does not move with the home."""
        seen, orders, kw = self._seen, self._seen.orders, self._seen.battery.value
        if orders.is_spent:
            at_limit = not abs(kw) > NOISE_KW
        else:
            at_limit = (
                kw < orders.ratings_kw.low + NOISE_KW or kw > orders.ratings_kw.high - NOISE_KW
            )
        was_held = seen.grid.value == 0 and not orders.following_s < seen.ordered_s
        return (seen.holds_grid or was_held) and not (at_limit and seen.sees_house)

    def _is_reversed(self, jumped: bool) -> bool:
        """A false export makes the battery charge harder, so it needs less proof than an import."""
        seen, kw = self._seen, self._seen.grid.value
        if isnan(seen.house_kw):
            no_load = kw - seen.battery.value + seen.sun_kw < -TOLERANCE_KW
            return self._obeys and seen.echoes["grid"].contraries >= (1 if no_load else 2)
        due_kw = seen.house_span_kw + self._evidence.battery_kw
        lasting = self._mirror.is_lasting(kw, due_kw)
        sudden = kw < -TOLERANCE_KW and jumped and mirrors(kw, due_kw)
        return (lasting or sudden) and due_kw.gap(kw) > TOLERANCE_KW

    def _is_stuck(self, jumped: bool) -> bool:
        seen, evidence, trace = self._seen, self._evidence, self._seen.grid
        alone = isnan(seen.house_kw + seen.battery.value)
        if alone and trace.value != 0 and evidence.has_long_stood(trace):
            return True
        if not (evidence.home_kw + evidence.battery_kw).gap(trace.value) > TOLERANCE_KW:
            return False
        if trace.changed_s >= seen.metered_s and trace.value == 0 and jumped:
            steady = self._obeys or not seen.battery_span_kw.width > TOLERANCE_KW
            return steady and seen.orders.is_fixed
        stepped = self._obeys and seen.battery.since(trace.changed_s).width > TOLERANCE_KW
        if stepped and trace.repeats and trace.changed_s < seen.metered_s:
            return True
        others = seen.load, seen.solar, seen.battery, seen.orders
        left_behind = any(other.since(trace.changed_s).width > NOISE_KW for other in others)
        return trace.is_frozen(REPEATS) and (left_behind or abs(trace.step) > TOLERANCE_KW)
