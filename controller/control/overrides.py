"""What the owner may ask for in place of the plan."""

from dataclasses import dataclass
from enum import StrEnum


class OwnerMode(StrEnum):
    AUTO = "auto"
    SELF_CONSUME = "self-consume"
    HOLD = "hold"
    CHARGE = "charge"  # as fast as is permitted and as sets no new peak
    FILL = "fill"  # as fast as is permitted, whatever the peak
    OFF = "off"


@dataclass(frozen=True)
class Overrides:
    mode: OwnerMode = OwnerMode.AUTO
    reserve_percent: float | None = None  # it can raise the configured reserve, not lower it
