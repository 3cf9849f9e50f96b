"""Which power sensor is wrong, when each says something possible and they do not balance.

An imbalance alone accuses nobody, since the meter may see a load that no other sensor does. A
sensor is doubted when it also shows a known way of failing: it is stuck, or its sign is reversed.
"""

from dataclasses import dataclass
from enum import StrEnum
from math import inf, isnan, nan

from controller.control.estimation.balance import Balance
from controller.control.estimation.progress import Progress
from controller.control.estimation.span import Span
from controller.control.estimation.witnesses import TOLERANCE_KW, Witnesses

_REPEATS = 3  # of a lively sensor, which the others contradict
_REPEATS_ALONE = 5  # with nothing to contradict it
_STILL_S, _STILL_AFTER_JUMP_S = 120.0, 20.0
_MIRROR_KW, _MIRROR_SHARE = 0.15, 0.05
_RETRIAL_S = 300.0  # of a meter that nothing else can clear
_TELLING_PERCENT = 2.0


class Failure(StrEnum):
    STUCK = "is stuck"
    REVERSED = "has its sign reversed"
    CONTRADICTED = "is contradicted by the grid meter and the commands"


@dataclass(frozen=True)
class Doubt:
    failure: Failure
    since_s: float
    kw: float


class _Mirror:
    """An unseen load can make a reading the opposite of what is due, but not at two levels."""

    def __init__(self) -> None:
        self._levels_kw = Span.of()

    def is_lasting(self, kw: float, due_kw: Span) -> bool:
        if due_kw.width >= TOLERANCE_KW:
            return False
        if not _mirrors(kw, due_kw):
            self._levels_kw = Span.of()
        else:
            self._levels_kw = self._levels_kw.including(kw)
        return self._levels_kw.width > TOLERANCE_KW


class Doubts:
    def __init__(self, witnesses: Witnesses, balance: Balance, progress: Progress) -> None:
        self._seen, self._balance, self._progress = witnesses, balance, progress
        self.held: dict[str, Doubt] = {}
        self._mirrors = {"grid": _Mirror(), "battery": _Mirror()}
        self._metered_kw = nan  # the net load by the meter's last reading alone
        self._obeyed = nan, nan  # the time and the charge when the battery last read as it was told

    def review(self, soc_percent: float, dark: bool) -> None:
        """Set aside each sensor that is in doubt."""
        seen = self._seen
        for name in ("load", "solar", "battery", "grid"):
            if name in self.held and self._is_cleared(name):
                del self.held[name]
            if name in self.held:
                seen.set_aside(name)
        self._accuse("battery", self._battery_failure(soc_percent))
        self._accuse("load", self._load_failure(dark))
        self._accuse("grid", self._grid_failure())
        self._accuse("solar", self._solar_failure(dark))
        if not isnan(metered_kw := seen.grid.value - self._balance.battery_kw):
            self._metered_kw = metered_kw

    def suspect_sign(self, name: str, kw: float) -> None:
        """For a value that is impossible, and whose opposite is not. Small ones will follow."""
        self.held.setdefault(name, Doubt(Failure.REVERSED, self._seen.now_s, kw))

    def _accuse(self, name: str, failure: Failure | None) -> None:
        seen = self._seen
        if failure and not isnan(kw := seen.traces[name].value):
            self.held[name] = Doubt(failure, seen.now_s, kw)
            stuck = failure is Failure.STUCK
            self._balance.unlearn(seen.traces[name].changed_s if stuck else -inf)
            seen.set_aside(name)

    def _is_cleared(self, name: str) -> bool:
        seen, doubt = self._seen, self.held[name]
        if isnan(kw := seen.traces[name].value):
            return False
        if doubt.failure is Failure.STUCK:
            return kw != doubt.kw or (kw == 0 and self._is_borne_out_at_zero(name))
        if name == "load":
            balances = self._battery_kw.width < TOLERANCE_KW > abs(self._unseen_kw)
            return kw > 0 or (balances and kw < -TOLERANCE_KW)
        if name == "battery":
            return abs(kw) > TOLERANCE_KW > abs(kw - self._balance.battery_kw)
        if isnan(seen.house_kw) or "load" in self.held:
            return seen.now_s - doubt.since_s > _RETRIAL_S
        return (self._home_kw + self._battery_kw).gap(-kw) > TOLERANCE_KW

    def _is_borne_out_at_zero(self, name: str) -> bool:
        """A battery that does not obey may truly stand idle, or keep the grid at zero."""
        seen = self._seen
        if name == "grid":
            alone = isnan(seen.house_kw) and seen.now_s - self.held[name].since_s > _RETRIAL_S
            disobeys = seen.ordered_span_kw.gap(seen.battery.value) > TOLERANCE_KW
            return alone or (seen.orders.is_fixed and disobeys)
        idle = abs(self._balance.battery_kw) < _MIRROR_KW
        refuses = idle and seen.ordered_span_kw.gap(0.0) > TOLERANCE_KW
        return name == "battery" and (refuses or self._progress.bears_out is False)

    @property
    def _home_kw(self) -> Span:
        """The net load that would be no news."""
        seen, balance = self._seen, self._balance
        if isnan(seen.house_kw):
            return Span.of(balance.net_kw)
        return seen.house_span_kw + Span.of(balance.usual_unseen_kw)

    @property
    def _battery_kw(self) -> Span:
        seen = self._seen
        if not isnan(seen.battery.value):
            return seen.battery_span_kw
        return seen.ordered_span_kw.including(self._balance.battery_kw)

    @property
    def _unseen_kw(self) -> float:
        """The least imbalance that timing cannot explain."""
        seen = self._seen
        unseen_kw = Span.of(seen.grid.value) - self._battery_kw - seen.house_span_kw
        return nan if isnan(unseen_kw.low) else unseen_kw.nearest(0.0)

    def _battery_failure(self, soc_percent: float) -> Failure | None:
        """One that reads as it was not told may be disobeying, so it takes a second witness."""
        seen, trace = self._seen, self._seen.battery
        kw, ordered_kw, orders = trace.value, seen.ordered_span_kw, seen.orders
        reversed_for_long = self._mirrors["battery"].is_lasting(kw, self._due_battery_kw)
        if not ordered_kw.gap(kw) > TOLERANCE_KW:
            self._obeyed = seen.now_s, soc_percent
            return None
        if kw != 0 and trace.is_frozen(_REPEATS):
            return Failure.STUCK
        still, mirrored = trace.changed_s < seen.metered_s, _mirrors(kw, ordered_kw)
        obeyed_s, obeyed_percent = self._obeyed
        if isnan(grid_kw := seen.grid.value):
            moved = (soc_percent - obeyed_percent) * (1 if orders.kw > 0 else -1)
            if still and moved >= _TELLING_PERCENT and abs(kw) < TOLERANCE_KW:
                return Failure.STUCK
            return (
                Failure.REVERSED
                if reversed_for_long or (mirrored and not orders.released)
                else None
            )
        if reversed_for_long:
            return Failure.REVERSED
        home_kw, has_house = self._home_kw, not isnan(seen.house_kw)
        contradicted = (home_kw + seen.battery_span_kw).gap(grid_kw) > TOLERANCE_KW
        if not (contradicted and (home_kw + ordered_kw).gap(grid_kw) <= TOLERANCE_KW):
            return None
        if not has_house and obeyed_s < 2 * seen.ordered_s - seen.now_s:
            return None  # it has long been disobeying, and the load has changed
        if kw == 0 or (orders.is_fixed and still):
            return Failure.STUCK
        if orders.is_fixed and (mirrored or has_house):
            return Failure.REVERSED if mirrored else Failure.CONTRADICTED
        return None

    @property
    def _due_battery_kw(self) -> Span:
        """By the meter and the home's sensors where there are both, or else by the commands."""
        seen = self._seen
        if isnan(seen.grid.value + seen.house_kw):
            return seen.ordered_span_kw if seen.orders.is_fixed else Span.of()
        return Span.of(seen.grid.value) - seen.house_span_kw

    def _load_failure(self, dark: bool) -> Failure | None:
        trace, unseen_kw = self._seen.load, self._unseen_kw
        kw, contradicted = trace.value, abs(unseen_kw) > TOLERANCE_KW
        flipped = dark or _mirrors(kw, Span.of(kw - trace.step))  # a plug-in panel does neither
        balances_reversed = contradicted and abs(unseen_kw + 2 * kw) < TOLERANCE_KW
        if kw < -_MIRROR_KW and (balances_reversed or (flipped and isnan(unseen_kw))):
            return Failure.REVERSED
        if kw == 0:  # no home draws just nothing, but a sensor may show none of a surplus
            return Failure.STUCK if contradicted or trace.is_frozen(0) else None
        stuck = (contradicted and trace.is_frozen(_REPEATS)) or self._has_long_stood("load")
        return Failure.STUCK if stuck else None

    def _solar_failure(self, dark: bool) -> Failure | None:
        seen, trace, unseen_kw = self._seen, self._seen.solar, self._unseen_kw
        kw = trace.value
        if kw > TOLERANCE_KW:
            # An inverter at its limit is steady too.
            at_limit = abs(trace.step) < TOLERANCE_KW and kw >= trace.since(-inf).high - _MIRROR_KW
            contradicted = abs(unseen_kw) > TOLERANCE_KW and trace.is_frozen(_REPEATS)
            stuck = contradicted or (self._has_long_stood("solar") and (dark or not at_limit))
        else:
            measured = not isnan(seen.battery.value)
            battery_kw = self._battery_kw if measured else self._battery_kw.including(0.0)
            spare = battery_kw.low - seen.grid.value > kw + TOLERANCE_KW and seen.load.value > 0
            fell = trace.step < -TOLERANCE_KW and unseen_kw < -TOLERANCE_KW
            stuck = (spare or fell) and not dark and trace.changed_s < seen.metered_s
        return Failure.STUCK if stuck else None

    def _grid_failure(self) -> Failure | None:
        seen, trace = self._seen, self._seen.grid
        if isnan(kw := trace.value) or (seen.holds_grid and not self._battery_is_at_a_limit):
            return None
        battery_kw, home_kw = self._battery_kw, self._home_kw
        contradicted = (home_kw + battery_kw).gap(kw) > TOLERANCE_KW
        # A fault elsewhere leaves the meter where it was.
        jumped = not (Span.of(self._metered_kw) + battery_kw).gap(kw) <= TOLERANCE_KW
        obeys = seen.ordered_span_kw.gap(seen.battery.value) <= TOLERANCE_KW
        if self._is_grid_reversed(kw, jumped, obeys):
            return Failure.REVERSED
        fell = kw == 0 and jumped and trace.changed_s >= seen.metered_s and seen.orders.is_fixed
        if fell and contradicted and (obeys or isnan(seen.battery.value)):
            return Failure.STUCK
        moved = seen.battery.since(trace.changed_s).width > TOLERANCE_KW
        deaf = trace.repeats and trace.changed_s < seen.metered_s and obeys and moved
        others = seen.load, seen.solar, seen.battery, seen.orders
        others_moved = any(other.since(trace.changed_s).width > _MIRROR_KW for other in others)
        frozen = trace.is_frozen(_REPEATS) and (others_moved or abs(trace.step) > TOLERANCE_KW)
        if contradicted and (deaf or frozen):
            return Failure.STUCK
        alone = isnan(seen.house_kw) or isnan(seen.battery.value)
        return Failure.STUCK if alone and self._has_long_stood("grid") else None

    def _is_grid_reversed(self, kw: float, jumped: bool, obeys: bool) -> bool:
        """A false export makes the battery charge harder, so it needs less proof than an import."""
        seen = self._seen
        if isnan(seen.house_kw):
            no_load = kw - seen.battery.value + seen.sun_kw < -TOLERANCE_KW
            return obeys and seen.echoes["grid"].contraries >= (1 if no_load else 2)
        due_kw = seen.house_span_kw + self._battery_kw
        lasting = self._mirrors["grid"].is_lasting(kw, due_kw)
        sudden = kw < -TOLERANCE_KW and jumped and _mirrors(kw, due_kw)
        return (lasting or sudden) and due_kw.gap(kw) > TOLERANCE_KW

    @property
    def _battery_is_at_a_limit(self) -> bool:
        orders, kw = self._seen.orders, self._seen.battery.value
        if orders.is_spent:
            return not abs(kw) > _MIRROR_KW
        return kw < orders.ratings_kw.low + _MIRROR_KW or kw > orders.ratings_kw.high - _MIRROR_KW

    def _has_long_stood(self, name: str) -> bool:
        trace = self._seen.traces[name]
        still_s = self._seen.now_s - trace.changed_s
        patience_s = _STILL_AFTER_JUMP_S if abs(trace.step) > TOLERANCE_KW else _STILL_S
        return still_s >= patience_s and trace.is_frozen(_REPEATS_ALONE)


def _mirrors(kw: float, others_kw: Span) -> bool:
    return others_kw.width < TOLERANCE_KW and others_kw.gap(
        -kw
    ) <= _MIRROR_KW + _MIRROR_SHARE * abs(kw)
