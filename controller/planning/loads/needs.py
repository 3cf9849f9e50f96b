"""What a flexible load asks of the plan."""

from dataclasses import dataclass, replace
from math import inf

DONE_KWH = 1e-4  # so little is rounding
LEAST_RUN_S = 300.0  # the shortest run of a load, and its shortest rest
START_KWH = 0.2  # the default cost of a start, in kWh at the usual price


@dataclass(frozen=True)
class EnergyNeed:
    """One session: `energy_kwh` in all, between `plugged_s` and `ready_by_s`."""

    plugged_s: float
    ready_by_s: float
    energy_kwh: float
    at_once: bool = False  # as fast as it can, whatever that costs

    def same_session(self, other: "EnergyNeed | None") -> bool:
        """Whether the two differ at most in energy, which may be revised during a session."""
        return other is not None and replace(other, energy_kwh=self.energy_kwh) == self


@dataclass(frozen=True)
class LoadInputs:
    """A flexible load as the planner finds it."""

    name: str
    max_kw: float
    past: tuple[EnergyNeed, ...]
    need: EnergyNeed | None = None
    due_s: float = 0.0  # the deadline, less a margin
    left_kwh: float = 0.0
    fixed_kw: float | None = None  # what it draws, if it ignores its limit
    min_kw: float = 0.0
    start_cost: float | None = None  # in the tariff's currency
    is_running: bool = False
    sure_kw: float = inf  # the power that it is known to accept, which may be below `max_kw`

    @property
    def is_open(self) -> bool:
        return self.left_kwh > DONE_KWH

    @property
    def sessions(self) -> tuple[EnergyNeed, ...]:
        return (*self.past, self.need) if self.need else self.past
