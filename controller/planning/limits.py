"""What the battery and the grid connection may do, and the owner's mode, as they vary in time."""

from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple, Self

import numpy as np

from adapters import Capabilities, Control
from controller.arrays import Floats, Ints
from controller.config.settings import Config
from controller.jit import compiled_inner
from controller.planning.requests import BatteryRequest, OwnerMode

_IDEAL = Capabilities()
MODES = tuple(OwnerMode)
AUTO, SELF_CONSUME, HOLD, CHARGE, FILL, OFF = range(len(MODES))


class Limits(NamedTuple):
    """The limits in force at one time: the paper's sets X and U. An absent one is infinite."""

    reserve_kwh: float  # below which the battery is not discharged
    max_charge_kw: float
    max_discharge_kw: float
    grid_charge_kw: float  # the fastest charge that draws on the grid; 0 if that is forbidden
    battery_export_kw: float  # the most that the battery may feed the grid; 0 if that is forbidden
    import_limit_kw: float
    export_limit_kw: float
    ac_limit_kw: float = inf  # of a hybrid inverter, which sun and battery share
    mode: int = AUTO  # the owner's, by its place in MODES

    @classmethod
    def configured(cls, config: Config, inverter: Capabilities = _IDEAL) -> Self:
        """As far as the inverter can be asked for them."""
        battery, site = config.battery, config.site
        grid_charge_kw = min(battery.max_charge_kw, inverter.grid_charge_kw or inf)
        may_export = battery.allow_export and inverter.control is not Control.MODES
        export_limit_kw = inf if site.export_limit_kw is None else site.export_limit_kw
        return cls(
            reserve_kwh=battery.reserve_kwh,
            max_charge_kw=battery.max_charge_kw,
            max_discharge_kw=battery.max_discharge_kw,
            grid_charge_kw=grid_charge_kw if battery.allow_grid_charge else 0.0,
            battery_export_kw=export_limit_kw if may_export else 0.0,
            import_limit_kw=inf if site.import_limit_kw is None else site.import_limit_kw,
            export_limit_kw=export_limit_kw,
            ac_limit_kw=battery.ac_limit_kw or inf,
        )


LimitsByStep = Any  # a `Limits` whose fields are arrays


@dataclass(frozen=True)
class LimitSchedule:
    """The usual limits, with the owner's requests laid over them."""

    usual: Limits
    capacity_kwh: float
    requests: tuple[BatteryRequest, ...] = ()

    @classmethod
    def configured(cls, config: Config, inverter: Capabilities = _IDEAL) -> Self:
        return cls(Limits.configured(config, inverter), config.battery.capacity_kwh)

    def at(self, time_s: float, step_end_s: float) -> Limits:
        """A mode begins on time. A reserve begins with its step, as it does in `by_step`."""
        limits = self.usual
        for request in self.requests:
            is_early = request.reserve_percent is not None and request.start_s < step_end_s
            if (is_early or request.start_s <= time_s) and time_s < request.end_s:
                limits = self._under(request, limits)
        return limits

    def by_step(self, starts_s: Ints, step_s: float) -> Floats:
        """A row of `Limits` for each step.

        A reserve counts in every step that it touches, so the plan is ready early. A mode counts
        where it covers the step's middle.
        """
        table = np.tile(np.array(self.usual, float), (len(starts_s), 1))
        for request in self.requests:
            reach_s = 0.0 if request.reserve_percent is None else step_s / 2
            for step in np.flatnonzero(_touches(request, starts_s, step_s, reach_s)):
                table[step] = self._under(request, limits_in(table, int(step)))
        return table

    def targets(self, starts_s: Ints, step_s: float) -> tuple[Floats, Floats]:
        """By step: the kWh to be charged to by its start, and the weight of each that is missing.

        They come from the reserves that were given a start. Each has a weight of 1 in the first
        step that the plan can still affect, and 1 more over its length, most of it early. So what
        missing it can cost is bounded, and does not outweigh a dear peak.
        """
        target_kwh, weights = np.zeros((2, len(starts_s)))
        for request in self.requests:
            steps = np.flatnonzero(_touches(request, starts_s[1:], step_s, step_s / 2)) + 1
            if request.has_start and request.reserve_percent and len(steps):
                reserve_kwh = self.capacity_kwh * request.reserve_percent / 100
                target_kwh[steps] = np.maximum(target_kwh[steps], reserve_kwh)
                urgency = 1 / (1 + (steps - steps[0]) * step_s / 3600)
                weights[steps] += urgency / urgency.sum()
                weights[steps[0]] += 1
        return target_kwh, weights

    def _under(self, request: BatteryRequest, limits: Limits) -> Limits:
        if request.reserve_percent is None:
            return limits._replace(mode=MODES.index(request.mode))
        reserve_kwh = self.capacity_kwh * request.reserve_percent / 100
        return limits._replace(reserve_kwh=max(limits.reserve_kwh, reserve_kwh))


def _touches(request: BatteryRequest, starts_s: Ints, step_s: float, reach_s: float) -> Any:
    """Whether it comes within `reach_s` of each step's middle."""
    middles_s = starts_s + step_s / 2
    return (request.start_s < middles_s + reach_s) & (middles_s - reach_s < request.end_s)


@compiled_inner
def limits_in(table: Floats, step: int) -> Limits:
    """One row of `LimitSchedule.by_step`."""
    return Limits(
        table[step, 0],
        table[step, 1],
        table[step, 2],
        table[step, 3],
        table[step, 4],
        table[step, 5],
        table[step, 6],
        table[step, 7],
        int(table[step, 8]),
    )


@compiled_inner
def power_range_kw(limits: Limits, net_kw: float, solar_kw: float) -> tuple[float, float]:
    """The least and the most battery power that is allowed at a net load. Idle always is."""
    outlet_kw = min(net_kw + limits.battery_export_kw, limits.ac_limit_kw - solar_kw)
    source_kw = max(min(limits.grid_charge_kw, limits.import_limit_kw - net_kw), -net_kw)
    source_kw = min(source_kw, limits.ac_limit_kw + solar_kw)
    return (
        -min(limits.max_discharge_kw, max(outlet_kw, 0.0)),
        min(limits.max_charge_kw, max(source_kw, 0.0)),
    )


@compiled_inner
def least_grid_kw(limits: Limits, net_kw: float, solar_kw: float) -> float:
    """Sun that would take the grid below this is curtailed, unless the battery stores it."""
    return max(-limits.export_limit_kw, net_kw + solar_kw - limits.ac_limit_kw)


@compiled_inner
def forced_power_kw(limits: Limits, net_kw: float, free_import_kw: float) -> float:
    """The battery power that the owner's mode asks for. `free_import_kw` sets no new peak."""
    if limits.mode == HOLD:
        return 0.0
    if limits.mode == FILL:
        return limits.max_charge_kw
    if limits.mode == CHARGE:
        return min(max(free_import_kw - net_kw, 0.0), limits.max_charge_kw)
    return -net_kw
