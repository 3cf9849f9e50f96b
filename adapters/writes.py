"""What a script needs of a route to its device."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Protocol

from adapters.inverter import Command, DeviceError


class UnreadyError(DeviceError):
    """A write that was not even tried, so trying again wears nothing."""


@dataclass(frozen=True, kw_only=True)
class Write(ABC):
    """One step of a mode, with its values filled in."""

    target: str
    payload: str
    renew_s: float = inf  # after which it is made again, since the device times it
    cooldown_s: float = 0.0  # the least time since its target was written, or stopped showing it
    is_stored: bool = True  # whether it may reach the device's flash
    is_trigger: bool = False  # it applies the steps before it, so it is made whenever one is
    follows_sensor: bool = False  # its value may change with no new command, and then it dwells
    most_repairs: float = inf

    @abstractmethod
    def make(self) -> None:
        """Raises DeviceError if it is known not to have been taken."""

    @abstractmethod
    def is_shown(self) -> bool | None:
        """Whether the device reports it, or None if it never does."""


class Outlet(Protocol):
    """Turns a command into one route's writes."""

    @property
    def is_live(self) -> bool:
        """Whether what the device reports is known to be of the present."""

    def writes(self, command: Command) -> Sequence[Write]:
        """In order. Raises DeviceError for a command that cannot be given."""
