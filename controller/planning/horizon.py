"""The horizon: all that varies in time and is known ahead, as arrays over a plan's steps.

The tariff, the feeds and the owner's requests meet here, and nowhere else. The planner and the
perfect-foresight bound read prices and limits only from what this module builds. Dispatch takes its
prices from here, and its limits from the same `LimitSchedule`, since they must hold with no plan.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from controller.arrays import Flags, Floats, Ints
from controller.forecast.spot import estimate_spot
from controller.planning.inputs import PlanningInputs
from controller.planning.limits import Limits, LimitsByStep, LimitSchedule, limits_in
from controller.planning.tier_prices import tier_prices
from controller.planning.tuning import Tuning
from controller.tariff.calendar import Period
from controller.tariff.demand import Charge
from controller.tariff.tariff import Tariff

_SHORTFALL_SHARE = 1.25  # of a dear price, so that a reserve is worth charging at that
_DEAR_QUANTILE = 0.95  # and not the highest price, or one spike would make a reserve worth a peak


@dataclass(frozen=True)
class Horizon:
    """Arrays by step. Prices are per kWh, and tiers are included."""

    tariff: Tariff
    start_s: int
    step_s: int
    days: Ints
    spot_prices: Floats  # a row for import and a row for export
    estimated: Flags  # whether the spot price is not yet published
    tier_prices: Floats  # what tiers are expected to add, in rows as for `spot_prices`
    import_price: Floats
    export_price: Floats
    demand_weights: dict[Charge, Floats]  # demand is weight × import, so 0 outside the window
    limit_table: Floats  # a row of `Limits` for each step
    target_kwh: Floats  # the reserve that is to be charged to, or 0
    shortfall_price: Floats  # of each kWh by which a step begins under that

    @cached_property
    def usual_price(self) -> float:
        return max(float(np.abs(self.import_price).mean()), 1e-3)

    @cached_property
    def limits(self) -> LimitsByStep:
        return Limits(*self.limit_table.T)

    def __len__(self) -> int:
        return len(self.days)

    def step_at(self, time_s: float) -> int:
        return int((time_s - self.start_s) // self.step_s)

    def steps_of(self, period: Period) -> range:
        return range(*np.searchsorted(self.days, [period.first_day, period.end_day]).tolist())

    def limits_in(self, step: int) -> Limits:
        return limits_in(self.limit_table, step)

    def prices_at(self, step: int, cell: int) -> tuple[float, float]:
        """Of import and export in one cell of the calendar, since a price may change in a step."""
        bought, sold = self.tariff.prices(cell, *self.spot_prices[:, step].tolist())
        bought_tier, sold_tier = self.tier_prices[:, step].tolist()
        return float(bought) + bought_tier, float(sold) + sold_tier

    def with_tier_prices(self, first: int, prices: Floats) -> "Horizon":
        """With newer ones for some steps from `first` on."""
        added = self.tier_prices.copy()
        added[:, first : first + prices.shape[1]] = prices
        bought, sold = np.array([self.import_price, self.export_price]) + added - self.tier_prices
        return replace(self, tier_prices=added, import_price=bought, export_price=sold)


def build_horizon(
    tariff: Tariff,
    limits: LimitSchedule,
    *,
    start_s: int,
    step_s: int,
    spot_prices: Floats,
    as_billed: bool = False,
) -> Horizon:
    """One step for each column of `spot_prices`, which are taken as published.

    A window may open within a step: its price then counts in part, and its demand in full. A
    recording's row is billed by its start alone, which is `as_billed`.
    """
    steps, step_minutes = spot_prices.shape[1], max(step_s // 60, 1)
    starts_s = start_s + step_s * np.arange(steps)
    days, cells = tariff.calendar.locate_all(starts_s)
    grain_minutes = step_minutes if as_billed else np.gcd(tariff.grain_minutes, step_minutes)
    minutes = cells[:, None] + np.arange(0, step_minutes, grain_minutes)
    import_price, export_price = (
        p.mean(axis=1) for p in tariff.prices(minutes, *spot_prices[..., None])
    )
    target_kwh, urgency = limits.targets(starts_s, step_s)
    dear_price = (
        max(np.quantile(np.abs(import_price), _DEAR_QUANTILE), 1e-3) if urgency.any() else 0
    )
    return Horizon(
        tariff=tariff,
        start_s=start_s,
        step_s=step_s,
        days=days,
        spot_prices=spot_prices,
        estimated=np.zeros(steps, bool),
        tier_prices=np.zeros((2, steps)),
        import_price=import_price,
        export_price=export_price,
        demand_weights={charge: charge.weight[minutes].max(axis=1) for charge in tariff.charges},
        limit_table=limits.by_step(starts_s, step_s),
        target_kwh=target_kwh,
        shortfall_price=_SHORTFALL_SHARE * dear_price * urgency,
    )


def planning_horizon(
    tariff: Tariff, inputs: PlanningInputs, start_s: int, tuning: Tuning
) -> Horizon:
    """From `start_s` to a few days past the last moment that today's peak can matter."""
    calendar, feeds, step_s = tariff.calendar, inputs.feeds, inputs.history.step_s
    today, _ = calendar.locate(start_s)
    period = calendar.period(today)
    lasting = any(c.top and c.open_days(period) for c in tariff.charges)
    end_day = period.end_day if lasting and tuning.to_period_end else today + 1
    steps = len(range(start_s, calendar.instant_s(end_day + tuning.extra_days), step_s))
    spot_prices, estimated = np.zeros((2, steps)), np.zeros(steps, bool)
    needed = tariff.needs_spot(bool(np.isfinite(feeds.export_spot.values).any()))
    for row, published in enumerate((feeds.spot, feeds.export_spot)):
        if needed[row]:  # the first fills the export row too, until that has its own
            spot_prices[row:], guessed = estimate_spot(published, start_s, steps, calendar, tuning)
            estimated |= guessed
    horizon = build_horizon(
        tariff, inputs.limits, start_s=start_s, step_s=step_s, spot_prices=spot_prices
    )
    added = tier_prices(tariff, inputs, start_s, steps, tuning)
    return replace(horizon, estimated=estimated).with_tier_prices(0, added)
