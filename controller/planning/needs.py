"""What a flexible load asks of the plan."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Need:
    """One session: so much energy in all, between two instants."""

    plugged_s: float
    ready_by_s: float
    energy_kwh: float
    at_once: bool = False  # as fast as it can, whatever that costs
