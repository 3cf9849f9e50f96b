"""All the flexible loads, and the separation of their power from the home's load."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from math import inf, isnan, nan
from typing import TypeVar

from adapters import Command
from controller.config.settings import Config
from controller.control.devices.loads.deadline_load import DeadlineLoad
from controller.control.devices.protocol import Decision, release_command
from controller.control.signals import Reading, Sample, SensorWindow
from controller.daemon.clock import Clock
from controller.daemon.commands import CommandService
from controller.daemon.faults import Faults
from controller.daemon.loads.charger import Charger
from controller.daemon.loads.load import LiveLoad
from controller.daemon.loads.state import LoadState
from controller.daemon.store.manager import StoreManager
from controller.daemon.supervisor import ControlSupervisor
from controller.daemon.telemetry import Health

T = TypeVar("T")
_CHANGE_KW = 0.5  # after a larger step, the tick's mean may mix before and after


class LiveLoads:
    """Each load is supervised by itself. One whose code crashes is released, and the rest go on."""

    def __init__(
        self,
        config: Config,
        chargers: Sequence[Charger],
        commands: CommandService,
        clock: Clock,
        store_manager: StoreManager,
        faults: Faults,
        dry_run: bool,
    ) -> None:
        self._clock, self._faults, self._dry_run = clock, faults, dry_run
        self._interval_s = config.control.interval_s
        self._loads = [
            LiveLoad(
                config=config,
                charger=each,
                requests=commands.loads[each.spec.name],
                store_manager=store_manager,
                dry_run=dry_run,
                steady_s=clock.steady_s(),
            )
            for each in chargers
        ]
        self._supervisors = {
            load: ControlSupervisor(
                faults,
                f"load {load.spec.name} control",
                f"control of {load.spec.name} failed",
                clock.steady_s,
            )
            for load in self._loads
        }
        self._home_kw, self._changing = nan, False

    def start(self) -> None:
        for load in () if self._dry_run else self._loads:
            load.charger.arm()

    def stop(self) -> None:
        """Close the last wills' connections. Call it once the chargers are released."""
        for load in () if self._dry_run else self._loads:
            load.charger.disarm()

    def hear(self, steady_s: float) -> tuple[float, float]:
        """Read the loads' sensors. Returns the kW outside the load sensor: now, and as a mean."""
        for load in self._loads:
            load.measured.power = SensorWindow()
            self._supervised(load, "hear", partial(load.measured.hear, steady_s))
        missed = [load.measured.power for load in self._loads if not load.spec.in_load]
        return sum(_known(each.value) for each in missed), sum(_known(each.mean) for each in missed)

    def record(self, seconds: float, home_kw: float, is_metered: bool) -> None:
        """`home_kw` is the whole home's mean load since the last tick."""
        for load in self._loads:
            self._supervised(load, "record", partial(load.record, seconds, home_kw, is_metered))

    def without_loads(self, whole: Reading, steady_s: float) -> Reading:
        """A reading of the whole home, with the flexible loads subtracted.

        While a load's power changes, its sensor and the home's briefly disagree. The load is then
        assigned the plausible power that keeps the rest of the home steadiest.
        """
        if not self._loads:
            return whole
        measured_kw = {
            load: kw for load in self._loads if not isnan(kw := load.measured.power.value)
        }
        spans = {load: load.possible_kw for load in measured_kw}
        self._changing = any(span.width > _CHANGE_KW for span in spans.values())
        home_kw = whole.load_kw - sum(measured_kw.values())
        # An unmeasured load stays in the home's.
        drawn_kw = {load.spec.name: 0.0 for load in self._loads}
        for load, read_kw in measured_kw.items():
            kw = spans[load].nearest(read_kw + _known(home_kw - self._home_kw))
            home_kw -= kw - read_kw
            # No load is more than the whole home, whatever its sensor says.
            drawn_kw[load.spec.name] = max(kw + min(_known(home_kw), 0.0), 0.0)
            home_kw += kw - drawn_kw[load.spec.name]
            load.measured.agree(kw)
        self._home_kw = home_kw
        fused = [load for load in self._loads if load.spec.fuse_a]
        overload_kw = max((load.overload_kw for load in fused), default=-inf)
        return replace(
            whole,
            load_kw=home_kw,
            flexible_kw=drawn_kw,
            flexible_most_kw={load.spec.name: load.most_kw(steady_s) for load in fused},
            import_limit_kw=inf if isnan(whole.grid_kw) else whole.grid_kw - overload_kw,
        )

    def sample_without_loads(self, whole: Sample) -> Sample:
        """Subtract the loads from a sample, after `apart`. If one is unmeasured, load is NaN."""
        if not self._loads:
            return whole
        drawn_kw = {load.spec.name: load.measured.power.mean for load in self._loads}
        home_kw = whole.load_kw - sum(drawn_kw.values())
        if not isnan(home_kw):
            home_kw = self._home_kw if self._changing else max(home_kw, min(whole.load_kw, 0.0))
        return replace(whole, load_kw=home_kw, flexible_kw=drawn_kw)

    def update_controller(self, controlled_loads: Mapping[str, DeadlineLoad], now_s: float) -> bool:
        """Update the controller's loads. True if a new plan is needed."""
        changed = False
        for load in self._loads:
            controlled = controlled_loads[load.spec.name]
            self._supervised(load, "advance", partial(load.advance, now_s))
            changed |= bool(
                self._supervised(
                    load, "update_controller", partial(load.update_controller, controlled, now_s)
                )
            )
            if self._supervisors[load].is_failing:
                controlled.need = None
        return changed

    def command(self, decision: Decision, reading: Reading, steady_s: float) -> None:
        """Send each load its decided command, or a release if its control is failing."""
        release = release_command(reading.time_s, self._interval_s, decision.command.reason)
        for load in self._loads:
            supervisor, decided = self._supervisors[load], decision.loads.get(load.spec.name)
            if not (supervisor.is_holding_off or supervisor.is_failing_other_than("command")):
                supervisor.call(
                    partial(load.command, release, decided, reading, steady_s), "command"
                )
            if supervisor.is_failing:
                load.release(replace(release, reason="its control failed"), steady_s)

    def states(self, now_s: float, steady_s: float) -> dict[str, LoadState]:
        """Each load's state. This also raises and clears their faults."""
        states = {}
        for load in self._loads:
            states[load.spec.name] = state = load.state(now_s)
            load.report(state, self._faults, steady_s)
        return states

    def signals(self, steady_s: float) -> dict[str, Health]:
        """The health of the loads' signals, except the stale ones of a car that is unplugged."""
        return {
            f"{load.spec.name} {name}": health
            for load in self._loads
            for name, health in load.charger.sensors.health(steady_s).items()
            if load.charger.sensors.plugged is not False or not isnan(health.value)
        }

    def release(self, command: Command) -> None:
        for load in self._loads:
            load.release(command, self._clock.steady_s())

    def _supervised(self, load: LiveLoad, task: str, work: Callable[[], T]) -> T | None:
        return self._supervisors[load].call(work, task)


def _known(kw: float) -> float:
    return 0.0 if isnan(kw) else kw
