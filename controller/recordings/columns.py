"""What every format is read into: named columns of readings, in the file's own units."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from controller.arrays import Floats, Ints
from controller.errors import InputError
from controller.recordings.hints import Energy

LOAD, SOLAR = "load_kw", "solar_kw"
IMPORT, EXPORT, GRID, BATTERY = "import_kw", "export_kw", "grid_kw", "battery_kw"
SPOT, EXPORT_SPOT = "spot_price", "export_spot_price"
FORECAST = "solar_forecast_kw"
CLOCK_HINT = "; if the clock changed here, check --timezone or site.timezone"

# In kW or kWh.
UNITS = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "Wh": 1e-3, "kWh": 1.0, "MWh": 1e3}


@dataclass(frozen=True)
class Readings:
    """In the file's order. NaN is a reading that the file lists as unknown."""

    times_s: Floats
    values: Floats
    rows: Ints
    lengths_s: Floats | None = None  # where the file gives each interval's end
    unit: str | None = None  # where the cells give it


@dataclass(frozen=True)
class Column:
    """A column, an entity or a register. It is parsed only if it is used."""

    path: Path
    name: str
    read: Callable[[], Readings]
    role: str | None = None
    unit: str | None = None
    meter: str = ""  # columns of one role and one meter are its registers, and add up
    sign: int = 1
    energy: Energy | None = None
    stamps_end: bool = False
    on_change: bool = False  # a value is listed only when it changes


@dataclass(frozen=True)
class Source:
    path: Path
    format: str
    columns: list[Column]
    notes: list[str] = field(default_factory=list)  # grows as columns are read


def fault(path: Path, row: int, cause: str) -> InputError:
    return InputError(f"{path}: row {row}: {cause}")
