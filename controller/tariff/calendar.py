"""A tariff's own clock: local days, days off and billing periods.

Instants are Unix seconds. A *day* is a local date, counted from 1970-01-01. An *era* is the
time between two dated changes of the rules, counted from 0. A *cell* is a place in a table laid out
by era, month, day off and minute of the day, which is all that a rule can test.
"""

from bisect import bisect
from calendar import monthrange
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import cache, lru_cache
from math import nan
from zoneinfo import ZoneInfo

import numpy as np

from controller.arrays import Flags, Ints
from controller.config.tariff import MINUTES_PER_DAY, TariffRules

DAY_S = 86_400
_WEEK_S = 7 * DAY_S
CELLS_PER_MONTH = 2 * MINUTES_PER_DAY
_EPOCH = date(1970, 1, 1)


def to_date(day: int) -> date:
    return _EPOCH + timedelta(days=day)


def to_day(local: date) -> int:
    return (local - _EPOCH).days


@dataclass(frozen=True)
class Period:
    """A billing period, from its first day up to but not including `end_day`."""

    first_day: int
    end_day: int

    @property
    def days(self) -> range:
        return range(self.first_day, self.end_day)


class Calendar:
    """Turns instants into a tariff's local days, cells and billing periods."""

    def __init__(self, zone: ZoneInfo, rules: TariffRules) -> None:
        self.zone = zone
        self._rules = rules
        self._change_days = [to_day(change.start) for change in rules.change]
        self.cell_count = (len(rules.change) + 1) * 12 * CELLS_PER_MONTH
        self._holidays = cache(rules.holidays.in_year)
        self.first_cell = lru_cache(maxsize=1024)(self._first_cell)
        self._offsets_in = lru_cache(maxsize=1024)(self._find_offsets)
        self.period = lru_cache(maxsize=1024)(self._period)
        self._last_located = nan, (0, 0)

    def locate(self, time_s: float) -> tuple[int, int]:
        """The day and the cell of an instant."""
        located_s, place = self._last_located
        if time_s != located_s:  # a tick asks for the same instant several times
            whole_s = int(time_s)
            day, second = divmod(whole_s + self._offset_s(whole_s), DAY_S)
            place = day, self.first_cell(day) + second // 60
            self._last_located = time_s, place
        return place

    def locate_all(self, times_s: Ints) -> tuple[Ints, Ints]:
        """`locate` for a rising series of instants."""
        days, seconds = np.divmod(times_s + self._offsets_s(times_s), DAY_S)
        each_day = range(days.min(), days.max() + 1) if len(days) else range(0)
        first_cells = np.fromiter(map(self.first_cell, each_day), np.int64)
        return days, first_cells[days - each_day.start] + seconds // 60

    def floor_s(self, time_s: float, length_s: int) -> int:
        """The start of the clock interval that holds an instant. `length_s` divides an hour."""
        whole_s = int(time_s)
        return whole_s - (whole_s + self._offset_s(whole_s)) % length_s

    def floor_all_s(self, times_s: Ints, length_s: int) -> Ints:
        return times_s - (times_s + self._offsets_s(times_s)) % length_s

    def instant_s(self, day: int, clock: time = time()) -> int:
        return int(datetime.combine(to_date(day), clock, self.zone).timestamp())

    def month(self, day: int) -> int:
        """The month whose rules apply on a day."""
        by_bill = self._rules.months_follow == "bill"
        return to_date(self.period(day).end_day - 1 if by_bill else day).month

    def periods_between(self, earlier_day: int, later_day: int) -> int:
        """How many billing periods begin after one day, up to and including another."""
        earlier, later = (to_date(self.period(day).first_day) for day in (earlier_day, later_day))
        return 12 * (later.year - earlier.year) + later.month - earlier.month

    def era(self, day: int) -> int:
        return bisect(self._change_days, day)

    def month_cells(self, day: int) -> range:
        """The cells of a working day and a day off, under the rules that apply on a day."""
        first = (self.era(day) * 12 + self.month(day) - 1) * CELLS_PER_MONTH
        return range(first, first + CELLS_PER_MONTH)

    def _first_cell(self, day: int) -> int:
        local = to_date(day)
        day_off = local.weekday() > 4 or local in self._holidays(local.year)
        return self.month_cells(day).start + day_off * MINUTES_PER_DAY

    def _period(self, day: int) -> Period:
        local = to_date(day)
        months = local.year * 12 + local.month - 1
        months -= day < self._billing_day(months)
        return Period(self._billing_day(months), self._billing_day(months + 1))

    def _billing_day(self, months: int) -> int:
        year, month = months // 12, months % 12 + 1
        return to_day(date(year, month, min(self._rules.billing_day, monthrange(year, month)[1])))

    def _offset_s(self, time_s: int) -> int:
        change_s, before_s, after_s = self._offsets_in(time_s // _WEEK_S)
        return before_s if time_s < change_s else after_s

    def _offsets_s(self, times_s: Ints) -> Ints:
        if len(times_s) == 0:
            return times_s
        weeks = range(times_s[0] // _WEEK_S, times_s[-1] // _WEEK_S + 1)
        changes_s, before_s, after_s = zip(*map(self._offsets_in, weeks), strict=True)
        edges = np.searchsorted(times_s, changes_s)
        return np.repeat([before_s[0], *after_s], np.diff(edges, prepend=0, append=len(times_s)))

    def _find_offsets(self, week: int) -> tuple[int, int, int]:
        """The instant of a week's clock change, and the UTC offsets before and after it.

        No week has two changes.
        """

        def offset_s(time_s: int) -> int:
            offset = datetime.fromtimestamp(time_s, self.zone).utcoffset()
            return int(offset.total_seconds()) if offset else 0

        times_s = range(week * _WEEK_S, (week + 1) * _WEEK_S + 1)
        before_s, after_s = offset_s(times_s[0]), offset_s(times_s[-1])
        if before_s == after_s:
            return times_s[0], before_s, after_s
        change = bisect(times_s, False, key=lambda time_s: offset_s(time_s) == after_s)
        return times_s[change], before_s, after_s


def split_days(days: Ints, span_of: Callable[[int], Period]) -> list[tuple[Period, slice]]:
    """Each span of days that a sorted series of days touches, with its slice of the series."""
    return [
        (span, slice(*np.searchsorted(days, [span.first_day, span.end_day]).tolist()))
        for span in dict.fromkeys(map(span_of, np.unique(days).tolist()))
    ]


def minute_of_day(cells: Ints) -> Ints:
    return cells % MINUTES_PER_DAY


def is_day_off(cells: Ints) -> Flags:
    return cells // MINUTES_PER_DAY % 2 == 1
