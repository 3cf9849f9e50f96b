"""A flexible load in a replay. The controller learns of a session only when it begins."""

from collections import deque

from controller.config.flexible import Flexible
from controller.planning.loads.needs import EnergyNeed


class SimulatedCharger:
    """An ideal charger, with the sessions that will come to it."""

    def __init__(self, spec: Flexible, sessions: tuple[EnergyNeed, ...]) -> None:
        self._max_kw, self._to_come = spec.max_kw, deque(sessions)
        self._open: EnergyNeed | None = None
        self._left_kwh = 0.0

    def need_at(self, now_s: float) -> EnergyNeed | None:
        while self._to_come and self._to_come[0].plugged_s <= now_s:
            self._open = self._to_come.popleft()
            self._left_kwh = self._open.energy_kwh
        if self._open and self._open.ready_by_s <= now_s:
            self._open, self._left_kwh = None, 0.0
        return self._open

    def draw_kw(self, limit_kw: float, seconds: float) -> float:
        """Its mean power under a limit. It stops by itself once it is full."""
        kw = max(min(limit_kw, self._max_kw, self._left_kwh * 3600 / seconds), 0.0)
        self._left_kwh -= kw * seconds / 3600
        return kw
