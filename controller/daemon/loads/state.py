"""One load's state at the end of a tick, for publishing."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from math import nan


class LoadStatus(StrEnum):
    """What a load is doing, as published."""

    UNPLUGGED = "unplugged"
    WAITING = "waiting"
    RUNNING = "running"
    DONE = "done"  # it has what was asked for
    FULL = "full"  # it takes no more, though short of what was asked for
    ASLEEP = "asleep"  # a car that has not started, though it may
    UNRULY = "unruly"
    RELEASED = "released"  # to its safe power


@dataclass(frozen=True)
class LoadState:
    """A load's published state. With no session, the need shown is the next session's."""

    status: LoadStatus
    reason: str
    limit_kw: float
    power_kw: float
    ready_by: datetime  # on the site's clock
    energy_kwh: float
    delivered_kwh: float = 0.0
    in_session: bool = True
    short_kwh: float = 0.0  # what will be missing at the deadline, or was when it left
    soc_percent: float = nan
    target_percent: float | None = None
    at_once: bool = False
    refused: str | None = None  # why the owner's latest request was refused

    @property
    def on_time(self) -> bool | None:
        return not self.short_kwh if self.in_session else None
