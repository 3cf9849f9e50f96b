"""The case against the battery's power sensor.

One that reads as it was not told may show a battery that disobeys, so it takes a second witness:
the grid meter, or else the charge.
"""

from math import isnan, nan

from controller.control.estimation.charge import Charge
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
from controller.control.tracking import ChargeTracker

_TELLING_PERCENT = 2.0


class BatterySuspect:
    def __init__(self, evidence: Evidence, charge: Charge, progress: ChargeTracker) -> None:
        self._evidence, self._seen = evidence, evidence.seen
        self._charge, self._progress, self._mirror = charge, progress, Mirror()
        self._obeyed_s = self._obeyed_percent = nan  # when it last read as it was told

    def failure(self) -> Failure | None:
        seen, trace = self._seen, self._seen.battery
        reversed_for_long = self._mirror.is_lasting(trace.value, self._due_kw)
        if not seen.ordered_span_kw.gap(trace.value) > TOLERANCE_KW:
            self._obeyed_s, self._obeyed_percent = seen.now_s, self._charge.believed_percent
            return None
        if trace.value != 0 and trace.is_frozen(REPEATS):
            return Failure.STUCK
        if reversed_for_long:
            return Failure.REVERSED
        return self._by_the_charge() if isnan(seen.grid.value) else self._by_the_meter()

    def is_cleared(self, doubt: Doubt) -> bool:
        kw, estimated_kw = self._seen.battery.value, self._evidence.balance.battery_kw
        if doubt.failure is Failure.REVERSED:
            return abs(kw) > TOLERANCE_KW > abs(kw - estimated_kw)
        refuses = abs(estimated_kw) < NOISE_KW and self._seen.ordered_span_kw.gap(0) > TOLERANCE_KW
        truly_idle = kw == 0 and (refuses or self._progress.follows is False)
        return kw != doubt.kw or truly_idle

    @property
    def _due_kw(self) -> Span:
        """By the meter and the home's sensors where there are both, or else by the commands."""
        seen = self._seen
        if isnan(seen.grid.value + seen.house_kw):
            return seen.ordered_span_kw if seen.orders.is_fixed else Span.of()
        return Span.of(seen.grid.value) - seen.house_span_kw

    @property
    def _is_still(self) -> bool:
        return self._seen.battery.changed_s < self._seen.metered_s

    def _by_the_charge(self) -> Failure | None:
        seen, moved = self._seen, self._charge.believed_percent - self._obeyed_percent
        as_ordered = (moved if seen.orders.kw > 0 else -moved) >= _TELLING_PERCENT
        if as_ordered and self._is_still and abs(seen.battery.value) < TOLERANCE_KW:
            return Failure.STUCK
        return Failure.REVERSED if mirrors(seen.battery.value, seen.ordered_span_kw) else None

    def _by_the_meter(self) -> Failure | None:
        seen, home_kw = self._seen, self._evidence.home_kw
        kw, ordered_kw, fixed = seen.battery.value, seen.ordered_span_kw, seen.orders.is_fixed
        belies_sensor = (home_kw + seen.battery_span_kw).gap(seen.grid.value) > TOLERANCE_KW
        bears_out_order = (home_kw + ordered_kw).gap(seen.grid.value) <= TOLERANCE_KW
        # If it has long been disobeying, what the meter now shows is a new load.
        is_old = seen.now_s - self._obeyed_s > 2 * (seen.now_s - seen.ordered_s)
        if is_old or not (belies_sensor and bears_out_order):
            return None
        if kw == 0 or (fixed and self._is_still):
            return Failure.STUCK
        return Failure.REVERSED if fixed and mirrors(kw, ordered_kw) else None
