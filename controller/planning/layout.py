"""Share a tariff's charges out among lanes, and let the lanes allow for each other."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf

import numpy as np

from controller.forecast.chain import Chain
from controller.planning.lane import Lane, Leg
from controller.planning.needs import Claim
from controller.planning.plant import Plant
from controller.planning.returns import Returns
from controller.planning.stakes import NO_STAKE, Exposure, peak_state_kw
from controller.planning.timeline import Timeline
from controller.planning.tuning import Tuning
from controller.tariff.calendar import Calendar, Period
from controller.tariff.demand import Charge, Peaks


@dataclass(frozen=True)
class Layout:
    calendar: Calendar
    timeline: Timeline
    chain: Chain
    plant: Plant
    margin_kw: float
    tuning: Tuning
    claims: tuple[Claim, ...] = ()

    @cached_property
    def _returns(self) -> Returns:
        return Returns(self.claims, self.timeline, self.chain, self.plant, self.tuning)

    def lanes(self, peaks: Mapping[Charge, Peaks]) -> list[Lane]:
        """Give each charge of each period a lane, the dearest first."""
        calendar, timeline = self.calendar, self.timeline
        today = int(timeline.days[0])
        periods = dict.fromkeys(map(calendar.period, range(today, timeline.days[-1] + 1)))
        by_period = []
        for period in periods:
            steps = timeline.steps_of(period)
            legs = [
                self._legs(charge, period, metered)
                for charge, metered in peaks.items()
                if timeline.weights[charge][steps.start : steps.stop].any()
            ]
            legs.sort(key=lambda legs: -sum(leg.stake.fees[-1] for leg in legs))
            by_period.append((legs, [Leg(steps, None, NO_STAKE)]))
            peaks = {charge: charge.closed(metered) for charge, metered in peaks.items()}
        count = max(1, *(len(legs) for legs, _ in by_period))
        return [
            _lane(
                timeline, [leg for legs, idle in by_period for leg in [*legs, *[idle] * count][i]]
            )
            for i in range(count)
        ]

    def _legs(self, charge: Charge, period: Period, peaks: Peaks) -> list[Leg]:
        timeline, chain = self.timeline, self.chain
        today = max(int(timeline.days[0]), period.first_day)
        exposure = Exposure(charge, period, peaks, today)
        spans = [period]
        if charge.top is None:
            last_day = min(period.end_day - 1, int(timeline.days[-1]))
            spans = [Period(day, day + 1) for day in range(today, last_day + 1)]
        legs = []
        for span in spans:
            steps = timeline.steps_of(span)
            weight = timeline.weights[charge][steps.start : steps.stop]
            likely_kw = float((weight * chain.net_kw[steps.start : steps.stop].max(axis=1)).max())
            loads_kw = weight.max() * sum(claim.max_kw for claim in self.claims)
            most_kw = likely_kw + loads_kw + weight.max() * self.plant.max_charge_kw
            if self.claims:
                usual_kw = (weight * chain.mean_kw[steps.start : steps.stop]).max()
                likely_kw = max(likely_kw, usual_kw + loads_kw)
            peak_kw = peak_state_kw(charge, peaks, max(span.first_day, today))
            stake = exposure.stake(peak_kw, likely_kw, most_kw, self.margin_kw, self.tuning)
            arrivals = self._returns.on(charge, steps, stake.levels_kw) if self.claims else None
            legs.append(Leg(steps, charge, stake, arrivals))
        return legs


def _lane(timeline: Timeline, legs: list[Leg]) -> Lane:
    weight = np.zeros(len(timeline))
    for leg in legs:
        if leg.charge:
            span = slice(leg.steps.start, leg.steps.stop)
            weight[span] = timeline.weights[leg.charge][span]
    return Lane(timeline, tuple(legs), weight, np.full(len(timeline), inf), np.zeros(len(timeline)))


def beside(lane: Lane, others: list[Lane], share: float) -> Lane:
    """The lane, told to keep under the lowest of the others' likely caps at each step."""
    cap_kw, price = np.full(len(lane.weight), inf), np.zeros(len(lane.weight))
    for other in others:
        for leg in other.legs:
            if leg.charge is None or leg.steps.start >= len(other.after):
                continue
            levels_kw, fees = leg.stake.levels_kw, leg.stake.fees
            value = other.after[leg.steps.start]
            rise = np.diff(value[len(value) // 2].mean(axis=1))
            # V rises with z by the fee times the chance that the final peak stays below z.
            level = int(np.argmax([*(rise[:-1] > np.diff(fees)[:-1] / 2 + 1e-4), True]))
            per_kw = (fees[-1] - fees[level]) / (levels_kw[-1] - levels_kw[level])
            steps = np.array(leg.steps)[other.weight[leg.steps] > 0]
            steps = steps[levels_kw[level] / other.weight[steps] < cap_kw[steps]]
            cap_kw[steps] = levels_kw[level] / other.weight[steps]
            price[steps] = share * per_kw * other.weight[steps] * 3600 / lane.timeline.step_s
    return replace(lane, soft_cap_kw=cap_kw, soft_price=price)
