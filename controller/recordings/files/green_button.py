"""Green Button XML (ESPI): an Atom feed whose links tie blocks of readings to their type."""

from array import array
from dataclasses import dataclass, field, replace
from functools import partial
from math import nan
from pathlib import Path
from xml.parsers import expat

import numpy as np

from controller.errors import InputError
from controller.recordings.bad_rows import row_error
from controller.recordings.columns import Column, ColumnRole, RawReadings, RoleSource, SourceFile
from controller.recordings.hints import EnergyKind

MAX_DEPTH = 32
MAX_ENTRIES = 200_000
MAX_METERS = 100
_ROLES = {"1": ColumnRole.IMPORT, "19": ColumnRole.EXPORT, "4": ColumnRole.GRID}  # by flowDirection
_UNITS = {"72": "Wh", "38": "W"}  # by uom
_COUNTERS = ("1", "2", "3", "9")  # by accumulationBehaviour


@dataclass
class _AtomEntry:
    kind: str = ""
    links: dict[str, list[str]] = field(default_factory=dict)
    fields: dict[str, str] = field(default_factory=dict)
    readings: "array[float]" = field(default_factory=lambda: array("d"))  # four numbers each

    @property
    def address(self) -> str:
        return self.links.get("self", self.links.get("up", [""]))[0]


class _EspiParser:
    """Streams through the document, since a year of readings is a very large tree."""

    def __init__(self, path: Path, data: bytes) -> None:
        self.entries = [_AtomEntry()]
        self._path, self._depth, self._text = path, 0, ""
        self._parser = parser = expat.ParserCreate("utf-8")
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = self._refuse_doctype  # and with it, every entity
        parser.StartElementHandler, parser.EndElementHandler = self._open, self._close
        parser.CharacterDataHandler = self._add_text
        try:
            parser.Parse(data.lstrip(), True)
        except expat.ExpatError as error:
            raise InputError(f"{path}: not valid XML: {error}") from None

    def _fault(self, cause: str) -> InputError:
        return row_error(self._path, self._parser.CurrentLineNumber, cause)

    def _refuse_doctype(self, *_: object) -> None:
        raise self._fault("has a DOCTYPE, which Green Button XML does not")

    def _add_text(self, text: str) -> None:
        if len(self._text) < 1000:  # no field that is used comes near it
            self._text += text

    def _open(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth, self._text = self._depth + 1, ""
        if self._depth > MAX_DEPTH:
            raise self._fault(f"nested deeper than the limit of {MAX_DEPTH}")
        if "href" in attributes:
            links = self.entries[-1].links.setdefault(attributes.get("rel", ""), [])
            links.append(attributes["href"])
        elif tag == "entry" or tag.endswith(":entry"):
            if len(self.entries) > MAX_ENTRIES:
                raise self._fault(f"more than the limit of {MAX_ENTRIES:,} entries")
            self.entries.append(_AtomEntry())

    def _close(self, tag: str) -> None:
        self._depth -= 1
        tag, entry = tag.rpartition(":")[2], self.entries[-1]
        if tag == "IntervalReading":
            take = entry.fields.pop
            try:
                start_s, length_s = float(take("start")), float(take("duration"))
                value = float(take("value", "").strip() or nan)
            except (KeyError, ValueError):
                raise self._fault("a reading needs numbers for start, duration and value") from None
            if not (0 < start_s < 7e9 and 0 < length_s < 1e9):
                raise self._fault("a reading's start or duration is out of range")
            entry.readings.extend((start_s, value, self._parser.CurrentLineNumber, length_s))
        elif tag in ("ReadingType", "MeterReading"):
            entry.kind = tag
        else:
            entry.fields[tag] = self._text


def read_green_button(path: Path, data: bytes) -> SourceFile:
    entries = _EspiParser(path, data).entries
    types = [entry for entry in entries if entry.kind == "ReadingType"]
    meters = [entry for entry in entries if entry.kind == "MeterReading"]
    if max(len(types), len(meters)) > MAX_METERS:
        raise InputError(f"{path}: more than the limit of {MAX_METERS} meters")
    blocks: dict[tuple[str, int], list[_AtomEntry]] = {}
    for block in (entry for entry in entries if entry.readings):
        meter = next((m for m in meters if _holds(m, block)), _AtomEntry())
        linked = [i for i, t in enumerate(types) if t.address in meter.links.get("related", [])]
        if not linked and len(types) != 1:
            raise row_error(
                path, int(block.readings[2]), "no ReadingType gives these readings' unit"
            )
        blocks.setdefault((meter.address, linked[0] if linked else 0), []).append(block)
    columns: list[Column] = []
    lengths_s = []
    for (_, index), parts in blocks.items():
        fields = {name: text.strip() for name, text in types[index].fields.items()}
        power = fields.get("powerOfTenMultiplier") or "0"
        if not power.removeprefix("-").isdecimal() or len(power) > 2:
            raise InputError(f"{path}: powerOfTenMultiplier {power[:20]!r} is out of range")
        if (unit := _UNITS.get(fields.get("uom", ""))) and fields.get("commodity") != "7":
            name, read = f"reading {len(columns) + 1}", partial(_read, parts, int(power))
            counts = fields.get("accumulationBehaviour") in _COUNTERS and _rises(read())
            energy = EnergyKind.COUNTER if counts else EnergyKind.INTERVAL
            role = _ROLES.get(fields.get("flowDirection", "1"))
            column = Column(path, name, read, role=role, unit=unit, meter=name, energy=energy)
            columns.append(replace(column, role_source=RoleSource.FORMAT))
            lengths_s.append(parts[0].readings[3])
    if not columns:
        raise InputError(f"{path}: XML, but with no Green Button readings of electricity")
    # A download may repeat the same energy by day or by month.
    finest = [c for c, s in zip(columns, lengths_s, strict=True) if s <= max(min(lengths_s), 3600)]
    return SourceFile(path, "Green Button XML", finest)


def _holds(meter: _AtomEntry, block: _AtomEntry) -> bool:
    listed = set(block.links.get("up", [])) & set(meter.links.get("related", []))
    return bool(listed) or block.address.startswith(f"{meter.address}/")


def _read(blocks: list[_AtomEntry], power: int) -> RawReadings:
    table = np.concatenate([block.readings for block in blocks]).reshape(-1, 4)
    times_s, values, rows, lengths_s = table.T
    return RawReadings(times_s, values * 10.0**power, rows.astype(int), lengths_s=lengths_s)


def _rises(readings: RawReadings) -> bool:
    return not (np.diff(readings.values[readings.times_s.argsort()]) < 0).any()
