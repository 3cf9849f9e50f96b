"""Reject a feed's implausible values, one local day at a time, and record why."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.arrays import Flags, Floats, Ints, filled
from controller.daemon.feeds.cache import CELL_S, CELLS_A_DAY
from controller.forecast.series import Series
from controller.tariff.calendar import Period, split_days
from controller.tariff.tariff import Tariff


@dataclass(frozen=True)
class OfferedDay:
    """One local day of a feed's list. Arrays are by five-minute cell, and NaN is unknown."""

    whole_list: Floats
    believed: Floats  # the values accepted before this day was offered, on the same cells
    cells: slice  # from the day's first offered cell to its last
    tomorrow: int  # the first cell of the day after the present one
    is_early: bool  # it was first sent before a day-ahead market could have published it

    @property
    def values(self) -> Floats:
        return self.whole_list[self.cells]

    def days_before(self, cell: int, count: int) -> Floats:
        """The accepted values of the 24-hour spans before a cell, one to a row, the latest last."""
        count = min(count, cell // CELLS_A_DAY)
        return self.believed[cell - count * CELLS_A_DAY : cell].reshape(count, CELLS_A_DAY)


class Finding(NamedTuple):
    """The values of a day that fail a check. `what` is worded to follow "sent"."""

    what: str
    failed: Flags


class RejectedDay(NamedTuple):
    """A finding and the span of its values, in Unix seconds."""

    what: str
    start_s: int
    end_s: int


class Screened(NamedTuple):
    """The outcome of screening, by cell."""

    accepted: Series
    withdrawn: Flags  # future values that were accepted earlier and are now rejected


class FeedScreen:
    """Screens one quantity's lists against its cached values. `check` yields a day's findings."""

    def __init__(self, check: Callable[[OfferedDay], Iterator[Finding]], tariff: Tariff) -> None:
        self._check, self._tariff = check, tariff
        # By day, so that they stay rejected after publication.
        self._rejected_early: dict[int, bytes] = {}
        self.rejections: tuple[RejectedDay, ...] = ()  # the rejections in the latest lists

    def screen(self, lists: Sequence[Series], known: Series, now_s: float) -> Screened:
        """All series share the same cells. Where lists overlap, the last accepted value wins."""
        believed, accepted = known.values.copy(), np.full(len(known.values), np.nan)
        times_s, (today, _) = known.times_s, self._tariff.calendar.locate(now_s)
        days, _ = self._tariff.calendar.locate_all(times_s)
        tomorrow, is_to_come = int(np.searchsorted(days, today + 1)), times_s + CELL_S > now_s
        published_s = self._tariff.published_until_s(now_s)
        self._rejected_early = {d: sent for d, sent in self._rejected_early.items() if d >= today}
        rejections: list[RejectedDay] = []
        # Twice, since tomorrow's list may come before today's, by which it is judged.
        for offered in [each.values for each in lists] * min(len(lists), 2):
            if offered is lists[0].values:
                rejections = []
            for day, cells in _by_day(offered, days):
                values = offered[cells]
                is_early = times_s[cells.start] >= published_s
                is_early |= self._rejected_early.get(day) == values.tobytes()
                failed = np.zeros(len(values), bool)
                for finding in self._check(
                    OfferedDay(
                        whole_list=offered,
                        believed=believed,
                        cells=cells,
                        tomorrow=tomorrow,
                        is_early=is_early,
                    )
                ):
                    if len(failed_s := times_s[cells][finding.failed & ~failed]):
                        rejections.append(
                            RejectedDay(finding.what, int(failed_s[0]), int(failed_s[-1]) + CELL_S)
                        )
                        failed |= finding.failed
                if is_early and failed.any():
                    self._rejected_early[day] = values.tobytes()
                false = failed & is_to_come[cells] & (believed[cells] == values)
                for each in (believed, accepted):
                    kept = np.where(false, np.nan, each[cells])
                    each[cells] = filled(np.where(failed, np.nan, values), kept)
        self.rejections = tuple(sorted(rejections, key=lambda rejection: rejection.start_s))
        withdrawn = np.isnan(believed) & ~np.isnan(known.values)
        return Screened(Series(known.start_s, CELL_S, accepted), withdrawn)


def _by_day(offered: Floats, days: Ints) -> Iterator[tuple[int, slice]]:
    given = np.flatnonzero(~np.isnan(offered))
    for span, rows in split_days(days[given], lambda day: Period(day, day + 1)):
        yield span.first_day, slice(int(given[rows][0]), int(given[rows][-1]) + 1)
