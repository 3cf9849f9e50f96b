"""Any demand charge, reduced to one peak z and a fee for it.

z is the augmented state of the paper's problem 9: here, the cap that the remaining days keep to.
The fee is the charge if they all reach it, which is exact for a plain maximum. For a mean of the
top N days or intervals it includes the peaks already set ("banked"), and a mean of all days is
settled each midnight.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controller.arrays import Floats
from controller.planning.tuning import Tuning
from controller.tariff.calendar import Period
from controller.tariff.demand import EDGE_KW, Charge, Peaks

_FAR_KW = 1e10


@dataclass(frozen=True)
class PeakCost:
    """The terminal cost of a peak: J_D of the paper's problem 32, as `fees` at `levels_kw` of z."""

    levels_kw: Floats  # of z, rising; the value of a state is linear between them
    fees: Floats

    @cached_property
    def free_kw(self) -> float:
        """The highest level that costs no more than the lowest."""
        return float(self.levels_kw[self.fees <= self.fees[0]][-1])


NO_PEAK_COST = PeakCost(np.zeros(1), np.zeros(1))


def peak_state_kw(charge: Charge, peaks: Peaks, today: int) -> float:
    """z: the demand that can be reached now at no further cost."""
    (today_kw, banked_kw), count = _split_kw(charge, peaks, today), charge.top
    if count is None:
        return today_kw
    return max(today_kw, banked_kw[count - 1] if len(banked_kw) >= count else 0.0)


class RemainingDemandCost:
    """What one charge can still cost in one period, from `today` on."""

    def __init__(self, charge: Charge, period: Period, peaks: Peaks, today: int) -> None:
        self._charge, self._period, self._peaks = charge, period, peaks
        _, self._banked_kw = _split_kw(charge, peaks, today)
        self._days_left = max(sum(day >= today for day in charge.open_days(period)), 1)
        self._daily = charge.top is None
        corners_kw = np.unique([0.0, *self._banked_kw, _FAR_KW])
        self._corners = self.demand_kw(corners_kw), corners_kw

    def demand_kw(self, cap_kw: Floats) -> Floats:
        """The period's demand if every remaining day reaches a cap."""
        banked_kw = np.broadcast_to(self._banked_kw, (len(cap_kw), len(self._banked_kw)))
        to_come = max(self._days_left, self._charge.peaks_a_day)
        buckets_kw = np.hstack([banked_kw, np.repeat(cap_kw[:, None], to_come, axis=1)])
        return np.sort(buckets_kw)[:, -(self._charge.top or 0) :].mean(axis=1)

    def cap_kw(self, demand_kw: float) -> float:
        """The highest cap that keeps the period's demand within `demand_kw`; negative if none."""
        return float(np.interp(demand_kw, *self._corners, left=-1.0))

    def fees(self, cap_kw: Floats) -> Floats:
        """The cost of each cap above that of the first. For a mean of all days, one day's share."""
        charge, peaks, ratchet = self._charge, self._peaks, self._charge.rule.ratchet
        demand_kw = self.demand_kw(cap_kw)
        fees = charge.cost(np.maximum(demand_kw, charge.floor_kw(peaks)), self._period)
        if ratchet and any(peaks.earlier_kw):
            # Today's peak is also a floor under later periods, where it exceeds their own.
            usual_kw = np.median([kw for kw in peaks.earlier_kw if kw])
            for ahead in range(1, ratchet.periods + 1):
                anyway_kw = max(float(usual_kw), charge.floor_kw(peaks, ahead))
                ratcheted_kw = np.maximum(demand_kw * ratchet.percent / 100, anyway_kw)
                fees = fees + charge.cost(ratcheted_kw, self._period)
        return (fees - fees[0]) / (self._days_left if self._daily else 1)

    def peak_cost(
        self, peak_kw: float, likely_kw: float, most_kw: float, margin_kw: float, tuning: Tuning
    ) -> PeakCost:
        """The grid of z and its fees, from the peak so far to `most_kw`.

        Levels are dense up to `likely_kw`, which the home may draw without the battery.
        """
        charge = self._charge
        lowest_kw = max(peak_kw, self.cap_kw(charge.floor_kw(self._peaks)))
        top_kw = max(most_kw, lowest_kw + 1)
        if charge.rule.steps:
            # Within a step more demand is free, so only its edge and the margin below it matter.
            sides = (-margin_kw, 2 * EDGE_KW)
            inner_kw = [self.cap_kw(edge + side) for edge in charge.edges_kw for side in sides]
            lowest_kw = peak_kw
        else:
            spacing = np.linspace(0, 1, tuning.peak_levels - 1) ** tuning.peak_crowding
            span_kw = max(likely_kw - lowest_kw, (top_kw - lowest_kw) / 4)
            inner_kw = [*(lowest_kw + span_kw * spacing), *map(self.cap_kw, charge.edges_kw)]
        levels_kw = np.unique(np.clip([lowest_kw, *inner_kw, top_kw], lowest_kw, top_kw))
        return PeakCost(levels_kw, self.fees(levels_kw))


def _split_kw(charge: Charge, peaks: Peaks, today: int) -> tuple[float, list[float]]:
    """Today's peak, if it can still rise, and the final peaks that count, highest first."""
    banked_kw = dict(peaks.buckets_kw)
    today_kw = banked_kw.pop(today, 0.0) if charge.peaks_a_day == 1 else 0.0
    return today_kw, sorted(banked_kw.values(), reverse=True)[: charge.top]
