"""A flexible load's sessions: read from their file, and laid on a replay's rows."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from math import isfinite
from pathlib import Path
from zoneinfo import ZoneInfo

from controller.arrays import Ints
from controller.config.flexible import Flexible
from controller.errors import InputError
from controller.planning.loads.needs import EnergyNeed
from controller.text import read_text

COLUMNS = ("plug_in", "ready_by", "energy_kwh")
MAX_BYTES = 4 << 20
_MOST_KWH = 1e5
_YEARS = range(1971, 2200)
_SHORT_KWH = 0.01  # less than this is the file's rounding
_MOST_NOTES = 5


@dataclass(frozen=True)
class Session:
    """One charging session as a file gives it."""

    need: EnergyNeed
    source: str  # where it comes from, for a message


def read_sessions(path: Path, zone: ZoneInfo) -> list[Session]:
    """In order of time. Times without an offset are taken in `zone`."""
    rows = sorted(_rows(path, zone), key=lambda row: row[1].plugged_s)
    for (line, need), (next_line, next_need) in pairwise(rows):
        if next_need.plugged_s < need.ready_by_s:
            raise InputError(
                f"{path}: row {next_line}: plug_in is before the ready_by of row {line}, "
                "so the sessions overlap"
            )
    return [Session(need, f"{path.name}, row {line}") for line, need in rows]


def on_rows(
    sessions: list[Session], spec: Flexible, times_s: Ints, row_s: int
) -> tuple[tuple[EnergyNeed, ...], list[str]]:
    """Each gets the rows that begin within it, and no more energy than fits. Also the warnings.

    Those that end before the first row are history.
    """
    start_s, end_s = int(times_s[0]), int(times_s[-1]) + row_s
    needs, notes = [], []
    for session in sessions:
        need = session.need
        from_s, to_s = (t + (start_s - t) % row_s for t in (need.plugged_s, need.ready_by_s))
        if from_s >= end_s:
            break
        from_s = max(from_s, start_s) if to_s > start_s else from_s
        fits_kwh = spec.max_kw * (to_s - from_s) / 3600
        if need.energy_kwh > fits_kwh + _SHORT_KWH and to_s > start_s:
            notes.append(
                f"{session.source}: {spec.name} needs {need.energy_kwh:g} kWh, but can take only "
                f"{fits_kwh:.2f} at {spec.max_kw:g} kW in the rows before ready_by. It gets that."
            )
        if to_s > from_s:
            needs.append(EnergyNeed(from_s, to_s, min(need.energy_kwh, fits_kwh)))
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [f"{len(notes) - _MOST_NOTES} more of {spec.name}'s do not fit."]
    if not any(need.ready_by_s > start_s for need in needs):
        notes.append(f"{spec.name} has no session within the replay.")
    return tuple(needs), notes


def _rows(path: Path, zone: ZoneInfo) -> Iterator[tuple[int, EnergyNeed]]:
    text = read_text(path, MAX_BYTES)
    separator = max(",;\t", key=text.partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text), delimiter=separator)
    try:
        header = ["_".join(re.findall(r"\w+", name.lower())) for name in next(reader, [])]
        if missing := [name for name in COLUMNS if name not in header]:
            raise ValueError(f"no column {missing[0]}; the header should be {','.join(COLUMNS)}")
        for cells in reader:
            if any(map(str.strip, cells)):
                if len(cells) != len(header):
                    raise ValueError(f"has {len(cells)} cells, but the header has {len(header)}")
                yield reader.line_num, _need(dict(zip(header, cells, strict=True)), zone)
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}: row {max(reader.line_num, 1)}: {error}") from None


def _need(cells: dict[str, str], zone: ZoneInfo) -> EnergyNeed:
    plugged_s, ready_by_s = (_instant_s(name, cells[name].strip(), zone) for name in COLUMNS[:2])
    if ready_by_s <= plugged_s:
        raise ValueError("ready_by is not after plug_in")
    try:
        energy_kwh = float(cells["energy_kwh"].replace(",", "."))  # no session has thousands
    except ValueError:
        energy_kwh = -1.0
    if not (isfinite(energy_kwh) and 0 <= energy_kwh <= _MOST_KWH):
        shown = cells["energy_kwh"][:40]
        raise ValueError(f"energy_kwh should be a number from 0 to {_MOST_KWH:g}, not {shown!r}")
    return EnergyNeed(plugged_s, ready_by_s, energy_kwh)


def _instant_s(name: str, text: str, zone: ZoneInfo) -> float:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = None
    if moment is None or moment.year not in _YEARS:
        raise ValueError(f"{name} should be a time like 2025-03-01T18:30+01:00, not {text[:40]!r}")
    return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp()
