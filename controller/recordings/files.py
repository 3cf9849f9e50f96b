"""Open a file by what it holds, whatever it is called."""

import csv
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from itertools import chain, islice
from pathlib import Path
from zoneinfo import ZoneInfo

from controller.errors import InputError
from controller.recordings.columns import Source, fault
from controller.recordings.green_button import read_green_button
from controller.recordings.hints import Hints
from controller.recordings.nem12 import is_nem12, read_nem12
from controller.recordings.sheet import (
    HEADER_WITHIN_ROWS,
    MAX_COLUMNS,
    MAX_ROWS,
    Sheet,
    find_header,
)
from controller.recordings.table import read_table
from controller.text import decode, read_bytes

MAX_BYTES = 256 << 20
_SEPARATORS = ",;\t|"
_MAX_LINE = 1 << 14


def read_source(path: Path, zone: ZoneInfo, hints: Hints) -> Source:
    data = read_bytes(path, MAX_BYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old or encrypted Excel file; save it as xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        member = _unzip(path, data)
        if member is None:
            return _read_rows(path, _worksheets(path, data), zone, hints)
        data = member
    data = decode(path, data).encode()
    if re.match(rb"\s*<[?!\w]", data):
        return read_green_button(path, data)
    if data.count(b"\n") > MAX_ROWS:
        raise InputError(f"{path}: longer than the limit of {MAX_ROWS:,} rows")
    _refuse_long_lines(path, data)
    head = data[:_MAX_LINE]
    separators = sorted(_SEPARATORS, key=lambda mark: (mark == ",", -head.count(mark.encode())))
    return _read_rows(path, ((_records(path, data, s), s) for s in separators), zone, hints)


def _read_rows(
    path: Path, tries: Iterator[tuple[Iterator[list[str]], str]], zone: ZoneInfo, hints: Hints
) -> Source:
    """The first of the worksheets, or of the ways to split lines, that shows a table."""
    heads = []
    for rows, separator in tries:
        head = list(islice(rows, HEADER_WITHIN_ROWS))
        if is_nem12(head):
            return read_nem12(path, chain(head, rows))
        heads.append((head, rows, separator))
        if (header := find_header(head, by_name=True)) is not None:
            return read_table(Sheet.of(path, header, chain(head, rows), separator), zone, hints)
    for head, rows, separator in heads:
        if (header := find_header(head, by_name=False)) is not None:
            return read_table(Sheet.of(path, header, chain(head, rows), separator), zone, hints)
    raise fault(path, 1, "expected a header, like timestamp,load_kw,solar_kw, above dated rows")


def _refuse_long_lines(path: Path, data: bytes) -> None:
    start = 0
    while start + _MAX_LINE < len(data):
        if (end := data.rfind(b"\n", start, start + _MAX_LINE + 1)) < 0:
            row = data.count(b"\n", 0, start) + 1
            raise fault(path, row, f"longer than the limit of {_MAX_LINE >> 10} KiB a line")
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
            raise InputError(f"{path}: holds {len(members)} files; unpack it, and name each")
        with archive.open(members[0]) as file:
            return file.read(MAX_BYTES)
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: damaged zip file ({error})") from None


def _worksheets(path: Path, data: bytes) -> Iterator[tuple[Iterator[list[str]], str]]:
    import openpyxl  # slow to import; it parses through defusedxml

    def damaged(error: Exception) -> InputError:
        return InputError(f"{path}: cannot be read: damaged xlsx file ({error})")

    def rows(sheet: "openpyxl.worksheet._read_only.ReadOnlyWorksheet") -> Iterator[list[str]]:
        try:
            sheet.reset_dimensions()  # some writers declare the wrong size
            for row in sheet.iter_rows(values_only=True):
                if len(row) > MAX_COLUMNS:
                    raise InputError(f"{path}: more than the limit of {MAX_COLUMNS} columns")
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
    return ((rows(sheet), "") for sheet in book.worksheets)


def _spell(value: object) -> str:
    if isinstance(value, datetime):
        # A spreadsheet's times are fractions of a day, which miss the second by a little.
        moment = (value + timedelta(seconds=0.5)).replace(microsecond=0)
        return str(moment.date() if moment.time() == time() else moment)
    return "" if value is None else str(value)
