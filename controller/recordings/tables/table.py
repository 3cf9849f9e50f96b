"""Read a table: its header, its times and its series, and then a `Column` for each quantity."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from zoneinfo import ZoneInfo

from controller.recordings.columns import SourceFile
from controller.recordings.hints import Hints
from controller.recordings.tables.column_builder import ColumnBuilder
from controller.recordings.tables.data_rows import drop_non_data_rows, flow_title
from controller.recordings.tables.header import TableHeader
from controller.recordings.tables.long_format import split_rows
from controller.recordings.tables.row_times import RowTimes, read_starts, table_time_zone
from controller.recordings.tables.sheet import MAX_COLUMNS, Sheet, too_wide
from controller.recordings.tables.time_columns import find_time_columns
from controller.recordings.tables.value_reader import ValueReader
from controller.recordings.tables.wide_format import is_timestamp_header, unpivot
from controller.recordings.vendor_layouts import layout_of


@dataclass(frozen=True)
class RawTable:
    """All the rows of a file or worksheet, unparsed, and the header found among them."""

    header: TableHeader
    rows: Iterator[list[str]]
    separator: str  # empty for a worksheet
    label: str = ""  # what a worksheet's title says that it holds


def read_table(path: Path, table: RawTable, zone: ZoneInfo, hints: Hints) -> SourceFile:
    header, layout = table.header, layout_of(table.header.names)
    if len(header.names) > MAX_COLUMNS and not is_timestamp_header(header.names):
        raise too_wide(path, header.place + 1)
    below = islice(table.rows, header.place + 1, None)
    sheet = Sheet.of(path, header.names, below, first=header.place + 2, separator=table.separator)
    sheet = unpivot(sheet)
    units = dict(zip(header.names, header.units, strict=True))
    time_columns = find_time_columns(sheet, " ".join(chain.from_iterable(header.preamble)))
    time_names = (sheet.names[place] for place in time_columns.start)
    heading = " ".join(f"{name} {units.get(name, '')}" for name in time_names)
    clock = table_time_zone(heading, zone, hints.clock)
    wall = read_starts(sheet, time_columns, clock, given=hints.dates, default=layout.dates)
    title = flow_title(header.preamble)
    wall, blocks, notes = drop_non_data_rows(sheet, time_columns, wall, title, clock, hints.dates)
    row_times = RowTimes.of(sheet, time_columns, wall, clock, layout, hints)
    untimed = [place for place in range(len(sheet.names)) if place not in time_columns.places]
    groups, labels = split_rows(sheet, row_times.wall.clock_s, blocks, untimed, layout)
    if table.label:
        groups = [replace(one, labels=(*one.labels, table.label)) for one in groups]
    values = ValueReader(
        sheet,
        row_times,
        untimed,
        last_time=max(time_columns.start),
        idle=layout.idle,
        given_decimal=hints.decimal,
    )
    columns = ColumnBuilder(sheet, header, layout, values).columns(groups, labels)
    proven = wall.order.used if wall.order.proven else None
    return SourceFile(path, layout.name, columns, notes=(*notes, *row_times.notes), dates=proven)
