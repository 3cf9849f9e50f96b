"""Work out each row's interval: the table's time zone, and which end a timestamp marks."""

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
from controller.recordings.bad_rows import tolerate_bad_rows
from controller.recordings.cells.column_names import is_native_column, names_a_start, names_an_end
from controller.recordings.cells.daylight_saving import (
    candidate_instants,
    resolve_instants,
    utc_offset_s,
)
from controller.recordings.cells.numbers import parse_numbers
from controller.recordings.cells.timestamps import WallTimes, parse_serials, parse_timestamps
from controller.recordings.hints import (
    Answer,
    DateOrder,
    FileClock,
    Hints,
    IntervalEdge,
    UnclearError,
)
from controller.recordings.tables.sheet import Sheet
from controller.recordings.tables.time_columns import TimeColumns
from controller.recordings.vendor_layouts import VendorLayout
from controller.tariff.calendar import DAY_S

_CLOCKS = {
    FileClock.STANDARD: "Winter time all year",
    FileClock.UTC: "UTC",
    FileClock.LOCAL: "Local time, and those rows are padding",
}


def table_time_zone(heading: str, zone: ZoneInfo, given: FileClock | None) -> tzinfo:
    """The zone of timestamps with no offset: from --clock, the column's name, or the site."""
    if given is FileClock.STANDARD:
        seasons = (datetime(2025, month, 1, tzinfo=zone) for month in (1, 7))
        return timezone(min(moment.utcoffset() or timedelta() for moment in seasons))
    if given:
        return UTC if given is FileClock.UTC else zone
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
    sheet: Sheet,
    columns: TimeColumns,
    zone: tzinfo,
    given: DateOrder | None,
    default: DateOrder | None,
) -> WallTimes:
    """Each row's timestamp, or NaN for a row that has none."""
    if columns.serial and columns.clock is None:
        wall = parse_serials(columns.starts(sheet))
    else:
        wall = parse_timestamps(columns.starts(sheet), zone, given, default)
    if columns.number is not None:
        numbers = parse_numbers(sheet.cells[columns.number], None).values
        return _from_interval_numbers(wall, numbers, zone)
    return wall


def _from_interval_numbers(days: WallTimes, numbers: Floats, zone: tzinfo) -> WallTimes:
    """Times from each row's date and its hour or interval number in that day."""
    numbers = np.where((numbers >= 0) & (numbers <= 300) & ~np.isnan(days.clock_s), numbers, np.nan)
    if np.isnan(numbers).all():
        return replace(days, clock_s=numbers)
    index = numbers - (np.nanmin(numbers) > 0)
    per_day = next((n for n in (24, 48, 96) if np.nanmax(index) < n * 25 / 24), 288)
    midnights_s, day_of = np.unique(np.nan_to_num(days.clock_s), return_inverse=True)
    counts = np.zeros(len(midnights_s))
    np.fmax.at(counts, day_of, index + 1)
    midnights = WallTimes(midnights_s, offset_s=midnights_s * np.nan)
    offsets_s = midnights_s - candidate_instants(midnights, zone)[0]
    # A day that counts to 23 or 25 counts hours since midnight, whatever the clock does.
    offset_s = np.where(counts == per_day, np.nan, offsets_s)[day_of]
    return WallTimes(days.clock_s + index * DAY_S / per_day, offset_s, days.order)


@dataclass(frozen=True)
class RowTimes:
    """The wall-clock time and the length, in seconds, of each of a table's data rows."""

    path: Path
    rows: Ints
    wall: WallTimes
    zone: tzinfo
    lengths_s: Floats | None  # where the table gives each row's end
    timestamps_end: bool
    local_clock_given: bool  # by --clock local
    notes: tuple[str, ...]
    ambiguity: InputError | None  # raised when a column is read, so other errors come first

    @classmethod
    def of(
        cls,
        sheet: Sheet,
        columns: TimeColumns,
        wall: WallTimes,
        zone: tzinfo,
        layout: VendorLayout,
        hints: Hints,
    ) -> "RowTimes":
        """Every row of `sheet` has a time in `wall`."""
        wall = replace(wall, clock_s=_past_midnight(wall.clock_s, dated=columns.date is not None))
        lengths_s, notes, ambiguity = None, [], None
        if (ends := columns.ends(sheet)) is not None:
            serial = columns.serial and columns.end_clock is None
            end = (
                parse_serials(ends)
                if serial
                else parse_timestamps(ends, zone, wall.order.used, None)
            )
            wall, lengths_s = _starts_and_lengths(wall, end, zone)
        name = sheet.names[columns.start[-1]]
        edge = hints.stamps or (IntervalEdge.END if names_an_end(name) else layout.stamps)
        if lengths_s is not None or columns.number is not None:
            edge = IntervalEdge.START
        given = edge or names_a_start(name) or any(map(is_native_column, sheet.names))
        if not given and _begins_a_step_late(wall):
            edge, ambiguity = _infer_edge(sheet, columns, wall, zone)
            notes.append(f"Each time is read as the {edge} of its row; --stamps says otherwise.")
        if wall.order.used and not wall.order.proven:
            notes.append(f"Dates are read {wall.order.used}; --dates says otherwise.")
        if text := wall.order.ambiguity:
            row = sheet.rows[
                np.strings.find(sheet.cells[columns.start[0]], text).clip(max=0).argmax()
            ]
            ambiguity = UnclearError(
                f"{sheet.path}: row {row}: {text!r} could have its day or its month first",
                f"Which comes first in {text}?",
                (
                    Answer(f"The {order.partition('-')[0]}", Hints(dates=order))
                    for order in DateOrder
                ),
            )
        return cls(
            path=sheet.path,
            rows=sheet.rows,
            wall=wall,
            zone=zone,
            lengths_s=lengths_s,
            timestamps_end=edge is IntervalEdge.END,
            local_clock_given=hints.clock is FileClock.LOCAL,
            notes=tuple(notes),
            ambiguity=ambiguity,
        )

    def instants(self, places: Ints | slice, values: Floats) -> tuple[Floats, list[str]]:
        """The instants of one column's readings, and notes on the changes of the clock."""
        if self.ambiguity:
            raise self.ambiguity
        both_s = self._candidates_s[:, places]
        if not (both_s[0] != both_s[1]).any():
            return both_s[0], []
        if self.timestamps_end:
            # An interval that ends as the clock changes may be stamped by the old clock.
            earlier = replace(self.wall, clock_s=self.wall.clock_s - 1)
            by_old_clock_s = candidate_instants(earlier, self.zone)[:, places] + 1
            both_s = min(both_s, by_old_clock_s, key=_count_impossible)
        times_s, repeated = resolve_instants(both_s, values), both_s[0] < both_s[1]
        twice = bool((times_s == both_s[1])[repeated].any())
        notes = []
        if repeated.any() and not twice and not self.local_clock_given:
            notes.append(
                "The hour that the clock repeats is listed once. If the file's clock never "
                "changes, add --clock standard or --clock utc."
            )
        if (stray := np.isnan(times_s) & (np.nan_to_num(values) != 0)).any():
            notes.append(self._tolerate_skipped(self.rows[places], both_s[0], stray, twice))
        return times_s, notes

    def _tolerate_skipped(self, rows: Ints, times_s: Floats, stray: Flags, twice: bool) -> str:
        row, cause = rows[stray.argmax()], f"the clock skipped this time in {self.zone}"
        gaps_s = np.diff(np.unique(times_s))
        whole_hour = len(gaps_s) and stray.sum() * np.median(gaps_s) >= 1800
        if self.local_clock_given or twice:
            return f"In {self.path.name}, rows in the hour that the clock skipped are left out."
        if not whole_hour:
            return tolerate_bad_rows(self.path, row, cause, int(stray.sum()), len(rows))
        raise UnclearError(
            f"{self.path}: row {row}: {cause}, so the file may keep another clock",
            f"Which clock does {self.path.name} keep?",
            (Answer(label, Hints(clock=clock)) for clock, label in _CLOCKS.items()),
        )

    @cached_property
    def _candidates_s(self) -> Floats:
        return candidate_instants(self.wall, self.zone)


def _past_midnight(clock_s: Floats, *, dated: bool) -> Floats:
    """Add a day to times that follow 23:00 under the same date, like a day's last 00:00."""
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


def _starts_and_lengths(start: WallTimes, end: WallTimes, zone: tzinfo) -> tuple[WallTimes, Floats]:
    """Each row's start, and its length in seconds, from its written start and end."""
    lengths_s = end.clock_s - start.clock_s - np.nan_to_num(end.offset_s - start.offset_s)
    # An end may lack a date, or keep the date of its start past midnight.
    lengths_s = np.where(lengths_s < -3600, (lengths_s + 3600) % DAY_S - 3600, lengths_s)
    # An end like 00:14 or 00:14:59 includes that minute or second.
    lengths_s += np.select([lengths_s % 60 == 59, lengths_s % 300 == 240], [1, 60])
    usual_s = float(np.median(np.nan_to_num(lengths_s))) or DAY_S
    # At a change of the clock, the two may be written on different sides of it.
    back = np.flatnonzero(lengths_s == usual_s - 3600)
    earlier = WallTimes(start.clock_s[back] - 3600, start.offset_s[back])
    first_s, last_s = candidate_instants(earlier, zone)
    clock_s = start.clock_s.copy()
    clock_s[back[first_s < last_s]] -= 3600
    sound = (lengths_s > 0) & (lengths_s != usual_s + 3600)
    return replace(start, clock_s=clock_s), np.where(sound, lengths_s, abs(usual_s))


def _begins_a_step_late(wall: WallTimes) -> bool:
    """Whether its times begin at the likes of 00:15, and do not end at 23:45."""
    clock_s = np.unique(wall.clock_s)
    step_s = clock_s[0] % DAY_S
    late = len(clock_s) >= 23 and step_s == clock_s[1] - clock_s[0]
    return bool(late and (clock_s[-1] + step_s) % DAY_S)


def _infer_edge(
    sheet: Sheet, columns: TimeColumns, wall: WallTimes, zone: tzinfo
) -> tuple[IntervalEdge, InputError | None]:
    """For a table that begins one step after midnight: its times are ends if it ends at one."""
    first_s, last_s = wall.clock_s.min(), wall.clock_s.max()
    if (np.strings.find(sheet.cells[columns.start[-1]][:300], "24:00") == 0).any():
        return IntervalEdge.END, None
    if last_s % DAY_S:
        return IntervalEdge.START, None
    if utc_offset_s(first_s, zone) != first_s % DAY_S:
        return IntervalEdge.END, None
    return IntervalEdge.START, UnclearError(  # one hour east of Greenwich, they may be days of UTC
        f"{sheet.path}: its times run from 01:00 to 00:00, so each may start or end its row",
        "Does a time mark the start or the end of its row?",
        (Answer(f"The {edge}", Hints(stamps=edge)) for edge in IntervalEdge),
    )


def _count_impossible(both_s: Floats) -> int:
    """Count the times that the clock skipped, or that occur more often than it showed them."""
    once_s = both_s[0, both_s[0] == both_s[1]]
    return int((both_s[0] > both_s[1]).sum()) + len(once_s) - len(np.unique(once_s))
