"""The form that every format is read into: named columns of readings, in the file's own units."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import IntEnum, StrEnum
from pathlib import Path

from controller.arrays import Floats, Ints
from controller.recordings.hints import DateOrder, EnergyKind


class ColumnRole(StrEnum):
    """What a column measures. Every power flow's value ends in `_kw`."""

    LOAD = "load_kw"
    SOLAR = "solar_kw"
    IMPORT = "import_kw"
    EXPORT = "export_kw"
    GRID = "grid_kw"  # import less export
    CHARGE = "charge_kw"
    DISCHARGE = "discharge_kw"
    BATTERY = "battery_kw"  # charge less discharge
    TEMPERATURE = "temperature_c"
    HUMIDITY = "humidity_pct"
    SPOT = "spot_price"
    EXPORT_SPOT = "export_spot_price"
    FORECAST = "solar_forecast_kw"
    IGNORE = "ignore"
    # Roles that a name leaves open, and that `flows.ambiguous_roles` decides from the values.
    CONSUMPTION = "use_kw"  # the load, or what a meter imported
    PRODUCTION = "made_kw"  # solar, or what a meter exported
    MAINS = "mains_kw"  # a clamp on the mains: the load, unless there is solar
    UNNAMED = "bare_kw"  # "value": whatever the file is about


METER_DIRECTIONS = (ColumnRole.IMPORT, ColumnRole.EXPORT)
BATTERY_DIRECTIONS = (ColumnRole.CHARGE, ColumnRole.DISCHARGE)
TOTAL_ROLES = (ColumnRole.LOAD, ColumnRole.SOLAR, *METER_DIRECTIONS)  # each has a total in kWh
METER_ROLES = (ColumnRole.GRID, *METER_DIRECTIONS)
PRICE_ROLES = (ColumnRole.SPOT, ColumnRole.EXPORT_SPOT)
BATTERY_ROLES = (ColumnRole.BATTERY, *BATTERY_DIRECTIONS)
CHECK_ROLES = METER_ROLES + BATTERY_ROLES  # beside both load and solar, these are only a check

# The factor from each unit to kW or kWh.
UNITS = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "Wh": 1e-3, "kWh": 1.0, "MWh": 1e3}
# The factor from each unit to whole units of money per kWh.
PRICE_UNITS = {"/kWh": 1.0, "cents/kWh": 1e-2, "/MWh": 1e-3}


class RoleSource(IntEnum):
    """Where a column's role comes from. A higher value overrules a lower."""

    NAME = 0  # guessed from the column's name
    FORMAT = 1  # the file's format, or a vendor's layout
    OWNER = 2  # --column


@dataclass(frozen=True)
class RawReadings:
    """A column's values in its own unit, at Unix times, in the file's order. NaN is unknown."""

    times_s: Floats
    values: Floats
    rows: Ints  # each reading's row in the file, for messages
    lengths_s: Floats | None = None  # where the file gives each interval's end
    unit: str | None = None  # where the cells give it
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Column:
    """A column, entity or register of one file. `read` parses it, and is called only if needed."""

    path: Path
    name: str
    read: Callable[[], RawReadings]
    role: ColumnRole | None = None
    unit: str | None = None
    meter: str = ""  # columns of one role and one meter are its parts, and add up
    sign: int = 1  # -1 reverses the values
    energy: EnergyKind | None = None  # where the format says
    timestamps_end: bool = False  # a timestamp marks the end of its interval
    changes_only: bool = False  # a value is listed only when it changes
    role_source: RoleSource = RoleSource.NAME
    likely_role: ColumnRole | None = None  # what its name hints at, if it has none
    route: tuple[ColumnRole, ColumnRole] | None = None  # the ends of a flow like "solar to battery"
    heading: str = ""  # the column of the file that it was split from
    alias: str = ""  # what to call it in --column, where its name will not do
    unit_assumed: bool = False  # the unit is not in its name

    @property
    def is_overridden(self) -> bool:
        """Whether the owner gave its role, with --column."""
        return self.role_source is RoleSource.OWNER


@dataclass(frozen=True)
class SourceFile:
    """The columns of one file or worksheet, and the name of its format."""

    path: Path
    format: str
    columns: list[Column]
    notes: tuple[str, ...] = ()
    dates: DateOrder | None = None  # the order of day and month, if its dates prove it


def is_power(role: ColumnRole | None) -> bool:
    return role is not None and role.endswith("_kw")


def role_keyword(role: ColumnRole | None) -> str:
    """A role as --column spells it."""
    return "battery" if role in BATTERY_ROLES else str(role).rsplit("_", 1)[0]


def quote_names(names: Iterable[str]) -> str:
    """Up to 20 distinct names, for a message."""
    found = list(dict.fromkeys(repr(name[:80]) for name in names))
    return ", ".join(found[:20]) + (f" and {len(found) - 20} more" if len(found) > 20 else "")
