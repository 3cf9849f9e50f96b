"""From what is known now to a policy.

The whole horizon is solved when the day, the prices or a peak changes. At every other step only
the next hours are, on a forecast that has seen the latest readings, and the far tail is reused.
"""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from controller.config.settings import Config
from controller.forecast.chain import Chain
from controller.forecast.home import HomeModel
from controller.planning.kernel import Levels
from controller.planning.layout import Layout, beside
from controller.planning.marginal import tier_prices
from controller.planning.needs import Need
from controller.planning.policy import Policy
from controller.planning.rates import reach_by_level_kw
from controller.planning.situation import Situation
from controller.planning.stakes import peak_state_kw
from controller.planning.timeline import make_timeline
from controller.planning.tuning import Tuning
from controller.tariff.calendar import DAY_S
from controller.tariff.tariff import Tariff

_KEPT_S = 3 * DAY_S + 3600  # a day of re-plans, each of which can show two days ahead
_REFIT_WHILE_LEARNING_S = 3600
_PEAK_MOVED_KW = 0.02
_PRICE_MOVED_SHARE = 0.02  # of the usual price


@dataclass(frozen=True)
class _Solution:
    policy: Policy
    model: HomeModel
    situation: Situation
    peaks_kw: list[float]


class Planner:
    """Keeps its last full solution, so only one thread at a time may plan."""

    def __init__(self, config: Config, tariff: Tariff, tuning: Tuning | None = None) -> None:
        self._tariff, self._tuning = tariff, tuning or Tuning()
        self._margin_kw = config.control.step_margin_kw
        self._last: _Solution | None = None
        self._loaded: tuple[_Solution, Policy] | None = None  # that solution, with a schedule

    def plan(self, situation: Situation) -> Policy:
        calendar, step_s = self._tariff.calendar, situation.history.step_s
        start_s = calendar.floor_s(situation.now_s, step_s)
        today, _ = calendar.locate(start_s)
        peaks_kw = [
            kw
            for charge, p in situation.peaks.items()
            for kw in (peak_state_kw(charge, p, today), charge.demand_kw(p), charge.floor_kw(p))
        ]
        last, feeds = self._last, situation.feeds
        if last and self._is_current(last, situation, start_s):
            model = last.model
            moved_kw = np.abs(np.subtract(peaks_kw, last.peaks_kw)).max(initial=0.0)
            same = feeds.same_as(last.situation.feeds) and situation.plant == last.situation.plant
            same &= situation.rates == last.situation.rates
            same &= moved_kw <= _PEAK_MOVED_KW and start_s >= last.policy.timeline.start_s
            same &= _sessions(situation) == _sessions(last.situation)
            if same and (policy := self._refresh(last, situation, start_s)):
                return policy
        else:
            steps = (32 + self._tuning.extra_days) * DAY_S // step_s
            model = HomeModel(
                situation.history, start_s, steps, self._tariff, self._tuning, feeds.solar_forecast
            )
        policy = self._solve(model, situation, start_s)
        self._last = _Solution(policy, model, situation, peaks_kw)
        return self._with_schedule(self._last, situation, start_s)

    def _with_schedule(self, last: _Solution, situation: Situation, start_s: int) -> Policy:
        """The last solution, re-solved up to the open sessions' deadlines around their schedule."""
        policy = last.policy
        if not any(claim.is_open for claim in situation.claims):
            return policy
        if self._loaded and self._loaded[0] is last:
            loaded = self._loaded[1]
            if loaded.schedule and loaded.schedule.holds(situation, self._tuning):
                return loaded
        from controller.planning import scheduling  # the solver is slow to import, and large

        steps = scheduling.steps_ahead(policy, situation)
        near = self._chain(last.model, situation, start_s, steps)
        schedule = scheduling.make_schedule(policy, near, situation)
        loaded = _spliced(replace(policy, schedule=schedule), near, schedule.first)
        self._loaded = last, loaded
        return loaded

    def _is_current(self, last: _Solution, situation: Situation, now_s: int) -> bool:
        """Whether the last model still serves. It is refitted daily, and for a new forecast."""
        locate, model = self._tariff.calendar.locate, last.model
        age_s = now_s - model.origin_s
        return (
            0 <= age_s < (_REFIT_WHILE_LEARNING_S if model.learning else inf)
            and locate(now_s)[0] == locate(model.origin_s)[0]
            and situation.feeds.solar_forecast is last.situation.feeds.solar_forecast
        )

    def _chain(self, model: HomeModel, situation: Situation, start_s: int, steps: int) -> Chain:
        chain = model.chain(situation.history, start_s, steps)
        if self._tuning.plans_for_spikes:
            chain = chain.with_spikes(situation.spikes, situation.plant.max_discharge_kw)
        return chain if self._tuning.stochastic else chain.flattened()

    def _refresh(self, last: _Solution, situation: Situation, start_s: int) -> Policy | None:
        """None if the kWh since the last solve have changed what tiers add to the far tail."""
        timeline = last.policy.timeline
        first = timeline.step_at(start_s)
        near_steps, day_steps = (
            max(round(hours * 3600 / timeline.step_s), 1)
            for hours in (self._tuning.near_h, self._tuning.day_h)
        )
        steps = near_steps if first % near_steps else day_steps
        if self._tariff.tiers:
            planned = timeline.tier_prices[:, first : first + 2 * day_steps]
            prices = tier_prices(self._tariff, situation, start_s, planned.shape[1], self._tuning)
            moved = np.abs(prices - planned) > _PRICE_MOVED_SHARE * timeline.usual_price
            if moved[:, day_steps:].any():
                return None
            if moved.any():
                timeline, steps = timeline.with_tier_prices(first, prices[:, :day_steps]), day_steps
        policy = self._with_schedule(last, situation, start_s)
        near = self._chain(last.model, situation, start_s, min(steps, policy.steps - first))
        return _spliced(replace(policy, timeline=timeline), near, first)

    def _solve(self, model: HomeModel, situation: Situation, start_s: int) -> Policy:
        timeline = make_timeline(self._tariff, situation, start_s, self._tuning)
        chain = self._chain(model, situation, start_s, len(timeline))
        keep = min(_KEPT_S // timeline.step_s, len(timeline))
        plant, tuning = situation.plant, self._tuning
        plant = plant._replace(
            # A reserve of 100 % would leave the grid of stored energy with no width.
            reserve_kwh=min(plant.reserve_kwh, plant.capacity_kwh * 0.999),
            holding_cost_per_kwh_h=timeline.usual_price * tuning.early_share / tuning.early_h,
        )
        reserve_share = plant.reserve_kwh / plant.capacity_kwh
        reach_kw = reach_by_level_kw(situation.rates, reserve_share, tuning.charge_levels)
        levels = Levels.of(plant, reach_kw, timeline.step_s / 3600)
        lanes = Layout(
            self._tariff.calendar, timeline, chain, plant, self._margin_kw, tuning, situation.claims
        ).lanes(situation.peaks)
        # Several peaks at once would multiply the states. Each lane takes the others' likely
        # caps as given instead, and a second round lets the first lanes hear from the last.
        for index in [*range(len(lanes)), *range(len(lanes) - 1)]:
            others = [lane for lane in lanes if lane is not lanes[index] and lane.after]
            lane = beside(lanes[index], others, self._tuning.soft_share)
            lanes[index] = lane.solved(plant, levels, chain, keep)
        return Policy(
            plant,
            situation.rates,
            levels,
            timeline,
            chain.first(keep),
            tuple(lanes),
            model.days_seen,
            self._tuning,
        )


def _spliced(policy: Policy, near: Chain, first: int) -> Policy:
    """Re-solved from step `first`, for as long as a newer chain lasts."""
    loaded = policy.schedule.loaded(near, first) if policy.schedule else near
    lanes = tuple(
        replace(lane, timeline=policy.timeline).refreshed(
            policy.plant, policy.levels, loaded, first
        )
        for lane in policy.lanes
    )
    return replace(policy, lanes=lanes, chain=policy.chain.spliced(first, near))


def _sessions(situation: Situation) -> list[Need | None]:
    """What a solution takes from the flexible loads, apart from the energy, which may drift."""
    return [claim.need and replace(claim.need, energy_kwh=0.0) for claim in situation.claims]
