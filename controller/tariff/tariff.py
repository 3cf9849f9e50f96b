"""A tariff ready for use: its rules laid out as tables by cell."""

from math import gcd
from zoneinfo import ZoneInfo

import numpy as np

from controller.arrays import Floats, Ints
from controller.config.tariff import MINUTES_PER_DAY, Spot, TariffRules
from controller.tariff.calendar import Calendar, Period
from controller.tariff.demand import Charge


class Tariff:
    def __init__(self, rules: TariffRules, zone: ZoneInfo) -> None:
        self.rules = rules
        self.calendar = Calendar(zone, rules)
        self._spot = rules.spot or Spot()
        self.uses_spot = bool(self._spot.import_factor or self._spot.export_factor)
        prices = np.zeros((2, 12, 2, MINUTES_PER_DAY))
        for rule in reversed(rules.energy):  # so that the first match wins
            prices[:, rule.covers()] = [[rule.import_price], [rule.export_price]]
        self._import_price, self._export_price = prices.reshape(2, -1)
        several = len(rules.demand) > 1
        self.charges = tuple(
            Charge(rule, rule.name or (f"demand {number}" if several else "demand"), self.calendar)
            for number, rule in enumerate(rules.demand, 1)
        )

    def prices(
        self,
        cells: int | Ints,
        spot_price: float | Floats,
        export_spot_price: float | Floats | None = None,
    ) -> tuple[Floats, Floats]:
        """Import and export price per kWh. One market price serves both, unless two are given."""
        for_export = spot_price if export_spot_price is None else export_spot_price
        return (
            self._import_price[cells] + self._spot.import_factor * spot_price,
            self._export_price[cells] + self._spot.export_factor * for_export,
        )

    def needs_spot(self, has_export_spot: bool) -> tuple[bool, bool]:
        """Whether the bill depends on the market price, and on a separate one for export."""
        buys, sells = bool(self._spot.import_factor), bool(self._spot.export_factor)
        return buys or (sells and not has_export_spot), sells and has_export_spot

    def fixed_cost(self, period: Period, days: int) -> float:
        """The fixed charges for so many days of a period."""
        return days * (self.rules.fixed_per_day + self.rules.fixed_per_month / len(period.days))

    def published_until_s(self, now_s: float) -> int:
        """The instant up to which spot prices are public."""
        day, _ = self.calendar.locate(now_s)
        tomorrow_is_out = now_s >= self.calendar.instant_s(day, self._spot.published_at)
        return self.calendar.instant_s(day + 1 + tomorrow_is_out)

    @property
    def grain_minutes(self) -> int:
        """The longest divisor of an hour on whose edges all windows and intervals fall."""
        demand = self.rules.demand
        windows = [*self.rules.energy, *demand, *(w for rule in demand for w in rule.weights)]
        edges = [edge for window in windows for span in window.hours for edge in span]
        return gcd(60, *edges, *(rule.interval_minutes for rule in demand))
