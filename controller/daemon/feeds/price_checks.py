"""Plausibility checks on prices: placeholders, padding, a changed unit, impossible values.

A day's *level* is the median of its absolute prices. A *market* has many distinct prices a day and
never repeats a day, while a fixed or time-of-use rate has few and does repeat. So a flat or
repeated day suggests a placeholder only in a market.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from math import isnan, nan

import numpy as np

from controller.arrays import Flags, Floats
from controller.daemon.feeds.cache import CELLS_A_DAY, CELLS_AN_HOUR, PAST_DAYS
from controller.daemon.feeds.screening import Finding, OfferedDay

# Roughly what a euro or a dollar is worth, in currencies that have spot tariffs.
_PER_EURO = {
    **dict.fromkeys(("EUR", "GBP", "CHF", "USD", "CAD", "AUD", "NZD", "€", "£"), 1.0),
    **dict.fromkeys(("PLN", "RON"), 5.0),
    **dict.fromkeys(("DKK", "NOK", "SEK"), 10.0),
    "CZK": 25.0,
}
# In euros per kWh. Australia's cap, the highest, is about 25 dollars with tax and losses.
_MOST_PRICE, _MOST_LEVEL, _ORDINARY_LEVELS = 30.0, 10.0, (0.02, 1.0)
_MOST_PRICE_IN_LEVELS = 60.0  # where the currency is not known
_LEAST_LEVEL = 0.02  # below it, a step of one rounded digit would count as abrupt
_SENTINEL = re.compile(r"-1|-?(9\.99+|99\.9+|999+(\.9+)?)")  # nines, in any unit
_UNIT_FACTORS, _UNIT_TOLERANCE = (100.0, 1000.0, 0.01, 0.001), 0.05
_LEVEL_JUMP, _PEAK_FALL = 20.0, 10.0  # against the usual level, the factors that suggest a new unit
_MARKET_PRICES, _FEW_PRICES = 8, 3  # distinct prices a day: a market's least, a placeholder's most
# Days of history searched for signs of a market, for repeats, and for recent prices.
_MARKET_DAYS, _REPEAT_DAYS, _RECENT_DAYS = 2, 14, 7
# How far from the prices before it, in levels, a flat stretch must lie to be called padding.
_NOTICEABLE, _ABRUPT, _VERY_ABRUPT = 0.05, 0.2, 0.6
# Lengths, in cells.
_BRIEF, _SHORT, _LONG, _HALF_DAY, _WHOLE_DAY = (h * CELLS_AN_HOUR for h in (2, 3, 8, 12, 20))


@dataclass(frozen=True)
class PriceScale:
    """How large a feed's prices should be, by the site's currency and the tariff's factor."""

    currency: str
    factor: float

    @property
    def is_known(self) -> bool:
        return self.currency.upper() in _PER_EURO and self.factor != 0

    @property
    def euro(self) -> float:
        """The feed's value for about one euro per kWh."""
        return _PER_EURO.get(self.currency.upper(), 1.0) / (abs(self.factor) or 1.0)


def check_prices(scale: PriceScale, is_export: bool, day: OfferedDay) -> Iterator[Finding]:
    """The findings on one day's prices. `is_export` marks export-only prices, which may be 0."""
    values, given = day.values, ~np.isnan(day.values)
    for run in _runs(values):
        if run.stop - run.start >= _BRIEF and _SENTINEL.fullmatch(f"{values[run.start]:.9g}"):
            yield Finding(f"the placeholder {values[run.start]:g}", _only(run, values))
    levels = _levels(day.days_before(day.cells.start, PAST_DAYS))
    levels = levels or _levels(day.believed[None, day.cells])
    if what := _wrong_unit(scale, day, levels):
        yield Finding(what, given)
    levels = levels or [float(np.nan_to_num(_level(values[values != 0])))]
    most = _MOST_PRICE * scale.euro
    if not scale.is_known:
        most = _MOST_PRICE_IN_LEVELS * max(scale.euro, *levels)
    yield Finding(f"prices beyond ±{most:.0f} per kWh", np.abs(values) > most)
    usual, is_market = float(np.median(levels)), _is_market(day)
    if day.is_early and is_market and (what := _unpublished(day, usual)):
        yield Finding(what, given)
    if padding := _padding(day, max(usual, _LEAST_LEVEL * scale.euro), is_market, is_export):
        yield Finding(_flat(values[-1]), _only(padding, values))


def _wrong_unit(scale: PriceScale, day: OfferedDay, levels: list[float]) -> str | None:
    prices = _day_around(day)
    sizes = np.abs(prices)
    level = _level(sizes) if len(sizes) >= _HALF_DAY else nan
    if scale.is_known and level > _MOST_LEVEL * scale.euro:
        return f"prices around {level:.4g} per kWh, as if in another unit"
    if not levels:
        return None
    least, most = (edge * scale.euro for edge in _ORDINARY_LEVELS)
    usual, is_ordinary = float(np.median(levels)), least <= level <= most
    if is_ordinary and not least <= usual <= most:  # it may be the earlier unit that was wrong
        return None
    if factor := _factor_on_known(day):
        return f"the same prices times {factor:g}, as if in another unit"
    if is_ordinary or not usual:
        return None
    before = day.believed[: day.cells.start]
    latest = _level(before[~np.isnan(before)][-_SHORT:]) if (~np.isnan(before)).any() else usual
    # Unlike a change of unit, a spike is brief, and a market's fall to zero is gradual.
    has_risen = (sizes > max(_LEVEL_JUMP * np.percentile(levels, 75), most)).sum() >= _LONG
    has_fallen = 0 < level * _LEVEL_JUMP < min(usual, latest) and sizes.max() * _PEAK_FALL < usual
    is_glut = (prices <= 0).sum() >= _LONG  # as on a windy holiday
    if has_risen or (has_fallen and not is_glut):
        return f"prices around {level:.3g} per kWh, not {usual:.3g}, as if in another unit"
    return None


def _factor_on_known(day: OfferedDay) -> float | None:
    """The unit factor, such as 100, between the day's prices and those already accepted, if any."""
    new, old = day.values, day.believed[day.cells]
    both = ~np.isnan(new * old) & (new * old != 0)
    if both.sum() < _SHORT:
        return None
    misses = {f: np.abs(new[both] / old[both] / f - 1) for f in _UNIT_FACTORS}
    return next((f for f, miss in misses.items() if np.median(miss) < _UNIT_TOLERANCE), None)


def _unpublished(day: OfferedDay, level: float) -> str | None:
    """A description of the placeholder that a market's feed sent before publication, if any."""
    values, given = day.values, ~np.isnan(day.values)
    if given.sum() < _HALF_DAY:
        return None
    earlier = day.days_before(day.cells.start, _REPEAT_DAYS)[:, : len(values)]
    same = ((earlier == values[:CELLS_A_DAY]) | ~given[:CELLS_A_DAY]).all(axis=1)
    # A second repeat suggests a fixed tariff.
    is_first_repeat = same[-1:].any() and not same[:-1].any()
    if is_first_repeat and _distinct(values) >= _MARKET_PRICES:
        return "a copy of the previous day before publication"
    if 1 < _distinct(values) <= _FEW_PRICES and _is_abrupt(day, day.cells, _ABRUPT * level):
        return "placeholders before publication"  # a zero, with fees by the hour added
    if _distinct(values) == 1 and _is_abrupt(day, day.cells, _NOTICEABLE * level):
        return f"{_flat(values[0])} before publication"
    return None


def _padding(day: OfferedDay, level: float, is_market: bool, is_export: bool) -> slice | None:
    """The constant run that ends the day, if it looks like padding."""
    values, run = day.values, _runs(day.values)[-1]
    price, length = values[run.start], run.stop - run.start
    cells = slice(day.cells.start + run.start, day.cells.stop)
    if price <= 0 and length >= _WHOLE_DAY and isnan(_distance(day, cells)):
        return None if is_export else run  # no history to compare; export may earn nothing
    if is_market and price == 0 and length < _SHORT:
        goes_on = day.whole_list[cells.stop : cells.stop + _SHORT] > 0
        goes_on |= day.believed[cells.stop : cells.stop + _SHORT] > 0
        return run if not goes_on.any() and _is_abrupt(day, cells, _VERY_ABRUPT * level) else None
    least = _SHORT if is_market and price == 0 else _HALF_DAY
    if length < least or not (is_market or price <= 0):
        return None
    has_done_so = (day.days_before(cells.stop, _REPEAT_DAYS)[:-1, -length:] == price).all(axis=1)
    is_habit = has_done_so.any() and not is_market
    return run if not is_habit and _is_abrupt(day, cells, _ABRUPT * level) else None


def _is_market(day: OfferedDay) -> bool:
    last_days = day.days_before(min(day.cells.start, day.tomorrow), _MARKET_DAYS)
    return max(map(_distinct, [*last_days, day.believed[day.cells], day.values])) >= _MARKET_PRICES


def _is_abrupt(day: OfferedDay, cells: slice, by: float) -> bool:
    return _distance(day, cells) > by


def _distance(day: OfferedDay, cells: slice) -> float:
    """The mean absolute distance of the offered median from as many preceding prices.

    With no preceding prices, those that the offered ones would replace are used.
    """
    recent = day.days_before(day.cells.start, _RECENT_DAYS)
    earlier = np.append(recent, day.whole_list[day.cells.start : cells.start])
    earlier = earlier[~np.isnan(earlier)][cells.start - cells.stop :]
    if not len(earlier):
        earlier = day.believed[cells][~np.isnan(day.believed[cells])]
    middle = np.nanmedian(day.whole_list[cells])
    return float(np.abs(earlier - middle).mean()) if len(earlier) else nan


def _day_around(day: OfferedDay) -> Floats:
    """The day's prices, and where it is only part of a day, its neighbours' in the same list."""
    if day.cells.stop - day.cells.start >= _HALF_DAY:
        return day.values[~np.isnan(day.values)]
    around = day.whole_list[max(day.cells.stop - CELLS_A_DAY, 0) : day.cells.start + CELLS_A_DAY]
    return around[~np.isnan(around)]


def _levels(days: Floats) -> list[float]:
    return [_level(each) for each in days[(~np.isnan(days)).sum(axis=1) >= _HALF_DAY]]


def _level(prices: Floats) -> float:
    sizes = np.abs(prices[~np.isnan(prices)])
    return float(np.median(sizes)) if len(sizes) else nan


def _distinct(prices: Floats) -> int:
    return len(np.unique(prices[~np.isnan(prices)]))


def _runs(values: Floats) -> list[slice]:
    """The runs of equal values."""
    edges = [0, *(np.flatnonzero(values[1:] != values[:-1]) + 1).tolist(), len(values)]
    return [slice(*pair) for pair in pairwise(edges)]


def _flat(price: float) -> str:
    return f"a flat {price:g}" if price else "a run of zeros"


def _only(run: slice, values: Floats) -> Flags:
    flags = np.zeros(len(values), bool)
    flags[run] = True
    return flags
