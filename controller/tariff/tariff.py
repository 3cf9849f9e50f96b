"""A tariff ready for use: its rules laid out as tables by cell."""

from collections import Counter
from collections.abc import Iterable
from math import gcd
from zoneinfo import ZoneInfo

import numpy as np

from controller.arrays import Floats, Ints
from controller.config.tariff import MINUTES_PER_DAY, EnergyRule, Spot, TariffRules
from controller.tariff.calendar import Calendar, Period
from controller.tariff.demand import make_charges
from controller.tariff.tiers import Tiers


class Tariff:
    """A tariff's rules on its own calendar: energy prices and demand charges."""

    def __init__(self, rules: TariffRules, zone: ZoneInfo) -> None:
        self.rules = rules
        self.calendar = Calendar(zone, rules)
        self._spot = rules.spot or Spot()
        self.uses_spot = bool(self._spot.import_factor or self._spot.export_factor)
        self._eras = rules.eras()
        self._energy, rule_at = _lay_out(self._eras)
        prices = [(rule.first_price, rule.export_price) for rule in self._energy]
        self._import_price, self._export_price = np.array(prices).T[:, rule_at]
        tiered = any(len(rule.tiers) > 1 for rule in self._energy)
        self.tiers = Tiers(rules, self._energy, rule_at, self.calendar) if tiered else None
        self.charges = make_charges(rules, self.calendar)

    def __reduce__(self) -> tuple[type["Tariff"], tuple[TariffRules, ZoneInfo]]:
        """Pickle only the rules and the zone, since the caches cannot be pickled."""
        return Tariff, (self.rules, self.calendar.zone)

    def prices(
        self,
        cells: int | Ints,
        spot_price: float | Floats,
        export_spot_price: float | Floats | None = None,
    ) -> tuple[Floats, Floats]:
        """Import and export price per kWh, in the first tier.

        One market price serves both, unless two are given.
        """
        for_export = spot_price if export_spot_price is None else export_spot_price
        return (
            self._import_price[cells] + self._spot.import_factor * spot_price,
            self._export_price[cells] + self._spot.export_factor * for_export,
        )

    def needs_spot(self, has_export_spot: bool) -> tuple[bool, bool]:
        """Whether the bill depends on the market price, and on a separate one for export."""
        buys, sells = bool(self._spot.import_factor), bool(self._spot.export_factor)
        return buys or (sells and not has_export_spot), sells and has_export_spot

    def fixed_cost(self, period: Period, days: Iterable[int]) -> float:
        """The fixed charges for some days of a period."""
        return sum(
            count * (rules.fixed_per_day + rules.fixed_per_month / len(period.days))
            for rules, count in self._rules_on(days)
        )

    def minimum_cost(self, period: Period, days: Iterable[int]) -> float | None:
        """The minimum bill for some days of a period, or None if the tariff has none."""
        minimums = [
            count
            * max(rules.minimum_bill_per_day or 0, (rules.minimum_bill or 0) / len(period.days))
            for rules, count in self._rules_on(days)
            if (rules.minimum_bill, rules.minimum_bill_per_day) != (None, None)
        ]
        return sum(minimums) if minimums else None

    def published_until_s(self, now_s: float) -> int:
        """The instant up to which spot prices are public."""
        day, _ = self.calendar.locate(now_s)
        tomorrow_is_out = now_s >= self.calendar.instant_s(day, self._spot.published_at)
        return self.calendar.instant_s(day + 1 + tomorrow_is_out)

    @property
    def grain_minutes(self) -> int:
        """The longest divisor of an hour on whose edges all windows and intervals fall."""
        demand = [charge.rule for charge in self.charges]
        windows = [*self._energy, *demand, *(w for rule in demand for w in rule.weights)]
        edges = [edge for window in windows for span in window.hours for edge in span]
        return gcd(60, *edges, *(rule.interval_minutes for rule in demand))

    def _rules_on(self, days: Iterable[int]) -> list[tuple[TariffRules, int]]:
        """The rules of each era, with how many of the days it has."""
        counts = Counter(map(self.calendar.era, days))
        return [(self._eras[era], count) for era, count in counts.items()]


def _lay_out(eras: list[TariffRules]) -> tuple[list[EnergyRule], Ints]:
    """All energy rules, and by cell the index of the rule that applies."""
    rules: list[EnergyRule] = []
    rule_at = np.zeros((len(eras), 12, 2, MINUTES_PER_DAY), np.int64)
    for table, era in zip(rule_at, eras, strict=True):
        for rule in reversed(era.energy):  # so that the first match wins
            table[rule.covers()] = len(rules)
            rules.append(rule)
    return rules, rule_at.ravel()
