"""NEM12, the Australian market's format: a 200 record opens a stream, and each 300 is a day."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import numpy as np

from controller.arrays import Floats
from controller.errors import InputError
from controller.recordings.bad_rows import row_error
from controller.recordings.cells.column_names import as_unit
from controller.recordings.columns import (
    UNITS,
    Column,
    ColumnRole,
    RawReadings,
    RoleSource,
    SourceFile,
)
from controller.recordings.hints import EnergyKind
from controller.recordings.tables.sheet import MAX_CELLS
from controller.tariff.calendar import DAY_S, to_day

_MARKET_OFFSET_S = 10 * 3600  # market time has no daylight saving
_ROLES = {"E": ColumnRole.IMPORT, "B": ColumnRole.EXPORT}


@dataclass
class _Nem12Stream:
    unit: str | None
    days: dict[int, tuple[int, Floats]] = field(default_factory=dict)  # the row and the values

    def read(self) -> RawReadings:
        parts = []
        for day, (row, values) in self.days.items():
            length_s = DAY_S / len(values)
            times_s = day * DAY_S - _MARKET_OFFSET_S + np.arange(len(values)) * length_s
            parts.append(np.stack(np.broadcast_arrays(times_s, values, row, length_s)))
        times_s, values, rows, lengths_s = np.hstack(parts)
        return RawReadings(times_s, values, rows.astype(int), lengths_s=lengths_s)


def is_nem12(head: list[list[str]]) -> bool:
    widths = {row[0].strip(): len(row) for row in head if row}
    return widths.get("200", 0) > 8 and widths.get("300", 0) > 24


def read_nem12(path: Path, rows: Iterator[list[str]]) -> SourceFile:
    streams: dict[tuple[str, str], _Nem12Stream] = {}
    stream, count, scale, values, estimated = _Nem12Stream(None), 0, 1.0, np.empty(0), 0
    cells_left = MAX_CELLS
    for number, row in enumerate(rows, 1):
        if (cells_left := cells_left - len(row)) < 0:
            raise row_error(path, number, f"more than the limit of {MAX_CELLS:,} cells")
        cells = [cell.strip().upper() for cell in row] or [""]
        try:
            if cells[0] == "200":
                unit, minutes = as_unit(cells[7]), int(cells[8])
                if minutes < 1 or 1440 % minutes:
                    raise ValueError(f"an interval of {minutes} minutes does not divide a day")
                stream = streams.setdefault((cells[1], cells[4]), _Nem12Stream(unit))
                count = 1440 // minutes
                scale = UNITS[unit] / UNITS[stream.unit] if unit and stream.unit else 1.0
            elif cells[0] == "300":
                quality = cells[2 + count : 3 + count]
                if not quality or not quality[0][:1].isalpha():
                    raise ValueError(f"expected {count} values and then a quality flag")
                values = _values(cells[2 : 2 + count]) * scale
                # A day that is sent again replaces the earlier version.
                stream.days[to_day(date.fromisoformat(cells[1]))] = number, values
                estimated += _qualify(values, quality[0])
            elif cells[0] == "400":
                estimated += _qualify(values[int(cells[1]) - 1 : int(cells[2])], cells[3])
        except IndexError:
            raise row_error(path, number, f"the {cells[0]} record has too few cells") from None
        except ValueError as error:
            raise row_error(path, number, f"a bad {cells[0]} record: {error}") from None
    columns = [
        Column(
            path=path,
            name=f"{nmi} {suffix}",
            read=s.read,
            role=_ROLES.get(suffix[:1], ColumnRole.IGNORE),
            unit=s.unit,
            meter=nmi,
            energy=EnergyKind.INTERVAL,
            role_source=RoleSource.FORMAT,
        )
        for (nmi, suffix), s in streams.items()
        if s.days and s.unit
    ]
    if not columns:
        raise InputError(f"{path}: no stream is in Wh, kWh or MWh")
    notes = (f"{estimated} readings are the meter provider's estimates.",) if estimated else ()
    return SourceFile(path, "NEM12", columns, notes)


def _values(cells: list[str]) -> Floats:
    return np.array([float(cell.replace(",", ".") or "nan") for cell in cells])


def _qualify(values: Floats, flag: str) -> int:
    """Apply a quality flag: null readings, written as zero, become NaN. Counts the estimates."""
    if flag.startswith("N"):
        values[:] = np.nan
    return len(values) if flag.startswith(("E", "F", "S")) else 0
