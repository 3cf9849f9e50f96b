"""Read a column of timestamps. Each distinct date and time of day is parsed only once."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime
from math import nan
from zoneinfo import ZoneInfo

import numpy as np

from controller.arrays import Floats
from controller.recordings.hints import Dates
from controller.tariff.calendar import DAY_S, to_date, to_day

_MONTHS = "janfebmaraprmayjunjulaugsepoctnovdec"
_MONTH = "(?:" + "|".join(re.findall("...", _MONTHS)) + r")[a-z]*\.?"
_ORDINAL = r"\d{1,2}(?:st|nd|rd|th)?"
_STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(\d{1,4}[-/.] ?\d{1,2}[-/.] ?\d{1,4}|\d{4}年\d{1,2}月\d{1,2}日"
    r"|(?:19|20)\d\d[01]\d[0-3]\d(?=$|[t ]|\d{4}$|\d{6}$)"
    rf"|{_ORDINAL}[-. ]*{_MONTH}[-, ]*\d{{2,4}}|{_MONTH} {_ORDINAL},? \d{{4}})"
    r"(?:t|,? +at +|[, ]*)(.*)",
    re.IGNORECASE | re.DOTALL,
)
_CLOCK = re.compile(
    r"(?:(\d{1,2})(?:[:.h]?([0-5]\d)(?:[:.]?([0-5]\d(?:[.,]\d+)?))?)?\s*(?:([ap])\.?m\.?)?)?"
    r"\s*([a-z]{1,5})?\s*(?:([-+])(\d{1,2})(?::?([0-5]\d))?)?(?: [a-z]{3,5})?",
    re.IGNORECASE,
)
_ORDERS = {Dates.DAY_FIRST: (2, 1, 0), Dates.MONTH_FIRST: (2, 0, 1), None: (0, 1, 2)}
_FIRST_S, _LAST_S = (to_day(date(year, 1, 1)) * DAY_S for year in (1971, 2201))
_SPREADSHEET_EPOCH_DAYS = 25_569


class BadCell(ValueError):
    def __init__(self, place: int, cause: str) -> None:
        super().__init__(cause)
        self.place = place


@dataclass(frozen=True)
class Wall:
    """Times as a clock on the wall showed them."""

    clock_s: Floats  # since 1970-01-01 00:00 on that clock
    offset_s: Floats  # from UTC, or NaN where the stamp does not say
    order: Dates | None = None  # if it had to be inferred


def is_dated(cell: str) -> bool:
    return bool(_STAMP.match(cell))


def is_clock(cell: str) -> bool:
    return bool(re.match(r"\d{1,2}(:\d\d|\s*[ap]m)", cell, re.I) and _CLOCK.fullmatch(cell))


def is_serial(cell: str) -> bool:
    """Unix seconds or milliseconds, or a spreadsheet's count of days."""
    return bool(re.fullmatch(r"(\d{9,10}|\d{12,13}|[3-6]\d{4})([.,]\d+)?", cell))


def parse_stamps(
    stamps: Iterable[str], zone: ZoneInfo, told: Dates | None, usual: Dates | None
) -> Wall:
    """`told` is the owner's word on the order of day and month; `usual` is the format's."""
    dates: dict[str, int] = {}
    clocks: dict[str, int] = {}
    date_of: list[int] = []
    clock_of: list[int] = []
    today, day, cut = "", 0, 0
    for stamp in stamps:
        if not (cut and stamp.startswith(today)):  # most rows share the date of the one above
            if not (match := _STAMP.match(stamp)):
                raise BadCell(len(date_of), _unreadable(stamp))
            day, cut = dates.setdefault(match[1], len(dates)), match.start(2)
            # With nothing after it, 1/1/20 would pass for the start of 1/1/2025.
            today = stamp[:cut] if cut > match.end(1) else "\0"
        date_of.append(day)
        clock_of.append(clocks.setdefault(stamp[cut:], len(clocks)))
    try:
        days, order = _parse_dates(list(dates), told, usual)
    except BadCell as error:
        raise BadCell(date_of.index(error.place), str(error)) from None
    named, times = _zone_names(zone), np.empty((len(clocks), 2))
    for index, clock in enumerate(clocks):
        try:
            times[index] = _parse_clock(clock, named)
        except ValueError as error:
            raise BadCell(clock_of.index(index), str(error)) from None
    seconds, offset_s = times[clock_of].T
    return _in_range(Wall(np.array(days, float)[date_of] * DAY_S + seconds, offset_s, order))


def parse_serials(stamps: list[str]) -> Wall:
    for place, stamp in enumerate(stamps):
        if not is_serial(stamp):
            raise BadCell(place, _unreadable(stamp))
    counts = np.array([float(stamp.replace(",", ".")) for stamp in stamps])
    if counts[0] < 1e5:
        return _in_range(Wall(np.round((counts - _SPREADSHEET_EPOCH_DAYS) * DAY_S), counts * nan))
    return _in_range(Wall(counts / (1000 if counts[0] > 1e11 else 1), counts * 0))


def serial_date(cell: str) -> str:
    """A spreadsheet's count of whole days as a date. Anything else is left as it is."""
    whole = len(cell) == 5 and cell.isdecimal()
    return str(to_date(int(cell) - _SPREADSHEET_EPOCH_DAYS)) if whole else cell


def _in_range(wall: Wall) -> Wall:
    if (outside := (wall.clock_s < _FIRST_S) | (wall.clock_s >= _LAST_S)).any():
        raise BadCell(int(outside.argmax()), "the timestamp is outside the years 1971 to 2200")
    return wall


def _unreadable(stamp: str) -> str:
    return f"timestamp {stamp[:40]!r} is not a date and time, like 2025-03-01 14:30"


def _parse_dates(
    texts: list[str], told: Dates | None, usual: Dates | None
) -> tuple[list[int | None], Dates | None]:
    readings = {order: [_parse_date(text, order) for text in texts] for order in _ORDERS}
    orders: list[Dates | None] = [told] if told else [*Dates]
    fits = [order for order in orders if None not in readings[order]]
    if not fits:
        place = max(readings[order].index(None) for order in orders)
        how = f" with --dates {told}" if told else " in the order of the rows above"
        raise BadCell(place, f"{texts[place]!r} is not a date{how if place or told else ''}")
    if not told and None not in readings[None]:
        fits.append(None)  # a year of two digits may come first
    if all(readings[order] == readings[fits[0]] for order in fits):
        return readings[fits[0]], None
    # Days follow one another; the wrong order turns them into months or years.
    runs = {
        order: int((np.diff(np.unique(np.array(readings[order]))) == 1).sum()) for order in fits
    }
    running = [order for order in fits if runs[order] >= max(len(texts) // 2, 1)]
    fits = running if len(running) == 1 else [order for order in fits if order]
    if all(readings[order] == readings[fits[0]] for order in fits):
        proven = any(None in days for order, days in readings.items() if order)
        return readings[fits[0]], None if proven else fits[0]
    if usual := Dates.DAY_FIRST if "." in texts[0] else usual:
        return readings[usual], usual
    first, second = (readings[order] for order in Dates)
    place = next(i for i in range(len(texts)) if first[i] != second[i])
    raise BadCell(
        place,
        f"{texts[place]!r} could have its day or its month first; "
        "add --dates day-first or --dates month-first",
    )


def _parse_date(text: str, order: Dates | None) -> int | None:
    parts = re.findall(r"\d+", text)
    if name := re.search(_MONTH, text, re.IGNORECASE):
        parts = [parts[1], str(_MONTHS.index(name[0][:3].lower()) // 3 + 1), parts[0]]
    elif len(parts) == 1:
        parts = [text[:4], text[4:6], text[6:]]
    elif len(parts[0]) < 3:
        parts = [parts[place] for place in _ORDERS[order]]
    year, month, day = map(int, parts)
    try:
        return to_day(date(year + 2000 * (len(parts[0]) == 2), month, day))
    except ValueError:
        return None


def _zone_names(zone: ZoneInfo) -> dict[str, float]:
    """Only the site's own abbreviations are known: CST and IST each mean several zones."""
    seasons = (datetime(2025, month, 1, tzinfo=zone) for month in (1, 7))
    named = {moment.tzname(): moment.utcoffset() for moment in seasons}
    own = {str(name): shift.total_seconds() for name, shift in named.items() if shift is not None}
    return {**own, "Z": 0, "UTC": 0, "GMT": 0}


def _parse_clock(text: str, named: dict[str, float]) -> tuple[float, float]:
    """Seconds into the day, and the offset from UTC."""
    match = _CLOCK.fullmatch(text.strip())
    hour, minute, second, half, name, sign, hours, minutes = match.groups() if match else [""] * 8
    of_day = int(hour or 0) % 12 + 12 * (half.lower() == "p") if half else int(hour or 0)
    seconds = of_day * 3600 + int(minute or 0) * 60 + float((second or "0").replace(",", "."))
    if not match or seconds > DAY_S or (half and int(hour) > 12) or int(hours or 0) > 14:
        raise ValueError(f"{text[:40]!r} is not a time of day, like 14:30")
    if sign:
        return seconds, int(f"{sign}1") * (int(hours) * 3600 + int(minutes or 0) * 60)
    if name and name.upper() not in named:
        raise ValueError(f"the site's time zone has no {name!r}; check the time zone")
    return seconds, named[name.upper()] if name else nan
