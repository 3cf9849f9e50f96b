"""Find the columns that hold a table's times, and join them into one timestamp for each row."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from controller.errors import InputError
from controller.recordings.bad_rows import row_error
from controller.recordings.cells.column_names import names_a_time, names_an_end, words
from controller.recordings.cells.timestamps import (
    date_part,
    is_clock,
    is_dated,
    is_serial,
    not_a_timestamp,
    seconds_of_day,
    serial_date,
    time_part,
)
from controller.recordings.tables.sheet import Sheet, each
from controller.tariff.calendar import DAY_S

_SPACED = re.compile(r" +(?:to|[-–]|bis|tot|till?|à) +|–", re.IGNORECASE)
_DASH = re.compile(r" *[-–] *(?=[^-–]*$)")
_ANY_DAY = "2000-01-01"
_DATE_IN_TEXT = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_. ]?([01]\d)[-_. ]?([0-3]\d)(?!\d)")
_INTERVAL_WORDS = {
    "hour",
    "hr",
    "he",
    "stunde",
    "uur",
    "heure",
    "time",
    "timme",
    "tunti",
    "hora",
    "ora",
}
_INTERVAL_WORDS |= {"interval", "period"}


@dataclass(frozen=True)
class TimeColumns:
    """The indices of a table's date and time columns. None is one that it lacks."""

    places: frozenset[int]  # every column of times, used or not
    date: int | None
    clock: int | None = None
    number: int | None = None  # the hour or interval of the day, counted from 0 or 1
    end_date: int | None = None
    end_clock: int | None = None
    range_mark: re.Pattern[str] | None = None  # between a start and an end in one cell
    serial: bool = False
    day: str = ""  # where only the file's name or title has the date

    @property
    def start(self) -> list[int]:
        return [place for place in (self.date, self.clock, self.number) if place is not None]

    def starts(self, sheet: Sheet) -> Iterator[str]:
        last = self._side(sheet, 0)
        if self.date is None:
            return (f"{self.day} {clock or '?'}" for clock in last)
        return last if self.clock is None else self._joined(sheet, self.date, last)

    def ends(self, sheet: Sheet) -> Iterator[str] | None:
        """Each row's end, if the table gives one. An end with no date gets a placeholder."""
        if self.range_mark:
            return (s if is_dated(s) else f"{_ANY_DAY} {s}" for s in self._side(sheet, -1))
        if self.end_clock is None:
            return None if self.end_date is None else each(sheet.cells[self.end_date])
        clocks = each(sheet.cells[self.end_clock])
        if self.end_date is None:
            return (f"{_ANY_DAY} {clock or '?'}" for clock in clocks)
        return self._joined(sheet, self.end_date, clocks)

    def _side(self, sheet: Sheet, side: int) -> Iterator[str]:
        cells = each(sheet.cells[self.start[0] if self.clock is None else self.clock])
        mark = self.range_mark
        return (mark.split(cell)[side] for cell in cells) if mark else cells

    def _joined(self, sheet: Sheet, date: int, clocks: Iterator[str]) -> Iterator[str]:
        above = day = ""
        for cell, clock in zip(each(sheet.cells[date]), clocks, strict=True):
            if cell and cell != above:  # some tables give the date only on a day's first row
                above, day = cell, date_part(serial_date(cell) if self.serial else cell)
            yield f"{day} {clock or '?'}"


def find_time_columns(sheet: Sheet, title: str) -> TimeColumns:
    """`title` is the text above the table."""
    names = sheet.names
    samples = [sheet.sample(place) for place in range(len(names))]
    named = [place for place, name in enumerate(names) if names_a_time(name)]
    order = named + [place for place in range(len(names)) if place not in named]

    def matching(test: Callable[[str], object], places: list[int]) -> list[int]:
        digits = {i: [cell for cell in samples[i] if re.search(r"\d", cell)] for i in places}
        return [i for i, c in digits.items() if c and sum(map(bool, map(test, c))) >= len(c) / 2]

    def variety(place: int) -> int:
        return len(set(samples[place]))

    dated = matching(is_dated, order)
    dates = dated or matching(is_serial, named)
    clocks = [i for i in matching(is_clock, order) if i not in dated]
    clocks = clocks or matching(re.compile(r"[012]?\d\.[0-5]\d").fullmatch, named)
    places = frozenset({*dates, *clocks})
    ending = {place for place in places if names_an_end(names[place])}
    clocks.sort(key=lambda place: (variety(place) < 2, place in ending))
    if not dates:
        if not clocks:
            cell = next(iter(samples[order[0]]), "")
            raise row_error(sheet.path, sheet.rows[0], not_a_timestamp(cell))
        end = next((i for i in clocks[1:] if i in ending), None)
        mark = _range_mark(samples[clocks[0]])
        day = _day(sheet, title)
        return TimeColumns(places, None, clocks[0], end_clock=end, range_mark=mark, day=day)
    date = next((place for place in dates if place not in ending), dates[0])
    if not (clocks and _only_days(samples[date])):
        # Of several timestamps, one that hardly varies is that of a revision or of the download.
        timed = [place for place in dates if not _only_days(samples[place])] or dates
        varied = [place for place in timed if variety(place) >= 0.4 * max(map(variety, timed))]
        date, clocks = next((place for place in varied if place not in ending), varied[0]), []
    if not clocks and _only_days(samples[date]):
        counting = [i for i in named if _INTERVAL_WORDS.intersection(words(names[i]))]
        if numbers := matching(re.compile(r"\d{1,3}").fullmatch, counting):
            number = max(numbers, key=variety)
            return TimeColumns(places | {number}, date, number=number, serial=not dated)
    clock = next(iter(clocks), None)
    last = date if clock is None else clock
    ends = set() if last in ending else ending
    end_clock = next((place for place in clocks if place in ends), None)
    end_dates = [
        i for i in dates if i in ends and (end_clock is not None or not _only_days(samples[i]))
    ]
    return TimeColumns(
        places,
        date,
        clock,
        end_date=next(iter(end_dates), None),
        end_clock=end_clock,
        range_mark=_range_mark(samples[last]),
        serial=not dated,
    )


def _only_days(sample: list[str]) -> bool:
    clocks = {time_part(cell) for cell in sample if is_dated(cell)}
    whole = all(cell.isdecimal() and len(cell) == 5 for cell in sample if is_serial(cell))
    return all(not clock or seconds_of_day(clock) == 0 for clock in clocks) if clocks else whole


def _range_mark(sample: list[str]) -> re.Pattern[str] | None:
    """The separator in ranges like 10:00-11:00, if most cells are ranges and not UTC offsets."""
    sample = [cell for cell in sample if is_dated(cell) or is_clock(cell)]
    for mark in (_SPACED, _DASH):
        pairs = [pair for cell in sample if len(pair := mark.split(cell)) == 2]
        lengths_s = [seconds_of_day(time_part(b)) - seconds_of_day(time_part(a)) for a, b in pairs]
        short = sum(0 < length_s % DAY_S <= 3600 for length_s in lengths_s)
        both_dated = sum(is_dated(start) and is_dated(end) for start, end in pairs)
        if max(short, both_dated) > 0.8 * len(sample):
            return mark
    return None


def _day(sheet: Sheet, title: str) -> str:
    if match := _DATE_IN_TEXT.search(sheet.path.name) or _DATE_IN_TEXT.search(title):
        return "-".join(match.groups())
    raise InputError(
        f"{sheet.path}: its rows have times of day but no date; put the date in the file's name, "
        f"like {sheet.path.stem}-2025-03-01{sheet.path.suffix}"
    )
