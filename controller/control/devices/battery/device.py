"""The battery as a device. Each tick it finds a setpoint, limits it, and makes it a command."""

from dataclasses import replace
from functools import partial
from math import isnan, nan

from adapters import Command, Control, Mode
from controller.control.devices.battery.dead_time import DeadTime
from controller.control.devices.battery.dispatch import BatteryDispatch, Setpoint
from controller.control.devices.battery.expected_power import BatteryTracking
from controller.control.devices.battery.pacing import BatteryPacer, mode_for
from controller.control.devices.battery.power_limits import PowerCurveLearner
from controller.control.devices.battery.reasons import reason
from controller.control.devices.battery.safety import safe_kw
from controller.control.devices.protocol import DeviceContext, Tick, command_lifetime_s
from controller.control.signals import IDLE_KW, Reading, Sample
from controller.control.span import Span
from controller.planning.battery_model import BatteryModel
from controller.planning.inputs import BatteryInputs, PlanningInputs
from controller.planning.limits import AUTO, CHARGE, OFF, Limits

_AT_LIMIT_KW = 0.05
_NEARLY_FULL_PERCENT = 95.0  # where a charge begins to taper


class BatteryDevice:
    """The home battery. Powers are in kW at its AC terminals, and positive when charging."""

    def __init__(self, context: DeviceContext) -> None:
        spec, inverter, tick_s = context.config.battery, context.inverter, context.tick_s
        self._model, self._site_meter = BatteryModel.configured(spec), context.site_meter
        self._usual_limits = context.usual_limits
        self._tick_s, self._lifetime_s = tick_s, command_lifetime_s(tick_s)
        self._takes_only_modes = inverter.control is Control.MODES
        self._pacer = BatteryPacer(inverter, spec, context.site_meter.tariff, tick_s)
        self._dispatch = BatteryDispatch(context, is_paced=self._pacer.paces)
        self._dead_time = DeadTime(inverter.lag_s, spec.capacity_kwh) if inverter.lag_s else None
        self._soc_percent, self._last_owner_mode = nan, AUTO
        self.intra_step = self._dispatch.intra_step
        self.power_limits = PowerCurveLearner(spec)
        self.tracking = BatteryTracking(spec, inverter)

    def record(self, sample: Sample) -> None:
        self._dispatch.record(sample)
        if not isnan(sample.soc_percent):
            self._soc_percent = sample.soc_percent

    def track(self, sample: Sample, command: Command, *, has_power_sensor: bool) -> bool:
        """Compare a real battery with a command that was reaching it. True if that is due again."""
        # The meter cannot tell a released battery from a load that no other sensor sees.
        is_known = has_power_sensor or command.mode is not Mode.RELEASE
        trial = self.tracking.record(sample, command, sample.battery_kw if is_known else nan)
        self.power_limits.record(sample.end_s - sample.start_s, trial, sample.soc_percent)
        return self.tracking.is_retry_due(sample.end_s, command.mode)

    def add_to(self, inputs: PlanningInputs) -> PlanningInputs:
        stored_kwh = self._model.capacity_kwh * self._soc_percent / 100
        battery = BatteryInputs(
            model=self._model, power_curves=self.power_limits.curves, stored_kwh=stored_kwh
        )
        return inputs._replace(battery=battery)

    def balancing_kw(self, tick: Tick) -> Span:
        reading, limits = tick.reading, tick.limits
        heavy = replace(reading, load_kw=reading.solar_kw + limits.max_discharge_kw)
        least_kw = self._safe_kw(limits, heavy, -limits.max_discharge_kw)
        most_kw = self._safe_kw(limits, reading, limits.max_charge_kw)
        return Span(max(least_kw, reading.battery_least_kw), most_kw)

    def dispatch(self, tick: Tick) -> None:
        """The only maker of a battery's command, so none but a release escapes `safe_kw`."""
        reading, limits, policy = tick.reading, tick.limits, tick.policy
        now_s, net_kw, self._soc_percent = reading.time_s, reading.net_kw, reading.soc_percent
        landing, meters = reading, self._site_meter.demand_meters
        if self._dead_time:
            outcome_kw = partial(self._outcome_kw, limits, reading)
            landing, meters = self._dead_time.ahead(reading, meters, outcome_kw)

        setpoint = self._dispatch.setpoint(tick, landing, meters)
        is_planned = setpoint is not None and limits.mode == AUTO
        is_idle = is_planned and setpoint is not None and abs(setpoint.battery_kw) <= IDLE_KW
        if is_idle and self.is_curtailing(
            landing.grid_kw, landing.solar_kw, nan, landing.soc_percent
        ):
            setpoint = Setpoint(-net_kw)  # only the inverter can find the sun that it hides

        mode, battery_kw = self._limited(now_s, limits, landing, setpoint or Setpoint(-net_kw))

        why = reason(self._model, limits, reading, setpoint, battery_kw)
        if is_planned and policy and policy.learning:
            why += " (still learning this home)"
        until_s, grid_kw = now_s + self._lifetime_s, net_kw + battery_kw
        tick.decision.command = Command(mode, battery_kw, until_s, why, grid_kw)
        tick.decision.cap_kw = setpoint.cap_kw if setpoint else None
        self._note_sent(now_s, mode, battery_kw)
        self._last_owner_mode = limits.mode

    def release(self, reading: Reading) -> None:
        if not isnan(reading.soc_percent):
            self._soc_percent = reading.soc_percent
        self._note_sent(reading.time_s, Mode.RELEASE, 0.0)
        self._last_owner_mode = OFF

    def is_curtailing(self, grid_kw: float, solar_kw: float, battery_kw: float, soc: float) -> bool:
        """Whether a live solar reading may be less than the sun could give.

        Export or the inverter is then at its limit, and the battery is neither short of sun nor
        free to take more.
        """
        limits = self._usual_limits
        through_inverter_kw = solar_kw - (battery_kw if battery_kw > 0 else 0.0)
        at_limit = solar_kw > _AT_LIMIT_KW and grid_kw < _AT_LIMIT_KW - limits.export_limit_kw
        if not (at_limit or through_inverter_kw > limits.ac_limit_kw - _AT_LIMIT_KW):
            return False
        has_room = soc < _NEARLY_FULL_PERCENT and battery_kw < limits.max_charge_kw - _AT_LIMIT_KW
        absorbs = has_room and self._pacer.mode in (Mode.SELF_CONSUME, Mode.RELEASE)
        return not absorbs and not battery_kw < -_AT_LIMIT_KW

    def _limited(
        self, now_s: float, limits: Limits, reading: Reading, setpoint: Setpoint
    ) -> tuple[Mode, float]:
        """The nearest to a setpoint that the inverter takes, and that is safe."""
        mode, wanted_kw, net_kw = Mode.RELEASE, setpoint.battery_kw, reading.net_kw
        import_limit_kw = min(limits.import_limit_kw, reading.import_limit_kw)
        if self._pacer.paces:
            left_s = self._site_meter.step_end_s(reading.time_s) - reading.time_s

            def cost_kwh(kw: float, hours: float) -> float:
                return setpoint.cost_kwh(self._safe_kw(limits, reading, kw), hours)

            mode, wanted_kw = self._pacer.choose(
                now_s,
                setpoint_kw=wanted_kw,
                cost_kwh=cost_kwh,
                net_kw=net_kw,
                left_s=max(left_s, self._tick_s),
                may_charge=0 < limits.grid_charge_kw <= import_limit_kw - net_kw,
                writes_left=reading.writes_left,
                # The owner's new mode begins at once, unless it is to guard the peak.
                skips_dwell=limits.mode not in (self._last_owner_mode, AUTO, CHARGE),
            )
        battery_kw = float(self._safe_kw(limits, reading, wanted_kw))
        if not self._takes_only_modes:
            mode = mode_for(battery_kw, net_kw)
        elif net_kw > import_limit_kw:
            mode = Mode.SELF_CONSUME
        # Self-consumption leaves the reserve to the inverter, whose own may be lower.
        stored_kwh = self._model.capacity_kwh * reading.soc_percent / 100
        if mode is Mode.SELF_CONSUME and stored_kwh <= limits.reserve_kwh:
            stores_sun = battery_kw > IDLE_KW
            mode = (mode if self._takes_only_modes else Mode.CHARGE) if stores_sun else Mode.HOLD
        return mode, 0.0 if abs(battery_kw) <= IDLE_KW else battery_kw

    def _safe_kw(self, limits: Limits, reading: Reading, kw: float) -> float:
        return safe_kw(self._model, limits, reading, kw, self._tick_s / 3600)

    def _outcome_kw(self, limits: Limits, reading: Reading, mode: Mode, kw: float) -> float:
        return self._safe_kw(limits, reading, self._pacer.outcome_kw(mode, kw, reading.net_kw))

    def _note_sent(self, now_s: float, mode: Mode, battery_kw: float) -> None:
        self._pacer.sent(now_s, mode, battery_kw)
        if self._dead_time:
            self._dead_time.sent(now_s, mode, battery_kw)
