"""CSV and its like: a row on each line, with commas, semicolons, tabs or bars between the cells."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from zoneinfo import ZoneInfo

from controller.errors import InputError
from controller.recordings.bad_rows import row_error
from controller.recordings.columns import SourceFile
from controller.recordings.files.nem12 import is_nem12, read_nem12
from controller.recordings.hints import Hints
from controller.recordings.tables.header import HEADER_WITHIN_ROWS, NO_HEADER, find_header
from controller.recordings.tables.sheet import MAX_ROWS
from controller.recordings.tables.table import RawTable, read_table
from controller.recordings.tables.wide_format import is_timestamp_header

_SEPARATORS = ",;\t|"
_MAX_LINE = 1 << 14
_MAX_WIDE_LINE = 1 << 20  # four years of hours, side by side


def read_delimited(path: Path, data: bytes, zone: ZoneInfo, hints: Hints) -> SourceFile:
    """Try each separator, and prefer the first that gives a header with a time column."""
    if data.count(b"\n") > MAX_ROWS:
        raise InputError(f"{path}: longer than the limit of {MAX_ROWS:,} rows")
    start = data[:_MAX_LINE]
    lines = start.decode(errors="ignore").split("\n")[:10]
    across = any(is_timestamp_header(re.split('"?[,;\t]"?', line[:2000])[:-1]) for line in lines)
    _refuse_long_lines(path, data, _MAX_WIDE_LINE if across else _MAX_LINE)
    tables = []
    present = [mark for mark in _SEPARATORS if mark.encode() in start]
    for separator in sorted(present, key=lambda s: (s == ",", -start.count(s.encode()))):
        rows = _records(path, data, separator)
        head = list(islice(rows, HEADER_WITHIN_ROWS))
        if is_nem12(head):
            return read_nem12(path, chain(head, rows))
        if header := find_header(head):
            tables.append(RawTable(header, chain(head, rows), separator))
            if header.data and header.names_a_time:
                return read_table(path, tables[-1], zone, hints)
    if not tables:
        raise row_error(path, 1, NO_HEADER)
    return read_table(path, max(tables, key=lambda table: bool(table.header.data)), zone, hints)


def _refuse_long_lines(path: Path, data: bytes, limit: int) -> None:
    start = 0
    while start + limit < len(data):
        if (end := data.rfind(b"\n", start, start + limit + 1)) < 0:
            row = data.count(b"\n", 0, start) + 1
            raise row_error(path, row, f"longer than the limit of {limit >> 10} KiB a line")
        start = end + 1


def _records(path: Path, data: bytes, separator: str) -> Iterator[list[str]]:
    lines = io.TextIOWrapper(io.BytesIO(data), "utf-8")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        yield from reader
    except csv.Error as error:
        raise row_error(path, reader.line_num, str(error)) from None
