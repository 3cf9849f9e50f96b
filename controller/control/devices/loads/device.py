"""The loads with a deadline, as one device: they share a fuse and a schedule."""

from collections.abc import Iterator
from typing import Self

from controller.control.devices.loads.deadline_load import DeadlineLoad
from controller.control.devices.loads.dispatch import Supply, share_power
from controller.control.devices.protocol import DeviceContext, Tick
from controller.control.metering.demand_meter import interval_demands
from controller.control.signals import Reading, Sample
from controller.control.span import Span
from controller.planning.inputs import PlanningInputs


class DeadlineLoads:
    """Each `[[flexible]]` load of the configuration."""

    def __init__(self, context: DeviceContext) -> None:
        self._site_meter, self._tick_s = context.site_meter, context.tick_s
        self._loads = [
            DeadlineLoad(spec, context.tick_s, live=context.is_live)
            for spec in context.config.flexible
        ]

    @classmethod
    def configured(cls, context: DeviceContext) -> Self | None:
        return cls(context) if context.config.flexible else None

    def __iter__(self) -> Iterator[DeadlineLoad]:
        return iter(self._loads)

    def record(self, sample: Sample) -> None:
        for load in self._loads:
            load.record(sample)

    def add_to(self, inputs: PlanningInputs) -> PlanningInputs:
        return inputs._replace(loads=(*inputs.loads, *(load.inputs for load in self._loads)))

    def balancing_kw(self, tick: Tick) -> Span:
        """None, since each gives way only as far as its own deadline allows."""
        return Span(0.0, 0.0)

    def dispatch(self, tick: Tick) -> None:
        now_s, policy, schedule, row = tick.reading.time_s, tick.policy, None, 0
        if policy and policy.schedule:
            row = policy.horizon.step_at(now_s) - policy.schedule.first
            schedule = policy.schedule if 0 <= row < len(policy.schedule.net_kw) else None
        balancing_kw = tick.balancing_kw()
        supply = Supply(
            reading=tick.reading,
            tick_s=self._tick_s,
            step_end_s=self._site_meter.step_end_s(now_s),
            import_limit_kw=tick.limits.import_limit_kw,
            battery_in_kw=balancing_kw.high,
            battery_out_kw=-balancing_kw.low,
            demands=interval_demands(self._site_meter.demand_meters, now_s, self._tick_s),
            schedule=schedule,
            row=row,
        )
        draw, commands = share_power(self._loads, supply)
        tick.take(draw, commands)

    def release(self, reading: Reading) -> None:
        pass
