"""The formats of dates and times of day. Each distinct date and time is parsed only once."""

import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, tzinfo
from itertools import count
from math import nan

import numpy as np

from controller.arrays import Floats
from controller.recordings.hints import DateOrder
from controller.tariff.calendar import DAY_S, to_date, to_day

# How the names begin in English, German, Dutch, French and the Nordic languages.
_MONTHS = (
    *("jan|tammi", "f[eé][bv]|helmi", "m[aä]r(?!ras)|m[aä]är|mae|mrt|mrz|maa", "a[pv]r|huhti"),
    *("ma[yij]|mei|touko", "jun|juin|kesä", "jul|juil|heinä", "aug|ao[uû]|elok"),
    *("sep|syys", "o[ck]t|loka", "nov|marras", "d[eé][czs]|joulu"),
)
_MONTH = rf"(?:{'|'.join(_MONTHS)})[^\W\d]*\.?"
_WEEKDAY = (
    r"(?:mo|tu|we|th|fr|sa|su|di|mi|do|so|ma|wo|vr|za|zo|lu|me|je|ve|ti|on|to|l[øöa]|s[øö]|må|ke|pe)"
    r"(?:[a-zäåøö]{1,2}|[a-zäåøö]*(?:day|tag|dag|di|woch|anche|tai|viikko))?\.?"
)
_ORDINAL = r"\d{1,2}(?:st|nd|rd|th|er)?"
_DATE = (
    r"\d{4}[-/.] ?\d{1,2}[-/.] ?\d{1,2}|\d{1,2}[-/.] ?\d{1,2}[-/.] ?\d{2,4}"
    r"|\d{4}年\d{1,2}月\d{1,2}日|(?:19|20)\d\d[01]\d[0-3]\d(?=$|[t ]|\d{4}$|\d{6}$)"
    rf"|{_ORDINAL}[-./ ]*{_MONTH}[-,/ ]*\d{{2,4}}|\d{{4}}[-/ ]{_MONTH}[-/ ]\d{{1,2}}"
    rf"|{_MONTH} {_ORDINAL},? \d{{4}}"
)
_TIMESTAMP = re.compile(
    rf"(?:{_WEEKDAY},? +)??({_DATE})(?:t|,? +(?:at|um|om|à|kl\.?|klo|-) +|[,:_ ]*)(.*)",
    re.IGNORECASE | re.DOTALL,
)
_CLOCK = re.compile(
    r"(?:(\d{1,2})(?:(?:[:.h]?(?=\d\d)|:)([0-5]?\d)(?:[:.]?([0-5]\d(?:[.,]\d+)?|(?<=:)\d))?)?"
    r"\s*(?:([ap])\.? ?m\.?)?)?"
    r"\s*([a-z]{1,5})?\s*(?:([-+])(\d{1,2})(?::?([0-5]\d))?)?(?: [a-z]{3,5})?",
    re.IGNORECASE,
)
# Words beside a time that do not move it. 2A:00 and 2B:00 are the two passes of a repeated hour.
_IGNORED_WORDS = re.compile(
    rf"^{_WEEKDAY},? +|\(.*\)|\[.*\]| (uhr|uur|h|dst)$|(?<=\d)[ab](?=:)", re.IGNORECASE
)
_SERIAL = re.compile(r"(\d{9,10}|\d{12,13}|[3-6]\d{4})([.,]\d+)?")
_ORDERS = {DateOrder.DAY_FIRST: (2, 1, 0), DateOrder.MONTH_FIRST: (2, 0, 1), None: (0, 1, 2)}
_FIRST_S, _LAST_S = (to_day(date(year, 1, 1)) * DAY_S for year in (1971, 2201))
_SPREADSHEET_EPOCH_DAYS = 25_569


@dataclass(frozen=True)
class DateOrderGuess:
    """How day and month were told apart, in dates that have both as numbers."""

    used: DateOrder | None = None
    proven: bool = False  # no other order gives dates
    ambiguity: str | None = None  # a date that could be either


@dataclass(frozen=True)
class WallTimes:
    """Timestamps as written, in seconds, before any time zone is applied."""

    clock_s: Floats  # since 1970-01-01 00:00 on that clock, or NaN for a cell that is no time
    offset_s: Floats  # from UTC, or NaN where the timestamp does not say
    order: DateOrderGuess = DateOrderGuess()


def is_dated(cell: str) -> bool:
    return bool(_TIMESTAMP.match(cell))


def time_part(cell: str) -> str:
    return match[2] if (match := _TIMESTAMP.match(cell)) else cell


def date_part(cell: str) -> str:
    return match[1] if (match := _TIMESTAMP.match(cell)) else cell


def is_clock(cell: str) -> bool:
    """Whether a cell is a time of day, or a range that starts with one."""
    return bool(re.match(r"\d{1,2}([ab]?:\d|h\d\d|\s*[ap]\.? ?m\b|\s*[-–]\s*\d\d$)", cell, re.I))


def is_serial(cell: str) -> bool:
    """Whether a cell is Unix seconds or milliseconds, or a spreadsheet's count of days."""
    return bool(_SERIAL.fullmatch(cell))


def seconds_of_day(clock: str) -> float:
    """Seconds since midnight, or NaN if the text is no time of day."""
    try:
        return _parse_clock(clock, {})[0] if clock else nan
    except ValueError:
        return nan


def parse_timestamps(
    timestamps: Iterable[str], zone: tzinfo, given: DateOrder | None, default: DateOrder | None
) -> WallTimes:
    """`given` is the date order from --dates, and `default` that of the vendor's layout."""
    dates, clocks = _interning(), _interning()
    clock_of: list[int] = []
    runs: list[tuple[int, int]] = []  # of rows that share a date: the first row, and that date
    today, cut = "\0", 0
    for timestamp in timestamps:
        if not timestamp.startswith(today):
            match = _TIMESTAMP.match(timestamp)
            runs.append((len(clock_of), dates[match[1]] if match else -1))
            cut = match.start(2) if match else len(timestamp)
            # With nothing after it, 1/1/20 would pass for the start of 1/1/2025.
            today = timestamp[:cut] if match and cut > match.end(1) else "\0"
        clock_of.append(clocks[timestamp[cut:]])
    firsts, date_of = np.array(runs, int).reshape(-1, 2).T
    days, order = _parse_dates(list(dates), given, default)
    named, times = _zone_names(zone), np.full((len(clocks), 2), nan)
    for index, clock in enumerate(clocks):
        with suppress(ValueError):
            times[index] = _parse_clock(clock, named)
    seconds, offset_s = times.T.take(clock_of, axis=1)
    day = np.array([*days, None], float)[date_of].repeat(np.diff(firsts, append=len(clock_of)))
    return WallTimes(_in_range(day * DAY_S + seconds), offset_s, order)


def parse_serials(timestamps: Iterable[str]) -> WallTimes:
    counts = np.array([float(s.replace(",", ".")) if is_serial(s) else nan for s in timestamps])
    median = np.nanmedian(counts)
    if median < 1e5:
        clock_s = np.round((counts - _SPREADSHEET_EPOCH_DAYS) * DAY_S)
        return WallTimes(_in_range(clock_s), offset_s=counts * nan)
    return WallTimes(_in_range(counts / (1000 if median > 1e11 else 1)), offset_s=counts * 0)


def serial_date(cell: str) -> str:
    """A spreadsheet's count of whole days as a date. Anything else is left as it is."""
    whole = len(cell) == 5 and cell.isdecimal()
    return str(to_date(int(cell) - _SPREADSHEET_EPOCH_DAYS)) if whole else cell


def why_invalid(timestamp: str, zone: tzinfo, given: DateOrder | None) -> str:
    """The cause, for a timestamp that was parsed as NaN."""
    if not (match := _TIMESTAMP.match(timestamp)):
        return not_a_timestamp(timestamp)
    try:
        _parse_clock(match[2], _zone_names(zone))
    except ValueError as error:
        return str(error)
    days = [day for order in _ORDERS if (day := _parse_date(match[1], order)) is not None]
    if days and not any(_FIRST_S <= day * DAY_S < _LAST_S for day in days):
        return "the timestamp is outside the years 1971 to 2200"
    how = f" with --dates {given}" if given else " in the order of the other rows"
    return f"{match[1]!r} is not a date{how if days else ''}"


def not_a_timestamp(cell: str) -> str:
    return f"timestamp {cell[:40]!r} is not a date and time, like 2025-03-01 14:30"


def _interning() -> defaultdict[str, int]:
    """A mapping that gives each text the next integer when it is first looked up."""
    return defaultdict(count().__next__)


def _in_range(clock_s: Floats) -> Floats:
    return np.where((clock_s >= _FIRST_S) & (clock_s < _LAST_S), clock_s, nan)


def _parse_dates(
    texts: list[str], given: DateOrder | None, default: DateOrder | None
) -> tuple[list[int | None], DateOrderGuess]:
    days = {order: [_parse_date(text, order) for text in texts] for order in _ORDERS}
    if given:
        return days[given], DateOrderGuess(given, proven=True)
    fewest = min(days[order].count(None) for order in DateOrder)
    fits = [order for order in _ORDERS if days[order].count(None) <= fewest]
    proven = len({*fits} - {None}) == 1
    if any(days[order] != days[fits[0]] for order in fits):
        # Days follow one another; the wrong order turns them into months or years.
        running = [o for o in fits if _days_in_a_row(days[o]) >= max(len(texts) // 2, 1)]
        fits = running if len(running) == 1 else [order for order in fits if order]
    if all(days[order] == days[fits[0]] for order in fits):
        matters = days[DateOrder.DAY_FIRST] != days[DateOrder.MONTH_FIRST]
        return days[fits[0]], DateOrderGuess(fits[0] if matters else None, proven)
    if default := DateOrder.DAY_FIRST if "." in texts[0] else default:
        return days[default], DateOrderGuess(default)
    first, second = (days[order] for order in DateOrder)
    ambiguous = next(text for i, text in enumerate(texts) if first[i] != second[i])
    return first, DateOrderGuess(ambiguity=ambiguous)


def _days_in_a_row(days: list[int | None]) -> int:
    return int((np.diff(np.unique(np.array(days, float))) == 1).sum())


def _parse_date(text: str, order: DateOrder | None) -> int | None:
    parts = re.findall(r"\d+", text)
    if any(map(str.isalpha, text)) and (name := re.search(_MONTH, text, re.IGNORECASE)):
        month = next(n for n, form in enumerate(_MONTHS, 1) if re.match(form, name[0], re.I))
        parts = [parts[1], str(month), parts[0]]
        parts = parts[::-1] if len(parts[2]) == 4 else parts
    elif len(parts) == 1:
        parts = [text[:4], text[4:6], text[6:]]
    elif len(parts[0]) < 3:
        parts = [parts[place] for place in _ORDERS[order]]
    year, month, day = map(int, parts)
    try:
        return to_day(date(year + 2000 * (len(parts[0]) == 2), month, day))
    except ValueError:
        return None


def _zone_names(zone: tzinfo) -> dict[str, float]:
    """UTC offsets by abbreviation. Only the site's are known, as CST and IST are ambiguous."""
    seasons = (datetime(2025, month, 1, tzinfo=zone) for month in (1, 7))
    named = {moment.tzname(): moment.utcoffset() for moment in seasons}
    own = {str(name): shift.total_seconds() for name, shift in named.items() if shift is not None}
    return {**own, "Z": 0, "UTC": 0, "GMT": 0}


def _parse_clock(text: str, named: dict[str, float]) -> tuple[float, float]:
    """Seconds into the day, and the offset from UTC."""
    match = _CLOCK.fullmatch(_IGNORED_WORDS.sub("", text).strip())
    hour, minute, second, half, name, sign, hours, minutes = match.groups() if match else [""] * 8
    of_day = int(hour or 0) % 12 + 12 * (half.lower() == "p") if half else int(hour or 0)
    seconds = of_day * 3600 + int(minute or 0) * 60 + float((second or "0").replace(",", "."))
    if not match or seconds > DAY_S or (half and int(hour or 0) > 12) or int(hours or 0) > 14:
        raise ValueError(f"{text[:40]!r} is not a time of day, like 14:30")
    if sign:
        return seconds, int(f"{sign}1") * (int(hours) * 3600 + int(minutes or 0) * 60)
    if name and name.upper() not in named:
        raise ValueError(f"the site's time zone has no {name!r}; check the time zone")
    return seconds, named[name.upper()] if name else nan
