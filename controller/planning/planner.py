"""From what is known now to a policy.

The whole horizon is solved when a price, a limit or a peak has changed, and every few days.
In between, the far tail is reused, and only the near part is solved again on a forecast that has
seen the latest readings: a day of it every few hours, and three days when the model is refitted.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf

from controller.config.settings import Config
from controller.forecast.chain import Chain
from controller.forecast.home import HomeModel
from controller.planning.bellman import EnergyGrid
from controller.planning.decomposition import Decomposition, with_soft_caps
from controller.planning.horizon import planning_horizon
from controller.planning.inputs import PlanningInputs
from controller.planning.loads.needs import EnergyNeed
from controller.planning.peak_cost import peak_state_kw
from controller.planning.policy import Policy
from controller.planning.power_curves import limits_by_level_kw
from controller.planning.tier_prices import tier_prices
from controller.planning.tuning import Tuning
from controller.tariff.calendar import DAY_S
from controller.tariff.demand import Charge, Peaks
from controller.tariff.tariff import Tariff

_REFITTED_S = 3 * DAY_S  # solved again on a new model: a day of plans that each show two days
_REFIT_WHILE_LEARNING_S = 3600
_MET_KWH = 0.05
_PEAK_MOVED_KW = 0.02
_PRICE_MOVED_SHARE = 0.02  # of the usual price


@dataclass(frozen=True)
class _Solution:
    """The last policy, with what is needed to tell whether it still serves."""

    policy: Policy
    model: HomeModel
    inputs: PlanningInputs  # at the last full solve
    peaks_kw: list[float]
    fresh_s: int  # the step from which it was last solved


class Planner:
    """Turns inputs into a policy. It keeps its last solution, so it serves one thread at a time."""

    def __init__(self, config: Config, tariff: Tariff, tuning: Tuning | None = None) -> None:
        self._tariff, self._tuning = tariff, tuning or Tuning()
        self._margin_kw = config.control.step_margin_kw
        self._last_peaks: tuple[object, list[float]] = None, []
        self._last: _Solution | None = None
        self._loaded: tuple[_Solution, Policy] | None = None  # that solution, with a schedule

    def plan(self, inputs: PlanningInputs) -> Policy:
        calendar = self._tariff.calendar
        start_s = calendar.floor_s(inputs.now_s, inputs.history.step_s)
        today, _ = calendar.locate(start_s)
        peaks_kw = self._peaks_kw(inputs.peaks, today)
        last, model = self._last, self._model(inputs, start_s)
        solution = None
        serves = last and start_s >= last.fresh_s and _is_alike(last, inputs, peaks_kw)
        if last and serves and not _is_behind_target(last.policy, inputs):
            solution = self._refreshed(last, model, inputs, start_s)
        if solution is None:
            policy = self._solve(model, inputs, start_s)
            solution = _Solution(policy, model, inputs, peaks_kw, start_s)
        self._last = solution
        return self._with_schedule(solution, inputs, start_s)

    def _peaks_kw(self, peaks: Mapping[Charge, Peaks], today: int) -> list[float]:
        """All that a solve takes from the peaks. They seldom change from one step to the next."""
        if (peaks, today) != self._last_peaks[0]:
            found_kw = [
                kw
                for charge, p in peaks.items()
                for kw in (peak_state_kw(charge, p, today), charge.demand_kw(p), charge.floor_kw(p))
            ]
            self._last_peaks = (peaks, today), found_kw
        return self._last_peaks[1]

    def _model(self, inputs: PlanningInputs, start_s: int) -> HomeModel:
        """It is refitted daily, and for a new solar forecast."""
        last, sun = self._last, inputs.feeds.solar_forecast
        if last and sun is last.inputs.feeds.solar_forecast:
            model, locate = last.model, self._tariff.calendar.locate
            serves_s = _REFIT_WHILE_LEARNING_S if model.learning else inf
            same_day = locate(start_s)[0] == locate(model.origin_s)[0]
            if same_day and 0 <= start_s - model.origin_s < serves_s:
                return model
        steps = (32 + self._tuning.extra_days) * DAY_S // inputs.history.step_s
        return HomeModel(inputs.history, start_s, steps, self._tariff, self._tuning, sun)

    def _refreshed(
        self, last: _Solution, model: HomeModel, inputs: PlanningInputs, start_s: int
    ) -> _Solution | None:
        """With its near part solved again, if that is due. None if its tail no longer serves."""
        policy, tuning, horizon = last.policy, self._tuning, last.policy.horizon
        refitted = model is not last.model
        due = refitted or start_s - last.fresh_s >= 3600 * tuning.fresh_h
        near_s = _REFITTED_S if refitted else 3600 * tuning.near_h
        first, steps = horizon.step_at(start_s), round(near_s / horizon.step_s)
        if refitted and not self._tail_outlasts_model(last, inputs, first, steps):
            return None
        if self._tariff.tiers:
            planned = horizon.tier_prices[:, first : first + 2 * steps]
            prices = tier_prices(self._tariff, inputs, start_s, planned.shape[1], tuning)
            moved = abs(prices - planned) > _PRICE_MOVED_SHARE * horizon.usual_price
            if moved[:, steps:].any():
                return None
            due |= bool(moved.any())
            policy = replace(policy, horizon=horizon.with_tier_prices(first, prices[:, :steps]))
        if not due:
            return last
        near = self._chain(model, inputs, start_s, min(steps, policy.steps - first))
        if near.net_kw.shape[1] != policy.chain.net_kw.shape[1]:  # a new regime of heavy load
            return None
        return replace(last, policy=_spliced(policy, near, first), model=model, fresh_s=start_s)

    def _tail_outlasts_model(
        self, last: _Solution, inputs: PlanningInputs, first: int, steps: int
    ) -> bool:
        # Sessions to come are laid out by the hour only for the first day.
        if last.model.learning or inputs.loads or first + steps >= last.policy.steps:
            return False
        days = last.policy.horizon.days
        return bool(self._tariff.calendar.period(int(days[first])).first_day <= days[0])

    def _with_schedule(self, last: _Solution, inputs: PlanningInputs, start_s: int) -> Policy:
        """The last solution, re-solved up to the open sessions' deadlines around their schedule."""
        policy = last.policy
        if not any(load.is_open for load in inputs.loads):
            return policy
        if self._loaded and self._loaded[0] is last:
            loaded = self._loaded[1]
            if loaded.schedule and loaded.schedule.holds(inputs, self._tuning):
                return loaded
        from controller.planning.loads import scheduling  # HiGHS is slow to import, and large

        steps = scheduling.steps_ahead(policy, inputs)
        near = self._chain(last.model, inputs, start_s, steps)
        schedule = scheduling.make_schedule(policy, near, inputs)
        loaded = _spliced(replace(policy, schedule=schedule), near, schedule.first)
        self._loaded = last, loaded
        return loaded

    def _chain(self, model: HomeModel, inputs: PlanningInputs, start_s: int, steps: int) -> Chain:
        chain = model.chain(inputs.history, start_s, steps)
        return chain if self._tuning.stochastic else chain.flattened()

    def _solve(self, model: HomeModel, inputs: PlanningInputs, start_s: int) -> Policy:
        tuning, battery = self._tuning, inputs.battery.model
        horizon = planning_horizon(self._tariff, inputs, start_s, tuning)
        chain = self._chain(model, inputs, start_s, len(horizon))
        kept_s = tuning.tail_days * DAY_S + _REFITTED_S + 7200  # and a change of the clock
        keep = min(kept_s // horizon.step_s, len(horizon))
        battery = battery._replace(
            # A reserve of 100 % would leave the grid of stored energy with no width.
            min_kwh=min(battery.min_kwh, battery.capacity_kwh * 0.999),
            holding_cost_per_kwh_h=horizon.usual_price * tuning.early_share / tuning.early_h,
        )
        curves, least_share = inputs.battery.power_curves, battery.min_kwh / battery.capacity_kwh
        limits_kw = limits_by_level_kw(curves, least_share, tuning.charge_levels)
        grid = EnergyGrid.of(battery, limits_kw, horizon.step_s / 3600)
        functions = Decomposition(
            horizon=horizon,
            chain=chain,
            battery=battery,
            margin_kw=self._margin_kw,
            tuning=tuning,
            loads=inputs.loads,
        ).value_functions(inputs.peaks)
        # A second round lets the first charges take the last ones' likely peaks into account.
        for index in [*range(len(functions)), *range(len(functions) - 1)]:
            others = [f for f in functions if f is not functions[index] and f.cost_to_go]
            own = with_soft_caps(functions[index], others, tuning.soft_share)
            functions[index] = own.solved(battery, grid, chain, keep)
        return Policy(
            battery=battery,
            power_curves=curves,
            grid=grid,
            horizon=horizon,
            chain=chain.first(keep),
            value_functions=tuple(functions),
            days_seen=model.days_seen,
            tuning=tuning,
        )


def _is_alike(last: _Solution, inputs: PlanningInputs, peaks_kw: list[float]) -> bool:
    """Whether the last full solve would still be given the same things."""
    then = last.inputs
    return (
        (inputs.feeds, inputs.limits) == (then.feeds, then.limits)
        and inputs.battery.power_curves == then.battery.power_curves
        and all(abs(a - b) <= _PEAK_MOVED_KW for a, b in zip(peaks_kw, last.peaks_kw, strict=True))
        and _sessions(inputs) == _sessions(then)
    )


def _is_behind_target(policy: Policy, inputs: PlanningInputs) -> bool:
    """Whether a reserve has begun and is not met. A new solve makes it due at the next step."""
    if not inputs.limits.requests:
        return False
    step = policy.horizon.step_at(inputs.now_s)
    due_kwh = policy.horizon.target_kwh[step : step + 2]
    return step > 0 and bool((due_kwh > inputs.battery.stored_kwh + _MET_KWH).all())


def _spliced(policy: Policy, near: Chain, first: int) -> Policy:
    """Re-solved from step `first`, for as long as a newer chain lasts."""
    loaded = policy.schedule.loaded(near, first) if policy.schedule else near
    value_functions = tuple(
        replace(value_function, horizon=policy.horizon).refreshed(
            policy.battery, policy.grid, loaded, first
        )
        for value_function in policy.value_functions
    )
    return replace(policy, value_functions=value_functions, chain=policy.chain.spliced(first, near))


def _sessions(inputs: PlanningInputs) -> list[EnergyNeed | None]:
    """What a solution takes from the flexible loads, apart from the energy, which may drift."""
    return [load.need and replace(load.need, energy_kwh=0.0) for load in inputs.loads]
