"""Open a file by what it holds, whatever it is called."""

import csv
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, time, timedelta
from itertools import chain, islice
from pathlib import Path
from zoneinfo import ZoneInfo

from controller.errors import InputError
from controller.recordings.cells.names import meaning
from controller.recordings.cells.stamps import is_clock, is_dated, time_part
from controller.recordings.columns import Source, fault
from controller.recordings.files.green_button import read_green_button
from controller.recordings.files.nem12 import is_nem12, read_nem12
from controller.recordings.files.paths import expand
from controller.recordings.hints import Dates, Hints
from controller.recordings.tables.header import HEADER_WITHIN_ROWS, Header, find_header
from controller.recordings.tables.sheet import MAX_COLUMNS, MAX_ROWS, too_wide
from controller.recordings.tables.sideways import has_slots, is_stamp_header
from controller.recordings.tables.table import Rows, read_table
from controller.text import decode, read_bytes

MAX_BYTES = 256 << 20
_SEPARATORS = ",;\t|"
_MAX_LINE = 1 << 14
_MAX_LINE_OF_STAMPS = 1 << 20  # four years of hours, side by side
_MAX_WORKSHEETS = 100
_NO_HEADER = "expected a header, like timestamp,load_kw,solar_kw, above dated rows"


def read_sources(paths: Sequence[Path], zone: ZoneInfo, hints: Hints) -> list[Source]:
    read = {path: _read_file(path, zone, hints) for path in expand(paths)}
    # One day's file cannot show the order of day and month, but another of its kind may.
    orders: dict[str, set[Dates]] = {}
    for source in chain.from_iterable(read.values()):
        orders.setdefault(_kind(source), set()).update([source.dates] if source.dates else [])
    for path, (first, *_) in read.items():
        if first.dates is None and len(shown := orders[_kind(first)]) == 1:
            read[path] = _read_file(path, zone, replace(hints, dates=next(iter(shown))))
    return list(chain.from_iterable(read.values()))


def _kind(source: Source) -> str:
    return "\n".join(sorted({column.heading for column in source.columns}))


def _read_file(path: Path, zone: ZoneInfo, hints: Hints) -> list[Source]:
    data = read_bytes(path, MAX_BYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old or encrypted Excel file; save it as xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        member = _unzip(path, data)
        if member is None:
            return _read_workbook(path, data, zone, hints)
        data = member
    data = _spaced(decode(path, data)).encode()
    if re.match(rb"\s*<[?!\w]", data):
        return [read_green_button(path, data)]
    if re.match(rb'\s*(\[\s*)?{\s*"', data):
        raise InputError(f"{path}: JSON is not read; download the data as CSV or xlsx")
    return [_read_lines(path, data, zone, hints)]


def _read_lines(path: Path, data: bytes, zone: ZoneInfo, hints: Hints) -> Source:
    """By the first separator that shows a table, or rather one whose header names a time."""
    if data.count(b"\n") > MAX_ROWS:
        raise InputError(f"{path}: longer than the limit of {MAX_ROWS:,} rows")
    start = data[:_MAX_LINE]
    lines = start.decode(errors="ignore").split("\n")[:10]
    across = any(is_stamp_header(re.split('"?[,;\t]"?', line[:2000])[:-1]) for line in lines)
    _refuse_long_lines(path, data, _MAX_LINE_OF_STAMPS if across else _MAX_LINE)
    tables = []
    present = [mark for mark in _SEPARATORS if mark.encode() in start]
    for separator in sorted(present, key=lambda s: (s == ",", -start.count(s.encode()))):
        rows = _records(path, data, separator)
        head = list(islice(rows, HEADER_WITHIN_ROWS))
        if is_nem12(head):
            return read_nem12(path, chain(head, rows))
        if header := find_header(head):
            tables.append(Rows(header, chain(head, rows), separator))
            if header.data and header.names_a_time:
                return read_table(path, tables[-1], zone, hints)
    if not tables:
        raise fault(path, 1, _NO_HEADER)
    return read_table(path, max(tables, key=lambda table: bool(table.header.data)), zone, hints)


def _read_workbook(path: Path, data: bytes, zone: ZoneInfo, hints: Hints) -> list[Source]:
    """Every worksheet that has times of day: months, or directions, may have one each."""
    tables = []
    for title, rows in _worksheets(path, data):
        head = list(islice(rows, HEADER_WITHIN_ROWS))
        if is_nem12(head):
            return [read_nem12(path, chain(head, rows))]
        if header := find_header(head):
            tables.append(Rows(header, chain(head, rows), "", title * meaning(title).is_flow))
    if not tables:
        raise fault(path, 1, _NO_HEADER)
    tables = [table for table in tables if _has_hours(table.header)] or [
        max(tables, key=lambda table: len(table.header.data))
    ]
    if len({table.label for table in tables}) == 1:  # a lone title like "Export" says nothing
        tables = [replace(table, label="") for table in tables]
    return [read_table(path, table, zone, hints) for table in tables]


def _has_hours(header: Header) -> bool:
    cells = chain.from_iterable(header.data)
    clocks = {time_part(cell) for cell in cells if is_dated(cell) or is_clock(cell)}
    return (len(clocks) > 1 and len(header.data) > 2) or has_slots(header.names)


def _spaced(text: str) -> str:
    """With plain spaces for those that do not break."""
    return text.replace("\xa0", " ").replace("\u202f", " ")


def _refuse_long_lines(path: Path, data: bytes, limit: int) -> None:
    start = 0
    while start + limit < len(data):
        if (end := data.rfind(b"\n", start, start + limit + 1)) < 0:
            row = data.count(b"\n", 0, start) + 1
            raise fault(path, row, f"longer than the limit of {limit >> 10} KiB a line")
        start = end + 1


def _records(path: Path, data: bytes, separator: str) -> Iterator[list[str]]:
    lines = io.TextIOWrapper(io.BytesIO(data), "utf-8")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        yield from reader
    except csv.Error as error:
        raise fault(path, reader.line_num, str(error)) from None


def _unzip(path: Path, data: bytes) -> bytes | None:
    """The one file in an archive, or None for a workbook."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        members = [m for m in archive.infolist() if not m.is_dir() and "__MACOSX" not in m.filename]
        # zipfile reads no more of a member than the size declared here.
        if sum(member.file_size for member in members) > MAX_BYTES:
            raise InputError(f"{path}: unpacks to more than the limit of {MAX_BYTES >> 20} MiB")
        if "[Content_Types].xml" in archive.namelist():
            return None
        if len(members) != 1:
            raise InputError(f"{path}: holds {len(members)} files; unpack it, and give the folder")
        with archive.open(members[0]) as file:
            return file.read(MAX_BYTES)
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: damaged zip file ({error})") from None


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
    return "" if value is None else _spaced(str(value))
