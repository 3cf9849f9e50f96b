"""What every format is read into: named columns of readings, in the file's own units."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path

from controller.arrays import Floats, Ints
from controller.errors import InputError
from controller.recordings.hints import Dates, Energy

LOAD, SOLAR = "load_kw", "solar_kw"
IMPORT, EXPORT, GRID = "import_kw", "export_kw", "grid_kw"
CHARGE, DISCHARGE, BATTERY = "charge_kw", "discharge_kw", "battery_kw"
METER_ROLES, BATTERY_ROLES = (GRID, IMPORT, EXPORT), (BATTERY, CHARGE, DISCHARGE)
CHECK_ROLES = METER_ROLES + BATTERY_ROLES  # beside both load and solar, these are only a check
SPOT, EXPORT_SPOT = "spot_price", "export_spot_price"
FORECAST = "solar_forecast_kw"
IGNORE = "ignore"

# Roles that a name leaves open, and that `flows` settles from the values.
USE = "use_kw"  # "consumption": the load, or what a meter imported
MADE = "made_kw"  # "production": solar, or what a meter exported
MAINS = "mains_kw"  # a clamp on the mains: the load, until there is solar
BARE = "bare_kw"  # "value": whatever the file is about

# In kW or kWh.
UNITS = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "Wh": 1e-3, "kWh": 1.0, "MWh": 1e3}
# In whole units of money for a kWh.
PRICE_UNITS = {"/kWh": 1.0, "cents/kWh": 1e-2, "/MWh": 1e-3}


class Basis(IntEnum):
    """Who says what a column is. A higher one overrules a lower."""

    NAME = 0
    FORMAT = 1
    OWNER = 2


@dataclass(frozen=True)
class Readings:
    """In the file's order. NaN is a reading that the file lists as unknown."""

    times_s: Floats
    values: Floats
    rows: Ints
    lengths_s: Floats | None = None  # where the file gives each interval's end
    unit: str | None = None  # where the cells give it
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Column:
    """A column, an entity or a register. It is parsed only if it may be used."""

    path: Path
    name: str
    read: Callable[[], Readings]
    role: str | None = None
    unit: str | None = None
    meter: str = ""  # columns of one role and one meter are its parts, and add up
    sign: int = 1
    energy: Energy | None = None
    stamps_end: bool = False
    on_change: bool = False  # a value is listed only when it changes
    basis: Basis = Basis.NAME
    likely: str | None = None  # the role that its name hints at, if it has none
    route: tuple[str, str] | None = None  # the two roles of a flow like "solar to battery"
    heading: str = ""  # the column of the file that it was split from
    handle: str = ""  # what to call it in a hint, where its name will not do
    unit_assumed: bool = False  # the unit is not in its name


@dataclass(frozen=True)
class Source:
    path: Path
    format: str
    columns: list[Column]
    notes: tuple[str, ...] = ()
    dates: Dates | None = None  # the order of day and month, if its dates prove it


def is_power(role: str | None) -> bool:
    return role is not None and role.endswith("_kw")


def word_for(role: str | None) -> str:
    """A role as --column spells it."""
    return "battery" if role in (CHARGE, DISCHARGE) else str(role).rsplit("_", 1)[0]


def listed(names: Iterable[str]) -> str:
    found = list(dict.fromkeys(repr(name[:80]) for name in names))
    return ", ".join(found[:20]) + (f" and {len(found) - 20} more" if len(found) > 20 else "")


def fault(path: Path, row: int, cause: str) -> InputError:
    return InputError(f"{path}: row {row}: {cause}")


def too_short(path: Path) -> InputError:
    return InputError(f"{path}: needs at least two rows of data")


def odd_rows_allowed(rows: int) -> int:
    """A few bad rows are a logger's slips. More mean that the file is not understood."""
    return 0 if rows < 20 else max(2, rows // 100)


def excuse(path: Path, row: int, cause: str, odd: int, rows: int) -> str:
    """The note for leaving out `odd` rows, of which this is the first. Raises for too many."""
    if odd > odd_rows_allowed(rows):
        raise fault(path, row, cause + f", and {odd - 1:,} more rows are as odd" * (odd > 1))
    more = f" and {odd - 1:,} more are" if odd > 1 else " is"
    return f"In {path.name}, row {row}{more} left out: {cause}."
