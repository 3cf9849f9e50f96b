"""The controller's inputs. NaN is unknown, and is never taken for zero."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf, isnan, nan
from typing import NamedTuple

IDLE_KW = 1e-6  # a power this small is rounding


# Per-tick records are never mutated, but not frozen, which is four times slower to build.
@dataclass(slots=True)
class Reading:
    """The home at one instant. `load_kw` leaves the flexible loads out."""

    time_s: float
    load_kw: float
    solar_kw: float
    soc_percent: float
    grid_kw: float = nan
    outage: bool = False
    flexible_kw: Mapping[str, float] = field(default_factory=dict)  # by name, as measured
    flexible_most_kw: Mapping[str, float] = field(default_factory=dict)  # by name, the fuse's limit
    writes_left: float = inf  # of the inverter's budget for this UTC day
    battery_least_kw: float = -inf  # the lowest power to count on from a battery above its setpoint
    import_limit_kw: float = inf  # set by a phase's fuse while a load is over its limit

    @property
    def net_kw(self) -> float:
        return self.load_kw - self.solar_kw

    @property
    def missing(self) -> list[str]:
        """The signals that control needs and does not have."""
        if not isnan(self.load_kw + self.solar_kw + self.soc_percent):
            return []
        needed = {"load": self.load_kw, "solar": self.solar_kw, "soc": self.soc_percent}
        return [name for name, value in needed.items() if isnan(value)]


class OpenInterval(NamedTuple):
    """A demand interval as far as it has been metered. The store keeps it in this order."""

    end_s: int
    length_s: int
    day: int
    imported_kws: float
    known_s: float
    counts: bool  # whether any of that time was in the window

    @property
    def start_s(self) -> int:
        return self.end_s - self.length_s

    @property
    def demand_kw(self) -> float:
        # Unmetered time counts as zero: overestimating a peak would let the controller import up to
        # it. A clock set back can make `known_s` exceed the interval.
        return self.imported_kws / max(self.length_s, round(self.known_s))


@dataclass(slots=True)
class Sample:
    """Means over a stretch of time that has passed. `load_kw` leaves the flexible loads out."""

    start_s: float
    end_s: float
    load_kw: float
    solar_kw: float
    grid_kw: float
    temperature_c: float = nan
    humidity_pct: float = nan
    battery_kw: float = nan  # as the sensors show it, never as it was commanded
    soc_percent: float = nan
    flexible_kw: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class SensorWindow:
    """One sensor's raw readings since the last tick, before validation."""

    value: float = nan  # the current value
    mean: float = nan
    age_s: float = 0.0  # for how long the value may have been out of date
    readings: tuple[tuple[float, float], ...] = ()  # each as (time_s, value), oldest first
