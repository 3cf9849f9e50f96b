"""What the owner may ask of the battery, for a span of time."""

from dataclasses import dataclass
from enum import StrEnum
from math import inf


class OwnerMode(StrEnum):
    """A mode that replaces the plan. Compiled code knows each by its place here."""

    AUTO = "auto"
    SELF_CONSUME = "self-consume"
    HOLD = "hold"
    CHARGE = "charge"  # as fast as is permitted and as sets no new peak
    FILL = "fill"  # as fast as is permitted, whatever the peak
    OFF = "off"


@dataclass(frozen=True, kw_only=True)
class BatteryRequest:
    """A mode, or a reserve above the configured one, from `start_s` until `end_s` (Unix time).

    A reserve always stops discharge. If it was given a start, the plan also charges up to it.
    """

    start_s: float = -inf
    end_s: float
    mode: OwnerMode = OwnerMode.AUTO
    reserve_percent: float | None = None

    @property
    def has_start(self) -> bool:
        return self.start_s > -inf

    @property
    def control(self) -> str:
        return "mode" if self.reserve_percent is None else "reserve"

    @property
    def value(self) -> OwnerMode | float:
        return self.mode if self.reserve_percent is None else self.reserve_percent

    def overlaps(self, start_s: float, end_s: float) -> bool:
        return self.start_s < end_s and start_s < self.end_s
