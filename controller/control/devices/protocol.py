"""What a device is to the controller, and the tick that passes through each in turn."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf
from typing import NamedTuple, Protocol

from adapters import Capabilities, Command, Mode
from controller.config.settings import Config
from controller.control.metering.site_meter import SiteMeter
from controller.control.signals import Reading, Sample
from controller.control.span import Span
from controller.planning.inputs import PlanningInputs
from controller.planning.limits import Limits
from controller.planning.loads.schedule import FlexibleDraw
from controller.planning.policy import Policy

_VALID_TICKS = 3
_LEAST_VALID_S = 30.0


def command_lifetime_s(tick_s: float) -> float:
    """After this long without another, a command lapses."""
    return max(_VALID_TICKS * tick_s, _LEAST_VALID_S)


def release_command(now_s: float, tick_s: float, reason: str) -> Command:
    """Hand a device back to its own control."""
    return Command(Mode.RELEASE, 0.0, now_s + command_lifetime_s(tick_s), reason)


@dataclass(frozen=True)
class LoadCommand:
    """The limit for a load's charger, in kW."""

    kw: float
    reason: str
    short_kwh: float = 0.0  # what will be missing at the deadline


@dataclass(slots=True)
class Decision:
    """One tick's commands: the battery's, and each load's by name."""

    command: Command
    cap_kw: float | None = None  # the demand that the open interval is being kept to
    loads: Mapping[str, LoadCommand] = field(default_factory=dict)  # none after a release


class Draw(NamedTuple):
    """The power that some devices take, beside the home's own load."""

    now_kw: float  # as measured, or else as commanded
    rest: FlexibleDraw  # over the rest of the step
    fuse_spare_kw: float = inf  # by which import may rise, or must fall, to leave them room


@dataclass(frozen=True, kw_only=True)
class DeviceContext:
    """What a device is built from."""

    config: Config
    site_meter: SiteMeter
    tick_s: float
    inverter: Capabilities
    usual_limits: Limits  # with no request in force
    is_live: bool  # the devices are real, so deadlines need a margin


@dataclass(slots=True)
class Tick:
    """One control period, as the devices dispatched so far have left it."""

    reading: Reading  # its load includes their draw
    limits: Limits
    policy: Policy | None
    devices: Sequence["Device"]
    decision: Decision
    draw: Draw | None = None

    def balancing_kw(self) -> Span:
        """What all the devices together could give (below 0) or absorb just now."""
        return sum((device.balancing_kw(self) for device in self.devices), Span(0.0, 0.0))

    def take(self, draw: Draw, commands: Mapping[str, LoadCommand]) -> None:
        """Add a device's share. Those that follow see it as part of the load."""
        reading = replace(self.reading, load_kw=self.reading.load_kw + draw.now_kw)
        if (fused_kw := reading.grid_kw + draw.fuse_spare_kw) < reading.import_limit_kw:
            reading.import_limit_kw = max(fused_kw, reading.net_kw)  # which only cuts a charge
        if earlier := self.draw:
            draw = Draw(earlier.now_kw + draw.now_kw, earlier.rest.beside(draw.rest))
        self.reading, self.draw = reading, draw
        self.decision.loads = {**self.decision.loads, **commands}


class Device(Protocol):
    """Something in the home whose power Peakhold sets."""

    def record(self, sample: Sample) -> None:
        """Learn from the means over a tick that has passed."""

    def add_to(self, inputs: PlanningInputs) -> PlanningInputs:
        """Give the planner its limits and needs."""

    def balancing_kw(self, tick: Tick) -> Span:
        """The powers that it could run at just now, to make room for another device."""

    def dispatch(self, tick: Tick) -> None:
        """Take its share of the tick, and put its command in the tick's decision."""

    def release(self, reading: Reading) -> None:
        """Note that every device is released at this tick, in place of a dispatch."""
