"""The steps that a plan covers, with the tariff laid over them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from controller.arrays import Flags, Floats, Ints
from controller.forecast.spot import estimate_spot
from controller.planning.marginal import tier_prices
from controller.planning.situation import Situation
from controller.planning.tuning import Tuning
from controller.tariff.calendar import Period
from controller.tariff.demand import Charge
from controller.tariff.tariff import Tariff


@dataclass(frozen=True)
class Timeline:
    start_s: int
    step_s: int
    days: Ints
    spot_prices: Floats  # a row for import and a row for export
    estimated: Flags  # whether the spot price is not yet published
    tier_prices: Floats  # what tiers are expected to add, in rows as for `spot_prices`
    import_price: Floats
    export_price: Floats
    weights: dict[Charge, Floats]

    @cached_property
    def usual_price(self) -> float:
        return max(float(np.abs(self.import_price).mean()), 1e-3)

    def __len__(self) -> int:
        return len(self.days)

    def step_at(self, time_s: float) -> int:
        return int((time_s - self.start_s) // self.step_s)

    def steps_of(self, period: Period) -> range:
        return range(*np.searchsorted(self.days, [period.first_day, period.end_day]).tolist())

    def with_tier_prices(self, first: int, prices: Floats) -> "Timeline":
        """With newer ones for some steps from `first` on."""
        added = self.tier_prices.copy()
        added[:, first : first + prices.shape[1]] = prices
        bought, sold = np.array([self.import_price, self.export_price]) + added - self.tier_prices
        return replace(self, tier_prices=added, import_price=bought, export_price=sold)


def make_timeline(tariff: Tariff, situation: Situation, start_s: int, tuning: Tuning) -> Timeline:
    """From `start_s` to a few days past the last moment that today's peak can matter."""
    calendar, feeds, step_s = tariff.calendar, situation.feeds, situation.history.step_s
    today, _ = calendar.locate(start_s)
    period = calendar.period(today)
    lasting = any(c.top and c.open_days(period) for c in tariff.charges)
    end_day = period.end_day if lasting and tuning.to_period_end else today + 1
    times_s = np.arange(start_s, calendar.instant_s(end_day + tuning.extra_days), step_s)
    days, cells = calendar.locate_all(times_s)
    spot_prices, estimated = np.zeros((2, len(days))), np.zeros(len(days), bool)
    needed = tariff.needs_spot(bool(np.isfinite(feeds.export_spot.values).any()))
    for row, published in enumerate((feeds.spot, feeds.export_spot)):
        if needed[row]:  # the first fills the export row too, until that has its own
            spot_prices[row:], guessed = estimate_spot(
                published, start_s, len(days), calendar, tuning
            )
            estimated |= guessed
    # A window may open within a step: its price counts in part, and its demand in full.
    minutes = cells[:, None] + np.arange(
        0, step_s // 60, np.gcd(tariff.grain_minutes, step_s // 60)
    )
    import_price, export_price = tariff.prices(minutes, *spot_prices[..., None])
    weights = {charge: charge.weight[minutes].max(axis=1) for charge in tariff.charges}
    added = tier_prices(tariff, situation, start_s, len(days), tuning)
    return Timeline(
        start_s=start_s,
        step_s=step_s,
        days=days,
        spot_prices=spot_prices,
        estimated=estimated,
        tier_prices=added,
        import_price=import_price.mean(axis=1) + added[0],
        export_price=export_price.mean(axis=1) + added[1],
        weights=weights,
    )
