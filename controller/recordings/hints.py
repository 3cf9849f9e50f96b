"""What the owner says about files that do not say it themselves. Light, for the command line."""

from dataclasses import dataclass
from enum import StrEnum


class Dates(StrEnum):
    DAY_FIRST = "day-first"
    MONTH_FIRST = "month-first"


class Stamps(StrEnum):
    START = "start"
    END = "end"


class Decimal(StrEnum):
    POINT = "point"
    COMMA = "comma"


class Energy(StrEnum):
    INTERVAL = "interval"
    COUNTER = "counter"


@dataclass(frozen=True)
class Hints:
    columns: tuple[str, ...] = ()  # each "ROLE=NAME", or "ROLE=-NAME" to reverse the sign
    units: tuple[str, ...] = ()  # each "UNIT", or "NAME=UNIT"
    dates: Dates | None = None
    stamps: Stamps | None = None
    decimal: Decimal | None = None
    energy: Energy | None = None
