"""Green Button XML (ESPI): an Atom feed whose links tie blocks of readings to their type."""

from array import array
from dataclasses import dataclass, field
from functools import partial
from math import nan
from pathlib import Path
from xml.parsers import expat

import numpy as np

from controller.errors import InputError
from controller.recordings.columns import (
    EXPORT,
    GRID,
    IMPORT,
    Basis,
    Column,
    Readings,
    Source,
    fault,
)
from controller.recordings.hints import Energy

MAX_DEPTH = 32
MAX_ENTRIES = 200_000
MAX_METERS = 100
_ROLES = {"1": IMPORT, "19": EXPORT, "4": GRID}  # by flowDirection
_UNITS = {"72": "Wh", "38": "W"}  # by uom
_COUNTERS = ("1", "2", "3", "9")  # by accumulationBehaviour


@dataclass
class _Entry:
    kind: str = ""
    links: dict[str, list[str]] = field(default_factory=dict)
    fields: dict[str, str] = field(default_factory=dict)
    readings: "array[float]" = field(default_factory=lambda: array("d"))  # four numbers each

    @property
    def address(self) -> str:
        return self.links.get("self", self.links.get("up", [""]))[0]


class _Feed:
    """Streams through the document, since a year of readings is a very large tree."""

    def __init__(self, path: Path, data: bytes) -> None:
        self.entries = [_Entry()]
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
        return fault(self._path, self._parser.CurrentLineNumber, cause)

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
            self.entries.append(_Entry())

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


def read_green_button(path: Path, data: bytes) -> Source:
    entries = _Feed(path, data).entries
    types = [entry for entry in entries if entry.kind == "ReadingType"]
    meters = [entry for entry in entries if entry.kind == "MeterReading"]
    if max(len(types), len(meters)) > MAX_METERS:
        raise InputError(f"{path}: more than the limit of {MAX_METERS} meters")
    blocks: dict[tuple[str, int], list[_Entry]] = {}
    for block in (entry for entry in entries if entry.readings):
        meter = next((m for m in meters if _holds(m, block)), _Entry())
        linked = [i for i, t in enumerate(types) if t.address in meter.links.get("related", [])]
        if not linked and len(types) != 1:
            raise fault(path, int(block.readings[2]), "no ReadingType gives these readings' unit")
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
            energy = Energy.COUNTER if counts else Energy.INTERVAL
            role = _ROLES.get(fields.get("flowDirection", "1"))
            columns.append(
                Column(path, name, read, role, unit, name, energy=energy, basis=Basis.FORMAT)
            )
            lengths_s.append(parts[0].readings[3])
    if not columns:
        raise InputError(f"{path}: XML, but with no Green Button readings of electricity")
    # A download may repeat the same energy by day or by month.
    finest = [c for c, s in zip(columns, lengths_s, strict=True) if s <= max(min(lengths_s), 3600)]
    return Source(path, "Green Button XML", finest)


def _holds(meter: _Entry, block: _Entry) -> bool:
    listed = set(block.links.get("up", [])) & set(meter.links.get("related", []))
    return bool(listed) or block.address.startswith(f"{meter.address}/")


def _read(blocks: list[_Entry], power: int) -> Readings:
    table = np.concatenate([block.readings for block in blocks]).reshape(-1, 4)
    times_s, values, rows, lengths_s = table.T
    return Readings(times_s, values * 10.0**power, rows.astype(int), lengths_s)


def _rises(readings: Readings) -> bool:
    return not (np.diff(readings.values[readings.times_s.argsort()]) < 0).any()
