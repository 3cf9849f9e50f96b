"""An xlsx workbook, as rows of text."""

import io
import warnings
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, time, timedelta
from itertools import chain, islice
from pathlib import Path
from zoneinfo import ZoneInfo

from controller.errors import InputError
from controller.recordings.bad_rows import row_error
from controller.recordings.cells import normalise_spaces
from controller.recordings.cells.column_names import meaning
from controller.recordings.cells.timestamps import is_clock, is_dated, time_part
from controller.recordings.columns import SourceFile
from controller.recordings.files.nem12 import is_nem12, read_nem12
from controller.recordings.hints import Hints
from controller.recordings.tables.header import (
    HEADER_WITHIN_ROWS,
    NO_HEADER,
    TableHeader,
    find_header,
)
from controller.recordings.tables.sheet import MAX_COLUMNS, too_wide
from controller.recordings.tables.table import RawTable, read_table
from controller.recordings.tables.wide_format import has_time_slots

_MAX_WORKSHEETS = 100


def read_workbook(path: Path, data: bytes, zone: ZoneInfo, hints: Hints) -> list[SourceFile]:
    """Read every worksheet that has times of day, since each may hold a month or a direction."""
    tables = []
    for title, rows in _worksheets(path, data):
        head = list(islice(rows, HEADER_WITHIN_ROWS))
        if is_nem12(head):
            return [read_nem12(path, chain(head, rows))]
        if header := find_header(head):
            label = title if meaning(title).is_flow else ""
            tables.append(RawTable(header, chain(head, rows), separator="", label=label))
    if not tables:
        raise row_error(path, 1, NO_HEADER)
    tables = [table for table in tables if _has_hours(table.header)] or [
        max(tables, key=lambda table: len(table.header.data))
    ]
    if len({table.label for table in tables}) == 1:  # a lone title like "Export" says nothing
        tables = [replace(table, label="") for table in tables]
    return [read_table(path, table, zone, hints) for table in tables]


def _has_hours(header: TableHeader) -> bool:
    cells = chain.from_iterable(header.data)
    clocks = {time_part(cell) for cell in cells if is_dated(cell) or is_clock(cell)}
    return (len(clocks) > 1 and len(header.data) > 2) or has_time_slots(header.names)


def _worksheets(path: Path, data: bytes) -> Iterator[tuple[str, Iterator[list[str]]]]:
    import openpyxl  # slow to import; it parses through defusedxml

    def damaged(error: Exception) -> InputError:
        return InputError(f"{path}: cannot be read: damaged xlsx file ({error})")

    def rows(sheet: "openpyxl.worksheet._read_only.ReadOnlyWorksheet") -> Iterator[list[str]]:
        try:
            sheet.reset_dimensions()  # some writers declare the wrong size
            for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
                if len(row) > MAX_COLUMNS:
                    raise too_wide(path, number)
                yield [_spell(value) for value in row]
        except InputError:
            raise
        except Exception as error:  # openpyxl passes on whatever its parsers raise
            raise damaged(error) from None

    try:
        with warnings.catch_warnings(action="ignore"):  # of styles, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except Exception as error:
        raise damaged(error) from None
    if len(book.worksheets) > _MAX_WORKSHEETS:
        raise InputError(f"{path}: more than the limit of {_MAX_WORKSHEETS} worksheets")
    return ((sheet.title, rows(sheet)) for sheet in book.worksheets)


def _spell(value: object) -> str:
    if isinstance(value, datetime):
        # A spreadsheet's times are fractions of a day, which miss the second by a little.
        moment = (value + timedelta(seconds=0.5)).replace(microsecond=0)
        return str(moment.date() if moment.time() == time() else moment)
    if isinstance(value, timedelta):  # how 24:00 comes
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return "" if value is None else normalise_spaces(str(value))
