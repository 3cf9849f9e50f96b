"""From a policy for whole steps to the battery power wanted at this moment."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isnan, nan

from controller.control.devices.battery.late_import import LateImportModel
from controller.control.devices.protocol import DeviceContext, Tick
from controller.control.metering.demand_meter import DemandMeter, interval_demands
from controller.control.signals import Reading, Sample
from controller.forecast.intra_step import IntraStepModel
from controller.forecast.series import LOAD, SOLAR
from controller.planning.limits import AUTO, CHARGE, Limits, forced_power_kw
from controller.planning.policy import ActionValues, Policy, StepState, free_import_kw

_MOVE_S = 60.0  # a move is weighed as if it lasted this long, which keeps it from chattering
_MOVE_SHARE = 0.25  # but for no more than this of the time that is left
_MOVED_PERCENT = 1.0  # of the charge; a third of the way between two of the plan's levels


@dataclass(slots=True)
class Setpoint:
    """The battery power that is wanted, before the inverter's own limits."""

    battery_kw: float
    action_values: ActionValues | None = None
    cap_kw: float | None = None  # the demand that the open interval is being kept to
    at_cap: bool = False  # whether that is what sets the power

    def cost_kwh(self, kw: float, hours: float) -> float:
        """What another power would cost if it lasted so long, in kWh at a usual price.

        Where no plan weighs it, falling short of the setpoint is the lesser evil.
        """
        if self.action_values:
            return self.action_values.cost_kwh(kw, hours)
        return max(self.battery_kw - kw, 100 * (kw - self.battery_kw))


@dataclass(slots=True)
class _HeldSetpoint:
    """Outside a demand window, a choice to rest, follow the load or charge from the grid lasts."""

    policy: Policy
    limits: Limits
    from_s: float
    until_s: float
    soc_percent: float
    is_importing: bool
    battery_kw: float | None  # None to follow the load

    def serves(self, tick: Tick, reading: Reading) -> bool:
        return (
            self.policy is tick.policy
            and self.limits == tick.limits
            and self.from_s <= reading.time_s < self.until_s
            and self.is_importing == (reading.net_kw > 0)
            and abs(reading.soc_percent - self.soc_percent) < _MOVED_PERCENT
        )


class BatteryDispatch:
    """Finds each tick's setpoint, and learns how the load moves within a step.

    `is_paced` says that every setpoint will be asked what other powers would cost.
    """

    def __init__(self, context: DeviceContext, *, is_paced: bool) -> None:
        self._site_meter, self._tick_s, self._is_paced = (
            context.site_meter,
            context.tick_s,
            is_paced,
        )
        self._calendar, self._step_s = self._site_meter.tariff.calendar, self._site_meter.step_s
        self._grain_s = 60 * self._site_meter.tariff.grain_minutes
        rated_kw = context.config.battery.max_discharge_kw
        self.intra_step = IntraStepModel(self._step_s, context.tick_s, rated_kw)
        self._late_import = LateImportModel(context.tick_s, context.inverter, rated_kw)
        self._step_start_s = 0
        self._held: _HeldSetpoint | None = None

    def record(self, sample: Sample) -> None:
        start_s, end_s, net_kw = sample.start_s, sample.end_s, sample.load_kw - sample.solar_kw
        if not 0 <= start_s - self._step_start_s < self._step_s:
            self._step_start_s = self._calendar.floor_s(start_s, self._step_s)
        self.intra_step.record(self._step_start_s, start_s, end_s, net_kw)
        self._late_import.record(end_s - start_s, net_kw)

    def setpoint(
        self, tick: Tick, reading: Reading, meters: Sequence[DemandMeter]
    ) -> Setpoint | None:
        """None with no plan for now. `reading` and `meters` are as the command will find them."""
        limits, policy, net_kw = tick.limits, tick.policy, reading.net_kw
        if limits.mode != AUTO:
            free_kw = free_import_kw(interval_demands(meters, reading.time_s, self._tick_s))
            battery_kw = forced_power_kw(limits, net_kw, free_kw)
            is_capped = limits.mode == CHARGE and battery_kw < limits.max_charge_kw
            return Setpoint(battery_kw, at_cap=is_capped)
        if (held := self._held) and held.serves(tick, reading):
            self._late_import.act_on(net_kw)
            return Setpoint(-net_kw if held.battery_kw is None else held.battery_kw)
        if policy and 0 <= policy.horizon.step_at(reading.time_s) < policy.steps:
            return self._optimised(policy, tick, reading, meters)
        return None

    def _optimised(
        self, policy: Policy, tick: Tick, reading: Reading, meters: Sequence[DemandMeter]
    ) -> Setpoint:
        """`reading` includes the other devices' draw. The models know only the home's own load."""
        now_s, whole_kw, solar_kw, draw = (
            reading.time_s,
            reading.net_kw,
            reading.solar_kw,
            tick.draw,
        )
        net_kw = whole_kw - draw.now_kw if draw else whole_kw
        horizon, tick_s, calendar = policy.horizon, self._tick_s, self._calendar
        step, step_s = horizon.step_at(now_s), horizon.step_s
        left_s = max(step_s - (now_s - horizon.start_s) % step_s, tick_s)
        demands = interval_demands(meters, now_s, tick_s)
        closing_s = [3600 * demand.hours for demand in demands.values() if demand.per_kw > 0]
        # An interval that closes before the step does is decided by the load that comes first.
        ahead_s = min([left_s, *closing_s])
        move_s = max(min(_MOVE_S, _MOVE_SHARE * ahead_s), tick_s)
        after_move_s = (ahead_s if ahead_s > move_s else left_s) - move_s
        scenarios = self.intra_step.ahead(net_kw, after_move_s)
        mean_kw = net_kw + (scenarios.mean_kw - net_kw) * (1 - move_s / left_s)
        load_so_far_kw, solar_so_far_kw = self._means_so_far_kw(tick.reading.time_s, now_s)
        step_load_kw = _whole_step_kw(load_so_far_kw, mean_kw + solar_kw, left_s / step_s)
        step_solar_kw = _whole_step_kw(solar_so_far_kw, solar_kw, left_s / step_s)
        if draw:
            scenarios = scenarios.through(draw.rest.on)
            mean_kw = whole_kw + (scenarios.mean_kw - whole_kw) * (1 - move_s / left_s)
        import_price, export_price = horizon.prices_at(step, calendar.locate(now_s)[1])
        self._late_import.act_on(net_kw)
        state = StepState(
            step=step,
            hours=left_s / 3600,
            limits=tick.limits,
            stored_kwh=policy.battery.capacity_kwh * reading.soc_percent / 100,
            net_kw=whole_kw,
            solar_kw=solar_kw,
            scenarios=scenarios,
            step_net_kw=step_load_kw - step_solar_kw,
            import_price=import_price,
            export_price=export_price,
            demands=demands,
            step_load_kw=step_load_kw,
            late_import=self._late_import.expected,
        )
        action_values = ActionValues(policy, state)
        battery_kw, steady_kw = action_values.best_kw(move_s / 3600)
        self._held = None
        follows, from_grid = battery_kw == -net_kw != 0, battery_kw > 0 and net_kw > 0
        if (follows or from_grid or not battery_kw) and not (closing_s or self._is_paced or draw):
            self._held = _HeldSetpoint(
                policy=policy,
                limits=tick.limits,
                from_s=now_s,
                until_s=min(now_s + left_s, calendar.floor_s(now_s, self._grain_s) + self._grain_s),
                soc_percent=reading.soc_percent,
                is_importing=net_kw > 0,
                battery_kw=None if follows else battery_kw,
            )
        cap_kw, at_cap = action_values.cap_kw(mean_kw + steady_kw)
        return Setpoint(battery_kw, action_values, cap_kw, at_cap)

    def _means_so_far_kw(self, now_s: float, lands_s: float) -> tuple[float, float]:
        """Of load and solar, in the step in which the command lands. NaN if that has not begun."""
        if lands_s > now_s and lands_s >= self._site_meter.step_end_s(now_s):
            return nan, nan
        return self._site_meter.home.open_mean(LOAD), self._site_meter.home.open_mean(SOLAR)


def _whole_step_kw(so_far_kw: float, rest_kw: float, rest_share: float) -> float:
    return rest_kw if isnan(so_far_kw) else so_far_kw + (rest_kw - so_far_kw) * rest_share
