"""From what is known now to a policy.

The whole horizon is solved when the prices, the plant or a peak has changed, and every few days.
In between, the far tail is reused, and only the near part is solved again on a forecast that has
seen the latest readings: a day of it every few hours, and three days when the model is refitted.
"""

from dataclasses import dataclass, replace
from math import inf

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

_REFITTED_S = 3 * DAY_S  # solved again on a new model: a day of plans that each show two days
_REFIT_WHILE_LEARNING_S = 3600
_PEAK_MOVED_KW = 0.02
_PRICE_MOVED_SHARE = 0.02  # of the usual price


@dataclass(frozen=True)
class _Solution:
    policy: Policy
    model: HomeModel
    situation: Situation  # at the last full solve
    peaks_kw: list[float]
    fresh_s: int  # the step from which it was last solved


class Planner:
    """Keeps its last solution, so only one thread at a time may plan."""

    def __init__(self, config: Config, tariff: Tariff, tuning: Tuning | None = None) -> None:
        self._tariff, self._tuning = tariff, tuning or Tuning()
        self._margin_kw = config.control.step_margin_kw
        self._last: _Solution | None = None
        self._loaded: tuple[_Solution, Policy] | None = None  # that solution, with a schedule

    def plan(self, situation: Situation) -> Policy:
        calendar = self._tariff.calendar
        start_s = calendar.floor_s(situation.now_s, situation.history.step_s)
        today, _ = calendar.locate(start_s)
        peaks_kw = [
            kw
            for charge, p in situation.peaks.items()
            for kw in (peak_state_kw(charge, p, today), charge.demand_kw(p), charge.floor_kw(p))
        ]
        last, model = self._last, self._model(situation, start_s)
        solution = None
        if last and start_s >= last.fresh_s and _is_alike(last, situation, peaks_kw):
            solution = self._refreshed(last, model, situation, start_s)
        if solution is None:
            policy = self._solve(model, situation, start_s)
            solution = _Solution(policy, model, situation, peaks_kw, start_s)
        self._last = solution
        return self._with_schedule(solution, situation, start_s)

    def _model(self, situation: Situation, start_s: int) -> HomeModel:
        """It is refitted daily, and for a new solar forecast."""
        last, sun = self._last, situation.feeds.solar_forecast
        if last and sun is last.situation.feeds.solar_forecast:
            model, locate = last.model, self._tariff.calendar.locate
            serves_s = _REFIT_WHILE_LEARNING_S if model.learning else inf
            same_day = locate(start_s)[0] == locate(model.origin_s)[0]
            if same_day and 0 <= start_s - model.origin_s < serves_s:
                return model
        steps = (32 + self._tuning.extra_days) * DAY_S // situation.history.step_s
        return HomeModel(situation.history, start_s, steps, self._tariff, self._tuning, sun)

    def _refreshed(
        self, last: _Solution, model: HomeModel, situation: Situation, start_s: int
    ) -> _Solution | None:
        """With its near part solved again, if that is due. None if its tail no longer serves."""
        policy, tuning, timeline = last.policy, self._tuning, last.policy.timeline
        refitted = model is not last.model
        due = refitted or start_s - last.fresh_s >= 3600 * tuning.fresh_h
        near_s = _REFITTED_S if refitted else 3600 * tuning.near_h
        first, steps = timeline.step_at(start_s), round(near_s / timeline.step_s)
        if refitted and not self._tail_outlasts_model(last, situation, first, steps):
            return None
        if self._tariff.tiers:
            planned = timeline.tier_prices[:, first : first + 2 * steps]
            prices = tier_prices(self._tariff, situation, start_s, planned.shape[1], tuning)
            moved = abs(prices - planned) > _PRICE_MOVED_SHARE * timeline.usual_price
            if moved[:, steps:].any():
                return None
            due |= bool(moved.any())
            policy = replace(policy, timeline=timeline.with_tier_prices(first, prices[:, :steps]))
        if not due:
            return last
        near = self._chain(model, situation, start_s, min(steps, policy.steps - first))
        if near.net_kw.shape[1] != policy.chain.net_kw.shape[1]:  # a new size of spell
            return None
        return replace(last, policy=_spliced(policy, near, first), model=model, fresh_s=start_s)

    def _tail_outlasts_model(
        self, last: _Solution, situation: Situation, first: int, steps: int
    ) -> bool:
        # Sessions to come are laid out by the hour only for the first day.
        if last.model.learning or situation.claims or first + steps >= last.policy.steps:
            return False
        days = last.policy.timeline.days
        return bool(self._tariff.calendar.period(int(days[first])).first_day <= days[0])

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

    def _chain(self, model: HomeModel, situation: Situation, start_s: int, steps: int) -> Chain:
        chain = model.chain(situation.history, start_s, steps)
        if self._tuning.plans_for_spikes:
            chain = chain.with_spikes(situation.spikes, situation.plant.max_discharge_kw)
        return chain if self._tuning.stochastic else chain.flattened()

    def _solve(self, model: HomeModel, situation: Situation, start_s: int) -> Policy:
        timeline = make_timeline(self._tariff, situation, start_s, self._tuning)
        chain = self._chain(model, situation, start_s, len(timeline))
        kept_s = self._tuning.tail_days * DAY_S + _REFITTED_S + 7200  # and a change of the clock
        keep = min(kept_s // timeline.step_s, len(timeline))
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


def _is_alike(last: _Solution, situation: Situation, peaks_kw: list[float]) -> bool:
    """Whether the last full solve would still be given the same things."""
    then = last.situation
    return (
        situation.feeds.same_as(then.feeds)
        and (situation.plant, situation.rates) == (then.plant, then.rates)
        and all(abs(a - b) <= _PEAK_MOVED_KW for a, b in zip(peaks_kw, last.peaks_kw, strict=True))
        and _sessions(situation) == _sessions(then)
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
