"""Find a table's time columns, and the instant and length of each row."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from controller.arrays import Floats, Ints
from controller.recordings.columns import CLOCK_HINT, fault
from controller.recordings.hints import Dates, Hints, Stamps
from controller.recordings.local import instants_s, passes
from controller.recordings.names import words
from controller.recordings.sheet import Cells, Sheet, names_a_time
from controller.recordings.stamps import (
    BadCell,
    Wall,
    is_clock,
    is_dated,
    is_serial,
    parse_serials,
    parse_stamps,
    serial_date,
)
from controller.tariff.calendar import DAY_S

_END = {"end", "ending", "endtime", "enddate", "until", "to", "stop", "tot", "bis", "ende"}
_RANGE = re.compile(" to | [-–] ", re.IGNORECASE)


class Timing:
    def __init__(
        self, sheet: Sheet, first: list[str], zone: ZoneInfo, hints: Hints, usual: Dates | None
    ) -> None:
        """`first` is the first row of data."""
        self._sheet, self._zone, self._told, self._usual = sheet, zone, hints.dates, usual
        named = [i for i, name in enumerate(sheet.names) if names_a_time(name)]
        places = named + [i for i in range(len(first)) if i not in named]
        dates = [i for i in places if is_dated(first[i])]
        self._serial = not dates
        dates = dates or [i for i in named if is_serial(first[i])]
        clocks = [i for i in places if is_clock(first[i])]
        self.places = {*dates, *clocks}
        ending = {i for i in self.places if _END & set(words(sheet.names[i]))}
        self.date = next((i for i in dates if i not in ending), dates[0])
        if ":" in first[self.date] and not re.search(r"\b0?0:00(:00)?$", first[self.date]):
            clocks = []
        starts = [i for i in clocks if i not in ending][:1]
        ends = [i for i in clocks if i in ending][:1]
        self._start = [self.date, *(starts or ends)]
        self._end: list[int] = []
        if self._start[-1] not in ending and (ends or ending & set(dates)):
            self._end = [next((i for i in dates if i in ending), self.date), *ends]
        self._ranged = len(_RANGE.split(first[self._start[-1]])) == 2 and is_dated(
            _RANGE.split(first[self._start[-1]])[1]
        )
        told_end = hints.stamps is Stamps.END if hints.stamps else self._start[-1] in ending
        self.stamps_end = told_end and not (self._end or self._ranged)
        self.last_place = max(*self._start, *self._end, 0)
        self.notes: list[str] = []

    def of(self, rows: Ints, values: Floats) -> tuple[Floats, Floats | None]:
        """The instants of some rows, and their lengths if the table gives them."""
        try:
            times_s = self._instants_s(rows, values)
        except BadCell as error:
            raise fault(self._sheet.path, self._sheet.rows[rows[error.place]], str(error)) from None
        if self._ends_s is None:
            return times_s, None
        both_s = self._ends_s[:, rows] - times_s
        lengths_s = np.where(both_s.min(axis=0) > 0, both_s.min(axis=0), both_s.max(axis=0))
        if self._end[:1] == [self.date]:
            lengths_s = np.where(lengths_s <= 0, lengths_s + DAY_S, lengths_s)
        # An end like 00:14 or 00:14:59 includes that minute or second.
        lengths_s += np.select([lengths_s % 60 == 59, lengths_s % 300 == 240], [1, 60])
        # At a change of the clock, an end may be written on either side of it.
        usual_s = np.median(np.nan_to_num(lengths_s))
        lengths_s[lengths_s == usual_s + 3600] = usual_s
        if (backwards := lengths_s <= 0).any():
            row = self._sheet.rows[rows[backwards.argmax()]]
            raise fault(
                self._sheet.path, row, f"the interval does not end after it starts{CLOCK_HINT}"
            )
        return times_s, lengths_s

    def _instants_s(self, rows: Ints, values: Floats) -> Floats:
        both_s = self._starts_s[:, rows]
        if self.stamps_end and (both_s[0] != both_s[1]).any():
            # An interval that ends as the clock changes may be stamped by the old clock.
            earlier = replace(self._wall, clock_s=self._wall.clock_s - 1)
            old_s = passes(earlier, self._zone)[:, rows] + 1
            both_s = min(both_s, old_s, key=_misfits)
        return instants_s(both_s, values, self._zone)

    @cached_property
    def _wall(self) -> Wall:
        wall = self._parse(self._start, 0)
        if wall.order:
            self.notes.append(f"Dates are read {wall.order}; --dates says otherwise.")
        return wall

    @cached_property
    def _starts_s(self) -> Floats:
        return passes(self._wall, self._zone)

    @cached_property
    def _ends_s(self) -> Floats | None:
        if not (self._end or self._ranged):
            return None
        self._told = self._told or self._wall.order
        return passes(self._parse(self._end or self._start, -1), self._zone)

    def _parse(self, places: list[int], side: int) -> Wall:
        sheet = self._sheet
        stamps = _each(sheet.cells[places[0]])
        if len(places) > 1:
            stamps = map(serial_date, stamps) if self._serial else stamps
            pairs = zip(stamps, _each(sheet.cells[places[1]]), strict=True)
            stamps = (f"{_date_part(day)} {clock or '?'}" for day, clock in pairs)
        if self._ranged:
            stamps = (_RANGE.split(stamp)[side] for stamp in stamps)
        try:
            if self._serial and len(places) == 1:
                return parse_serials(list(stamps))
            wall = parse_stamps(stamps, self._zone, self._told, self._usual)
        except BadCell as error:
            raise fault(sheet.path, sheet.rows[error.place], str(error)) from None
        in_utc = any({"utc", "gmt"} & set(words(sheet.names[place])) for place in places)
        return replace(wall, offset_s=np.nan_to_num(wall.offset_s)) if in_utc else wall


def _date_part(day: str) -> str:
    return re.sub(r"[T ]0?0:00(:00)?$", "", day) if ":" in day else day


def _each(cells: Cells) -> Iterator[str]:
    for first in range(0, len(cells), 1 << 16):
        yield from cells[first : first + (1 << 16)].tolist()


def _misfits(both_s: Floats) -> int:
    """Times that the clock skipped, or that the file shows more often than the clock did."""
    once_s = both_s[0, both_s[0] == both_s[1]]
    return int((both_s[0] > both_s[1]).sum()) + len(once_s) - len(np.unique(once_s))
