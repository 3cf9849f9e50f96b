"""The daemon at the end of one tick. It never changes, so any thread may read it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import nan

from controller.control.devices.protocol import Decision
from controller.control.signals import Reading
from controller.daemon.commands import ControlState
from controller.daemon.feeds import FeedHealth
from controller.daemon.loads import LoadState
from controller.daemon.publishing.billing import BillSummary
from controller.daemon.telemetry import Health
from controller.planning.outlook import Outlook


@dataclass(frozen=True)
class DemandState:
    """One demand charge: the period's peak and the open interval's mean so far, in kW."""

    name: str
    peak_kw: float
    interval_kw: float
    window_open: bool = False  # whether import counts towards this charge just now
    interval_end_s: int = 0


@dataclass(frozen=True)
class Snapshot:
    """All that the state message, the page and the metrics show."""

    reading: Reading
    decision: Decision
    demand: tuple[DemandState, ...] = ()
    signals: Mapping[str, Health] = field(default_factory=dict)
    faults: Mapping[str, str] = field(default_factory=dict)
    outlook: Outlook | None = None
    learning: bool = False
    dry_run: bool = False
    money: BillSummary | None = None  # None until first calculated
    controls: ControlState = field(default_factory=ControlState)
    feeds: Mapping[str, FeedHealth] = field(default_factory=dict)
    doubted: frozenset[str] = frozenset()  # signals that are fresh but fail fault detection
    unseen_kw: float = nan  # the part of the load that only the grid meter sees
    loads: Mapping[str, LoadState] = field(default_factory=dict)
