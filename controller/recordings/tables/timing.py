"""The instant and the length of each row of a table."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cached_property
from pathlib import Path
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from controller.arrays import Flags, Floats, Ints
from controller.errors import InputError
from controller.recordings.cells.clock import instants_s, passes, utc_offset_s
from controller.recordings.cells.names import is_plain, names_a_start, names_an_end
from controller.recordings.cells.numbers import parse_numbers
from controller.recordings.cells.stamps import Wall, parse_serials, parse_stamps
from controller.recordings.columns import excuse
from controller.recordings.hints import Answer, Clock, Dates, Hints, Stamps, UnclearError
from controller.recordings.layouts import Layout
from controller.recordings.tables.sheet import Sheet
from controller.recordings.tables.time_columns import TimeColumns
from controller.tariff.calendar import DAY_S

_CLOCKS = {
    Clock.STANDARD: "Winter time all year",
    Clock.UTC: "UTC",
    Clock.LOCAL: "Local time, and those rows are padding",
}


def clock_of(heading: str, zone: ZoneInfo, told: Clock | None) -> tzinfo:
    """The clock of stamps that have no offset: by the owner, the column's name, or the site."""
    if told is Clock.STANDARD:
        seasons = (datetime(2025, month, 1, tzinfo=zone) for month in (1, 7))
        return timezone(min(moment.utcoffset() or timedelta() for moment in seasons))
    if told:
        return UTC if told is Clock.UTC else zone
    if named := re.search(r"[A-Z][a-z]+(/[A-Z][A-Za-z_]+){1,2}", heading):
        with suppress(ZoneInfoNotFoundError, ValueError, OSError):  # like Date/Time
            return ZoneInfo(named[0])
    if "CET/CEST" in heading.upper():
        return ZoneInfo("Europe/Berlin")
    utc = r"(?i)(?<![a-z])(?:utc|gmt)(?![a-z]|/bst) ?(?:([-+])(1[0-4]|0?\d):?([0-5]\d)?)?"
    if named := re.search(utc, heading):
        shift = timedelta(hours=int(named[2] or 0), minutes=int(named[3] or 0))
        return timezone(-shift if named[1] == "-" else shift)
    return zone


def read_starts(
    sheet: Sheet, found: TimeColumns, zone: tzinfo, told: Dates | None, usual: Dates | None
) -> Wall:
    """Each row's stamp, or NaN for a row that has none."""
    if found.serial and found.clock is None:
        wall = parse_serials(found.starts(sheet))
    else:
        wall = parse_stamps(found.starts(sheet), zone, told, usual)
    if found.number is not None:
        return _counted(wall, parse_numbers(sheet.cells[found.number], None).values, zone)
    return wall


def _counted(days: Wall, numbers: Floats, zone: tzinfo) -> Wall:
    """From each row's day, and its number in that day."""
    numbers = np.where((numbers >= 0) & (numbers <= 300) & ~np.isnan(days.clock_s), numbers, np.nan)
    if np.isnan(numbers).all():
        return replace(days, clock_s=numbers)
    index = numbers - (np.nanmin(numbers) > 0)
    per_day = next((n for n in (24, 48, 96) if np.nanmax(index) < n * 25 / 24), 288)
    midnights_s, day_of = np.unique(np.nan_to_num(days.clock_s), return_inverse=True)
    counts = np.zeros(len(midnights_s))
    np.fmax.at(counts, day_of, index + 1)
    offsets_s = midnights_s - passes(Wall(midnights_s, midnights_s * np.nan), zone)[0]
    # A day that counts to 23 or 25 counts hours since midnight, whatever the clock does.
    offset_s = np.where(counts == per_day, np.nan, offsets_s)[day_of]
    return Wall(days.clock_s + index * DAY_S / per_day, offset_s, days.order)


@dataclass(frozen=True)
class Timing:
    path: Path
    rows: Ints
    wall: Wall
    zone: tzinfo
    lengths_s: Floats | None
    stamps_end: bool
    told_local: bool
    notes: tuple[str, ...]
    doubt: InputError | None  # raised once a column is read, so that other faults come first

    @classmethod
    def of(
        cls,
        sheet: Sheet,
        found: TimeColumns,
        wall: Wall,
        zone: tzinfo,
        layout: Layout,
        hints: Hints,
    ) -> "Timing":
        """Every row of `sheet` has a time in `wall`."""
        wall = replace(wall, clock_s=_past_midnight(wall.clock_s, dated=found.date is not None))
        lengths_s, notes, doubt = None, [], None
        if (ends := found.ends(sheet)) is not None:
            serial = found.serial and found.end_clock is None
            end = parse_serials(ends) if serial else parse_stamps(ends, zone, wall.order.used, None)
            wall, lengths_s = _spans(wall, end, zone)
        name = sheet.names[found.start[-1]]
        stamps = hints.stamps or (Stamps.END if names_an_end(name) else layout.stamps)
        if lengths_s is not None or found.number is not None:
            stamps = Stamps.START
        told = stamps or names_a_start(name) or any(map(is_plain, sheet.names))
        if not told and _begins_a_step_late(wall):
            stamps, doubt = _stamps_shown(sheet, found, wall, zone)
            notes.append(f"Each time is read as the {stamps} of its row; --stamps says otherwise.")
        if wall.order.used and not wall.order.proven:
            notes.append(f"Dates are read {wall.order.used}; --dates says otherwise.")
        if text := wall.order.doubt:
            row = sheet.rows[
                np.strings.find(sheet.cells[found.start[0]], text).clip(max=0).argmax()
            ]
            doubt = UnclearError(
                f"{sheet.path}: row {row}: {text!r} could have its day or its month first",
                f"Which comes first in {text}?",
                (Answer(f"The {order.partition('-')[0]}", Hints(dates=order)) for order in Dates),
            )
        ending, local = stamps is Stamps.END, hints.clock is Clock.LOCAL
        return cls(
            sheet.path, sheet.rows, wall, zone, lengths_s, ending, local, tuple(notes), doubt
        )

    def instants(self, places: Ints | slice, values: Floats) -> tuple[Floats, list[str]]:
        """The instants of one column's readings, and notes on the changes of the clock."""
        if self.doubt:
            raise self.doubt
        both_s = self._passes_s[:, places]
        if not (both_s[0] != both_s[1]).any():
            return both_s[0], []
        if self.stamps_end:
            # An interval that ends as the clock changes may be stamped by the old clock.
            earlier = replace(self.wall, clock_s=self.wall.clock_s - 1)
            both_s = min(both_s, passes(earlier, self.zone)[:, places] + 1, key=_misfits)
        times_s, repeated = instants_s(both_s, values), both_s[0] < both_s[1]
        twice = bool((times_s == both_s[1])[repeated].any())
        notes = []
        if repeated.any() and not twice and not self.told_local:
            notes.append(
                "The hour that the clock repeats is listed once. If the file's clock never "
                "changes, add --clock standard or --clock utc."
            )
        if (stray := np.isnan(times_s) & (np.nan_to_num(values) != 0)).any():
            notes.append(self._excuse_skipped(self.rows[places], both_s[0], stray, twice))
        return times_s, notes

    def _excuse_skipped(self, rows: Ints, times_s: Floats, stray: Flags, twice: bool) -> str:
        row, cause = rows[stray.argmax()], f"the clock skipped this time in {self.zone}"
        gaps_s = np.diff(np.unique(times_s))
        whole_hour = len(gaps_s) and stray.sum() * np.median(gaps_s) >= 1800
        if self.told_local or twice:
            return f"In {self.path.name}, rows in the hour that the clock skipped are left out."
        if not whole_hour:
            return excuse(self.path, row, cause, int(stray.sum()), len(rows))
        raise UnclearError(
            f"{self.path}: row {row}: {cause}, so the file may keep another clock",
            f"Which clock does {self.path.name} keep?",
            (Answer(label, Hints(clock=clock)) for clock, label in _CLOCKS.items()),
        )

    @cached_property
    def _passes_s(self) -> Floats:
        return passes(self.wall, self.zone)


def _past_midnight(clock_s: Floats, *, dated: bool) -> Floats:
    """Move on a day the times that follow 23:00 under the same date, like a day's last 00:00."""
    falls = np.diff(clock_s, prepend=clock_s[0]) <= -23 * 3600
    if not dated:
        return clock_s + DAY_S * falls.cumsum()
    distinct_s = clock_s[np.diff(clock_s, prepend=np.nan) != 0]
    midnights = np.flatnonzero(distinct_s % DAY_S == 0)
    for side in (-1, 1):  # the file may have the newest row first
        later_s = np.append(distinct_s, np.nan)[midnights + side] - distinct_s[midnights]
        if len(midnights) and ((later_s >= 23 * 3600) & (later_s < DAY_S)).mean() > 0.9:
            return clock_s + DAY_S * (clock_s % DAY_S == 0)
    return clock_s


def _spans(start: Wall, end: Wall, zone: tzinfo) -> tuple[Wall, Floats]:
    """The starts, and the length of each row."""
    lengths_s = end.clock_s - start.clock_s - np.nan_to_num(end.offset_s - start.offset_s)
    # An end may lack a date, or keep the date of its start past midnight.
    lengths_s = np.where(lengths_s < -3600, (lengths_s + 3600) % DAY_S - 3600, lengths_s)
    # An end like 00:14 or 00:14:59 includes that minute or second.
    lengths_s += np.select([lengths_s % 60 == 59, lengths_s % 300 == 240], [1, 60])
    usual_s = float(np.median(np.nan_to_num(lengths_s))) or DAY_S
    # At a change of the clock, the two may be written on different sides of it.
    back = np.flatnonzero(lengths_s == usual_s - 3600)
    earlier = Wall(start.clock_s[back] - 3600, start.offset_s[back])
    first_s, last_s = passes(earlier, zone)
    clock_s = start.clock_s.copy()
    clock_s[back[first_s < last_s]] -= 3600
    sound = (lengths_s > 0) & (lengths_s != usual_s + 3600)
    return replace(start, clock_s=clock_s), np.where(sound, lengths_s, abs(usual_s))


def _begins_a_step_late(wall: Wall) -> bool:
    """Whether its times begin at the likes of 00:15, and do not end at 23:45."""
    clock_s = np.unique(wall.clock_s)
    step_s = clock_s[0] % DAY_S
    late = len(clock_s) >= 23 and step_s == clock_s[1] - clock_s[0]
    return bool(late and (clock_s[-1] + step_s) % DAY_S)


def _stamps_shown(
    sheet: Sheet, found: TimeColumns, wall: Wall, zone: tzinfo
) -> tuple[Stamps, InputError | None]:
    """For times that begin a step late. If they run to midnight, they end their intervals."""
    first_s, last_s = wall.clock_s.min(), wall.clock_s.max()
    if (np.strings.find(sheet.cells[found.start[-1]][:300], "24:00") == 0).any():
        return Stamps.END, None
    if last_s % DAY_S:
        return Stamps.START, None
    if utc_offset_s(first_s, zone) != first_s % DAY_S:
        return Stamps.END, None
    return Stamps.START, UnclearError(  # one hour east of Greenwich, they may be days of UTC
        f"{sheet.path}: its times run from 01:00 to 00:00, so each may start or end its row",
        "Does a time mark the start or the end of its row?",
        (Answer(f"The {stamps}", Hints(stamps=stamps)) for stamps in Stamps),
    )


def _misfits(both_s: Floats) -> int:
    """Times that the clock skipped, or that the file shows more often than the clock did."""
    once_s = both_s[0, both_s[0] == both_s[1]]
    return int((both_s[0] > both_s[1]).sum()) + len(once_s) - len(np.unique(once_s))
