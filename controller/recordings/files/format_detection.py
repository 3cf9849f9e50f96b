"""Detect a file's format from its content, whatever its name, and call that format's reader."""

import io
import re
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from zoneinfo import ZoneInfo

from controller.errors import InputError
from controller.recordings.cells import normalise_spaces
from controller.recordings.columns import SourceFile
from controller.recordings.files.delimited import read_delimited
from controller.recordings.files.green_button import read_green_button
from controller.recordings.files.paths import expand
from controller.recordings.files.workbook import read_workbook
from controller.recordings.hints import DateOrder, Hints
from controller.text import decode, read_bytes

MAX_BYTES = 256 << 20


def read_sources(paths: Sequence[Path], zone: ZoneInfo, hints: Hints) -> list[SourceFile]:
    read = {path: _read_file(path, zone, hints) for path in expand(paths)}
    # One day's file cannot show the order of day and month, but another of its kind may.
    orders: dict[str, set[DateOrder]] = {}
    for source in chain.from_iterable(read.values()):
        orders.setdefault(_header_key(source), set()).update([source.dates] if source.dates else [])
    for path, (first, *_) in read.items():
        if first.dates is None and len(shown := orders[_header_key(first)]) == 1:
            read[path] = _read_file(path, zone, replace(hints, dates=next(iter(shown))))
    return list(chain.from_iterable(read.values()))


def _header_key(source: SourceFile) -> str:
    return "\n".join(sorted({column.heading for column in source.columns}))


def _read_file(path: Path, zone: ZoneInfo, hints: Hints) -> list[SourceFile]:
    data = read_bytes(path, MAX_BYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old or encrypted Excel file; save it as xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        member = _unzip(path, data)
        if member is None:
            return read_workbook(path, data, zone, hints)
        data = member
    data = normalise_spaces(decode(path, data)).encode()
    if re.match(rb"\s*<[?!\w]", data):
        return [read_green_button(path, data)]
    if re.match(rb'\s*(\[\s*)?{\s*"', data):
        raise InputError(f"{path}: JSON is not read; download the data as CSV or xlsx")
    return [read_delimited(path, data, zone, hints)]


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
