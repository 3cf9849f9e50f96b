"""Read a table: its header, its times and its series, and then a `Column` for each quantity."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from zoneinfo import ZoneInfo

from controller.recordings.columns import Source
from controller.recordings.hints import Hints
from controller.recordings.layouts import layout_of
from controller.recordings.tables.body import keep_data, title_in
from controller.recordings.tables.header import Header
from controller.recordings.tables.quantities import Quantities
from controller.recordings.tables.series import split
from controller.recordings.tables.sheet import MAX_COLUMNS, Sheet, too_wide
from controller.recordings.tables.sideways import is_stamp_header, upright
from controller.recordings.tables.time_columns import find_time_columns
from controller.recordings.tables.timing import Timing, clock_of, read_starts
from controller.recordings.tables.values import Values


@dataclass(frozen=True)
class Rows:
    """A file's or a worksheet's rows from the first on, and the header found among them."""

    header: Header
    rows: Iterator[list[str]]
    separator: str  # empty for a worksheet
    label: str = ""  # what a worksheet's title says that it holds


def read_table(path: Path, table: Rows, zone: ZoneInfo, hints: Hints) -> Source:
    header, layout = table.header, layout_of(table.header.names)
    if len(header.names) > MAX_COLUMNS and not is_stamp_header(header.names):
        raise too_wide(path, header.place + 1)
    below = islice(table.rows, header.place + 1, None)
    sheet = upright(Sheet.of(path, header.names, below, header.place + 2, table.separator))
    units = dict(zip(header.names, header.units, strict=True))
    found = find_time_columns(sheet, " ".join(chain.from_iterable(header.preamble)))
    heading = " ".join(f"{sheet.names[i]} {units.get(sheet.names[i], '')}" for i in found.start)
    clock = clock_of(heading, zone, hints.clock)
    wall = read_starts(sheet, found, clock, hints.dates, layout.dates)
    title = title_in(header.preamble)
    wall, blocks, notes = keep_data(sheet, found, wall, title, clock, hints.dates)
    timing = Timing.of(sheet, found, wall, clock, layout, hints)
    free = [place for place in range(len(sheet.names)) if place not in found.places]
    series, labels = split(sheet, timing.wall.clock_s, blocks, free, layout)
    if table.label:
        series = [replace(one, labels=(*one.labels, table.label)) for one in series]
    values = Values(sheet, timing, free, max(found.start), layout.idle, hints.decimal)
    columns = Quantities(sheet, header, layout, values).columns(series, labels)
    proven = wall.order.used if wall.order.proven else None
    return Source(path, layout.name, columns, (*notes, *timing.notes), proven)
