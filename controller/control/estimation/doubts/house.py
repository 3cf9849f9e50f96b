"""The cases against the load and solar sensors."""

from math import inf, isnan

from controller.control.estimation.doubts.evidence import REPEATS, Doubt, Evidence, Failure, mirrors
from controller.control.estimation.witnesses import NOISE_KW, TOLERANCE_KW
from controller.control.span import Span


class LoadSuspect:
    def __init__(self, evidence: Evidence) -> None:
        self._evidence, self._trace = evidence, evidence.seen.load

    def failure(self) -> Failure | None:
        trace, imbalance_kw = self._trace, self._evidence.imbalance_kw
        contradicted = abs(imbalance_kw) > TOLERANCE_KW
        if trace.value < -NOISE_KW and self._is_reversed(imbalance_kw):
            return Failure.REVERSED
        if trace.value == 0:  # no home draws just nothing
            stuck = contradicted or trace.is_frozen(0)
        else:
            stuck = (contradicted and trace.is_frozen(REPEATS)) or self._evidence.has_long_stood(
                trace
            )
        return Failure.STUCK if stuck else None

    def is_cleared(self, doubt: Doubt) -> bool:
        kw, evidence = self._trace.value, self._evidence
        if doubt.failure is Failure.STUCK:
            return kw != doubt.kw
        balances = evidence.battery_kw.width < TOLERANCE_KW > abs(evidence.imbalance_kw)
        return kw > 0 or (balances and kw < -TOLERANCE_KW)

    def _is_reversed(self, imbalance_kw: float) -> bool:
        kw = self._trace.value
        if isnan(imbalance_kw):  # a plug-in panel neither works at night nor just flips the load
            return self._evidence.seen.is_dark or mirrors(kw, Span.of(kw - self._trace.step))
        return abs(imbalance_kw) > TOLERANCE_KW > abs(imbalance_kw + 2 * kw)


class SolarSuspect:
    def __init__(self, evidence: Evidence) -> None:
        self._evidence, self._seen, self._trace = evidence, evidence.seen, evidence.seen.solar

    def failure(self) -> Failure | None:
        stuck = self._is_stuck_on() if self._trace.value > TOLERANCE_KW else self._is_stuck_off()
        return Failure.STUCK if stuck else None

    def is_cleared(self, doubt: Doubt) -> bool:
        return self._trace.value != doubt.kw or (doubt.kw <= TOLERANCE_KW and self._seen.is_dark)

    def _is_stuck_on(self) -> bool:
        trace, evidence = self._trace, self._evidence
        if not trace.is_frozen(REPEATS):
            return False
        # An inverter at its limit is steady too.
        at_top = trace.value >= trace.since(-inf).high - NOISE_KW
        at_limit = at_top and abs(trace.step) < TOLERANCE_KW and not self._seen.is_dark
        contradicted = abs(evidence.imbalance_kw) > TOLERANCE_KW
        return contradicted or (evidence.has_long_stood(trace) and not at_limit)

    def _is_stuck_off(self) -> bool:
        seen, trace = self._seen, self._trace
        if seen.is_dark or trace.changed_s >= seen.metered_s:
            return False
        battery_kw = self._evidence.battery_kw
        stored_kw = min(battery_kw.low, 0.0) if isnan(seen.battery.value) else battery_kw.low
        spare = stored_kw - seen.grid.value > trace.value + TOLERANCE_KW and seen.load.value > 0
        return spare or (trace.step < -TOLERANCE_KW and self._evidence.imbalance_kw < -TOLERANCE_KW)
