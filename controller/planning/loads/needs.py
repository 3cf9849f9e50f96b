"""What a flexible load asks of the plan."""

from dataclasses import dataclass, replace
from math import inf

DONE_KWH = 1e-4  # so little is rounding
LEAST_RUN_S = 300.0  # the shortest run of a load, and its shortest rest
START_KWH = 0.2  # a start costs as much as this at the usual price, unless the owner says


@dataclass(frozen=True)
class EnergyNeed:
    """One session: so much energy in all, between two instants."""

    plugged_s: float
    ready_by_s: float
    energy_kwh: float
    at_once: bool = False  # as fast as it can, whatever that costs

    def same_session(self, other: "EnergyNeed | None") -> bool:
        """Whether a schedule for one serves the other. The energy may be revised as it goes."""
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
    sure_kw: float = inf  # that it is known to take, which may be under `max_kw`

    @property
    def is_open(self) -> bool:
        return self.left_kwh > DONE_KWH

    @property
    def sessions(self) -> tuple[EnergyNeed, ...]:
        return (*self.past, self.need) if self.need else self.past
