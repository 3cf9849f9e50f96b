"""Time as the daemon sees it. The demo and the tests run it fast."""

import time
from dataclasses import dataclass, field
from typing import Protocol

EARLIEST_S = 1_577_836_800  # 2020. A board with no clock of its own boots in 1970


class Clock(Protocol):
    """The daemon's only source of time, in seconds."""

    @property
    def speed(self) -> float:
        """The clock's seconds per real second."""

    def now_s(self) -> float:
        """Unix time, which may be stepped."""

    def steady_s(self) -> float:
        """Monotonic time, for ages and durations."""


class WallClock:
    """The system's own clocks."""

    speed = 1.0

    def now_s(self) -> float:
        return time.time()

    def steady_s(self) -> float:
        return time.monotonic()


@dataclass(frozen=True)
class FastClock:
    """A clock that starts at `start_s` and runs `speed` times as fast as real time."""

    start_s: float
    speed: float
    real_start_s: float = field(default_factory=time.monotonic)

    def now_s(self) -> float:
        return self.start_s + self.steady_s()

    def steady_s(self) -> float:
        return (time.monotonic() - self.real_start_s) * self.speed
