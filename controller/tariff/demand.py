"""A demand charge: when it counts, how peaks become a billed demand, and what that costs.

A *bucket* is a span of time that gives the charge one peak. It is a day or, where a day may give
several peaks, an interval, keyed by its start.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from controller.arrays import Floats
from controller.config.tariff import MINUTES_PER_DAY, DemandCharge, TariffRules
from controller.tariff.calendar import Calendar, Period

EDGE_KW = 1e-6  # rounding alone must not carry a demand into the next step
_MAY_CHANGE = {"name", "price_per_kw", "tiers", "steps", "per"}


@dataclass(frozen=True)
class Peaks:
    """What one charge has metered."""

    buckets_kw: Mapping[int, float] = field(default_factory=dict)  # this period, by bucket
    earlier_kw: tuple[float, ...] = ()  # of each earlier period on the calendar, latest last


class Charge:
    """One demand charge. `by_era` has its rule in each era, and those differ only in price."""

    def __init__(self, by_era: Mapping[int, DemandCharge], name: str, calendar: Calendar) -> None:
        self.by_era, self.name, self._calendar = by_era, name, calendar
        self.rule = rule = by_era[min(by_era)]
        self.interval_s = rule.interval_minutes * 60
        # How many peaks make the demand, or None for all, and how many one day may give.
        self.top = rule.top_intervals or (None if rule.top_days == "all" else rule.top_days)
        self.peaks_a_day = rule.top_intervals or 1
        weight = np.ones((12, 2, MINUTES_PER_DAY))
        for window in reversed(rule.weights):
            weight[window.covers()] = window.weight
        self.undated_weight: Floats = (weight * rule.covers()).ravel()
        # By cell: how much of an imported kWh counts towards demand, so 0 outside the window.
        self.weight: Floats = np.zeros(calendar.cell_count)
        self.weight.reshape(-1, weight.size)[list(by_era)] = self.undated_weight
        self.edges_kw = sorted({edge for each in by_era.values() for edge in each.edges_kw})
        self.open_days = lru_cache(maxsize=64)(self._open_days)
        self._price_factors = lru_cache(maxsize=64)(self._count_price_factors)

    def applies_on(self, day: int) -> bool:
        return self._calendar.era(day) in self.by_era

    def bucket(self, day: int, interval_start_s: int) -> int:
        return interval_start_s if self.peaks_a_day > 1 else day

    def buckets_on(self, day: int) -> range:
        if self.peaks_a_day > 1:
            return range(self._calendar.instant_s(day), self._calendar.instant_s(day + 1))
        return range(day, day + 1)

    def day_of(self, bucket: int) -> int:
        return self._calendar.locate(bucket)[0] if self.peaks_a_day > 1 else bucket

    def on_day(self, buckets_kw: Mapping[int, float], day: int) -> dict[int, float]:
        buckets = self.buckets_on(day)
        return {bucket: kw for bucket, kw in buckets_kw.items() if bucket in buckets}

    def demand_kw(self, peaks: Peaks) -> float:
        """The mean of the peaks that count, before any floor."""
        top = sorted(peaks.buckets_kw.values(), reverse=True)[: self.top]
        return sum(top) / len(top) if top else 0.0

    def floor_kw(self, peaks: Peaks, periods_ahead: int = 0) -> float:
        """The least demand that is billed, in this period or a later one."""
        ratchet = self.rule.ratchet
        if ratchet is None or periods_ahead >= ratchet.periods:
            return self.rule.floor_kw
        highest_kw = max(peaks.earlier_kw[periods_ahead - ratchet.periods :], default=0.0)
        return max(self.rule.floor_kw, highest_kw * ratchet.percent / 100)

    def cost(self, billed_kw: ArrayLike, period: Period) -> Floats:
        """What a period costs at each billed demand."""
        kw = np.asarray(billed_kw, float)
        factors = self._price_factors(period).items()
        return sum((_price(self.by_era[era], kw) * f for era, f in factors), np.zeros_like(kw))

    def closed(self, peaks: Peaks, periods_ahead: int = 1) -> Peaks:
        """The peaks that a period `periods_ahead` starts with. Skipped periods have zero demand."""
        remembered = self.rule.ratchet.periods if self.rule.ratchet else 1
        unmetered_kw = (0.0,) * (periods_ahead - 1)
        return Peaks({}, (*peaks.earlier_kw, self.demand_kw(peaks), *unmetered_kw)[-remembered:])

    def _open_days(self, period: Period) -> list[int]:
        """The days of a period on which the window opens."""
        cells = ((day, self._calendar.first_cell(day)) for day in period.days)
        return [day for day, cell in cells if self.weight[cell : cell + MINUTES_PER_DAY].any()]

    def _count_price_factors(self, period: Period) -> dict[int, float]:
        # A period that straddles two seasons or eras pays each one's charge for its share of days.
        calendar = self._calendar
        days = Counter(
            calendar.era(day) for day in period.days if calendar.month(day) in self.rule.months
        )
        return {
            era: days[era] / (1 if rule.per == "day" else len(period.days))
            for era, rule in self.by_era.items()
            if days[era]
        }


def make_charges(rules: TariffRules, calendar: Calendar) -> tuple[Charge, ...]:
    """Group the eras' rules into charges. A re-priced rule keeps its peaks and its ratchet."""
    found: dict[tuple[str, int], dict[int, DemandCharge]] = {}
    for era, terms in enumerate(rules.eras()):
        alike: Counter[str] = Counter()
        for rule in terms.demand:
            measure = repr([bool(rule.steps), *(v for key, v in rule if key not in _MAY_CHANGE)])
            found.setdefault((measure, alike[measure]), {})[era] = rule
            alike[measure] += 1
    charges: list[Charge] = []
    for number, by_era in enumerate(found.values(), 1):
        era = min(by_era)
        name = by_era[era].name or (f"demand {number}" if len(found) > 1 else "demand")
        if era and any(charge.name == name for charge in charges):
            name += f" from {rules.change[era - 1].start}"
        charges.append(Charge(by_era, name, calendar))
    return tuple(charges)


def _price(rule: DemandCharge, kw: Floats) -> Floats:
    if rule.steps:
        prices = np.array([step.price for step in rule.steps])
        return prices[np.searchsorted(rule.edges_kw, kw - EDGE_KW)]
    rates = [tier.price_per_kw for tier in rule.tiers] or [rule.price_per_kw or 0.0]
    above_kw = np.maximum(kw[..., None] - np.array([0.0, *rule.edges_kw]), 0)
    return above_kw @ np.diff(rates, prepend=0.0)
