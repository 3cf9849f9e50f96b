"""The [tariff] table: what a bill is made of."""

import re
from collections.abc import Mapping, Sequence
from datetime import date, time
from itertools import pairwise, product
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from controller.arrays import Flags
from controller.config.table import (
    Minutes,
    Name,
    NonNegative,
    Number,
    Percent,
    Positive,
    Table,
    Whole,
)

MINUTES_PER_DAY = 1440
_CLOCK = r"\s*([01]?\d|2[0-3]|24(?=:00)):([0-5]\d)\s*"


def _parse_span(text: Any) -> tuple[int, int]:
    match = re.fullmatch(f"{_CLOCK}[-–]{_CLOCK}", text) if isinstance(text, str) else None
    if not match:
        raise ValueError(f'{text!r} is not a span of the 24-hour clock, like "16:00-21:00"')
    first_hour, first_minute, last_hour, last_minute = map(int, match.groups())
    return first_hour % 24 * 60 + first_minute, last_hour % 24 * 60 + last_minute


def _not_empty(items: tuple[Any, ...]) -> tuple[Any, ...]:
    if not items:
        raise ValueError("the list is empty")
    return items


Span = Annotated[tuple[int, int], BeforeValidator(_parse_span)]
Month = Annotated[Whole, Field(ge=1, le=12)]
Filled = AfterValidator(_not_empty)


class Window(Table):
    """The local times at which a rule applies. A span includes its start, and may wrap midnight."""

    months: Annotated[tuple[Month, ...], Filled] = tuple(range(1, 13))
    days: Literal["all", "weekdays", "weekends"] = "all"
    hours: Annotated[tuple[Span, ...], Filled] = ((0, 0),)

    def covers(self) -> Flags:
        """Whether the window is open, by month, day off and minute of the day."""
        minute = np.arange(MINUTES_PER_DAY)
        hours = np.zeros(MINUTES_PER_DAY, bool)
        for start, end in self.hours:
            hours |= (minute - start) % MINUTES_PER_DAY <= (end - start - 1) % MINUTES_PER_DAY
        months = np.isin(np.arange(1, 13), self.months)
        days = np.array([self.days != "weekends", self.days != "weekdays"])
        return months[:, None, None] & days[:, None] & hours


class EnergyTier(Table):
    """The import price per kWh, for use up to a total of `up_to_kwh`. The last has no limit."""

    up_to_kwh: Positive | None = None
    import_price: Number


class EnergyRule(Window):
    """[[tariff.energy]]: prices per kWh in a window. The first rule that matches applies."""

    not_modelled: ClassVar[Mapping[str, str]] = {"steps": "one fee for each band of kWh"}

    import_price: Number | None = None
    tiers: Annotated[tuple[EnergyTier, ...], Field(max_length=12)] = ()
    export_price: Number = 0.0

    @model_validator(mode="after")
    def _check_prices(self) -> Self:
        if (self.import_price is None) != bool(self.tiers):
            raise ValueError("give exactly one of import_price and tiers")
        _check_edges("tiers", "up_to_kwh", [tier.up_to_kwh for tier in self.tiers])
        return self

    @property
    def first_price(self) -> float:
        return self.tiers[0].import_price if self.import_price is None else self.import_price


class DemandTier(Table):
    """The price of each kW of demand between the tier below and `up_to_kw`."""

    up_to_kw: Positive | None = None
    price_per_kw: NonNegative


class DemandStep(Table):
    """A flat fee for any demand between the step below and `up_to_kw`."""

    up_to_kw: Positive | None = None
    price: NonNegative


class DemandWeight(Window):
    """A factor on the demand that is measured in a window."""

    weight: NonNegative


class Ratchet(Table):
    """Billed demand is at least a share of the highest of the last few periods."""

    percent: Percent
    periods: Annotated[Whole, Field(ge=1, le=36)] = 11


class DemandCharge(Window):
    """[[tariff.demand]]: a charge on peak import, in kW averaged over `interval_minutes`."""

    not_modelled: ClassVar[Mapping[str, str]] = {
        "top_hours": "peaks by the hour alone; give top_intervals, with interval_minutes = 60",
        "coincident": "a charge at the time of the network's own peak",
        "price_per_kva": "charges on apparent power",
        "rolling": "demand over a sliding interval",
    }

    name: Name = ""
    interval_minutes: Minutes
    price_per_kw: NonNegative | None = None
    tiers: tuple[DemandTier, ...] = ()
    steps: tuple[DemandStep, ...] = ()
    floor_kw: NonNegative = 0.0
    per: Literal["month", "day"] = "month"
    top_days: Annotated[Whole, Field(ge=1, le=31)] | Literal["all"] = 1
    top_intervals: Annotated[Whole, Field(ge=1, le=100)] | None = None
    weights: tuple[DemandWeight, ...] = ()
    ratchet: Ratchet | None = None

    @model_validator(mode="after")
    def _check_prices(self) -> Self:
        if (self.price_per_kw is not None) + bool(self.tiers) + bool(self.steps) != 1:
            raise ValueError("give exactly one of price_per_kw, tiers and steps")
        _check_edges("tiers", "up_to_kw", [tier.up_to_kw for tier in self.tiers])
        _check_edges("steps", "up_to_kw", [step.up_to_kw for step in self.steps])
        if any(lower.price > upper.price for lower, upper in pairwise(self.steps)):
            raise ValueError("steps: a higher step cannot cost less than a lower one")
        if self.top_intervals and self.top_days != 1:
            raise ValueError("give either top_days or top_intervals")
        return self

    @property
    def edges_kw(self) -> list[float]:
        return [band.up_to_kw for band in self.tiers or self.steps if band.up_to_kw]


def _check_edges(key: str, edge_key: str, edges: Sequence[float | None]) -> None:
    inner = [edge for edge in edges[:-1] if edge is not None]
    if edges and (edges[-1] is not None or len(inner) < len(edges) - 1):
        raise ValueError(f"{key}: each needs {edge_key} except the last, which has no limit")
    if any(lower >= upper for lower, upper in pairwise(inner)):
        raise ValueError(f"{key}: {edge_key} must rise")


class Spot(Table):
    """A market price, scaled and added to the energy rules' prices."""

    import_factor: Number = 0.0
    export_factor: Number = 0.0
    published_at: time = time(13)


class Holidays(Table):
    """Days that count as weekends."""

    country: Name | None = None
    subdivision: Name | None = None
    names: tuple[Name, ...] = ()
    dates: tuple[date, ...] = ()

    @model_validator(mode="after")
    def _check_calendar(self) -> Self:
        if self.country is None:
            if self.subdivision or self.names:
                raise ValueError("subdivision and names need a country")
            return self
        known = {name for year in range(2024, 2028) for _, name in self._public(year)}
        for name in self.names:
            if not any(_is_named(holiday, name) for holiday in known):
                raise ValueError(f"no holiday {name!r}; there are: {', '.join(sorted(known))}")
        return self

    def in_year(self, year: int) -> set[date]:
        return set(self.dates) | {
            day
            for day, holiday in self._public(year)
            if not self.names or any(_is_named(holiday, name) for name in self.names)
        }

    def _public(self, year: int) -> list[tuple[date, str]]:
        if self.country is None:
            return []
        import holidays  # slow to import, and most tariffs have none

        try:
            days = holidays.country_holidays(
                self.country.upper(), self.subdivision, years=year, language="en_US"
            )
        except NotImplementedError as error:
            raise ValueError(f"no holiday calendar: {error}") from None
        return [(day, name) for day in days for name in days.get_list(day)]


def _is_named(holiday: str, name: str) -> bool:
    # By prefix, so that "Christmas Day" brings "Christmas Day (observed)" with it.
    return holiday.casefold().startswith(name.casefold())


def _every_minute_priced(rules: tuple[EnergyRule, ...]) -> tuple[EnergyRule, ...]:
    priced = np.zeros((12, 2, MINUTES_PER_DAY), bool)
    for rule in rules:
        priced |= rule.covers()
    for month, day_off in product(range(12), range(2)):
        if not priced[month, day_off].all():
            hour, minute = divmod(int(priced[month, day_off].argmin()), 60)
            raise ValueError(
                f"no energy rule covers {hour:02}:{minute:02} on "
                f"{'weekends' if day_off else 'weekdays'} in month {month + 1}; "
                "end with a rule that has only prices"
            )
    return rules


Energy = Annotated[
    tuple[EnergyRule, ...], Field(max_length=200), AfterValidator(_every_minute_priced)
]
Demand = Annotated[tuple[DemandCharge, ...], Field(max_length=24)]


class TariffChange(Table):
    """Keys that replace the tariff's own from a local date on."""

    start: date
    fixed_per_month: Number | None = None
    fixed_per_day: Number | None = None
    minimum_bill: NonNegative | None = None
    minimum_bill_per_day: NonNegative | None = None
    energy: Energy | None = None
    demand: Demand | None = None


class TariffRules(Table):
    """[tariff]: the billing period, fixed fees, energy prices and demand charges."""

    not_modelled: ClassVar[Mapping[str, str]] = {
        "net_metering": "credits carried between periods; set export_price to import_price",
        "critical_peak": "prices for events that the utility calls",
    }

    preset: Name | None = None
    name: Name = ""
    billing_day: Annotated[Whole, Field(ge=1, le=31)] = 1
    months_follow: Literal["calendar", "bill"] = "calendar"
    fixed_per_month: Number = 0.0
    fixed_per_day: Number = 0.0
    minimum_bill: NonNegative | None = None
    minimum_bill_per_day: NonNegative | None = None
    tiers_per: Literal["month", "mean day", "day"] = "month"
    tiers_net: bool = False
    holidays: Holidays = Holidays()
    spot: Spot | None = None
    energy: Energy
    demand: Demand = ()
    change: Annotated[tuple[TariffChange, ...], Field(max_length=60)] = ()

    @model_validator(mode="after")
    def _check_dates(self) -> Self:
        for number, (earlier, later) in enumerate(pairwise(self.change), 2):
            if later.start <= earlier.start:
                raise ValueError(f"change[{number}].start: must be later than {earlier.start}")
        return self

    def eras(self) -> list[Self]:
        """The rules as they stand before the first change, and after each."""
        eras = [self]
        for change in self.change:
            given = {key: value for key, value in change if key != "start" and value is not None}
            eras.append(eras[-1].model_copy(update=given))
        return eras
