"""All the flexible loads, and their share of what the home's sensors show."""

from collections.abc import Sequence
from dataclasses import replace
from math import isnan, nan

from adapters import Command
from controller.config.settings import Config
from controller.control.controller import Controller, Decision, release_command
from controller.control.signals import Reading, Sample
from controller.daemon.clock import Clock
from controller.daemon.faults import Faults
from controller.daemon.loads.charger import Charger
from controller.daemon.loads.load import Load
from controller.daemon.loads.state import LoadState
from controller.daemon.store.keeper import Keeper
from controller.daemon.telemetry import Health

_CHANGE_KW = 0.5  # after a larger one, a mean over the tick may be partly of before it


class Loads:
    def __init__(
        self,
        config: Config,
        chargers: Sequence[Charger],
        clock: Clock,
        keeper: Keeper,
        faults: Faults,
        dry_run: bool,
    ) -> None:
        self._clock, self._faults, self._dry_run = clock, faults, dry_run
        self._interval_s = config.control.interval_s
        self._loads = [Load(config, each, keeper, dry_run, clock.steady_s()) for each in chargers]
        self.topics = {topic for load in self._loads for topic in load.wishes.topics}
        self._home_kw, self._changing = nan, False

    def start(self) -> None:
        for load in () if self._dry_run else self._loads:
            load.charger.arm()

    def stop(self) -> None:
        """Once their chargers are released."""
        for load in () if self._dry_run else self._loads:
            load.charger.disarm()
        for name in self._faults.active:
            if name.startswith("load "):
                self._faults.forget(name)

    def receive(self, topic: str, payload: bytes, retained: bool) -> None:
        for load in self._loads:
            load.wishes.receive(topic, payload, retained)

    def hear(self, seconds: float, steady_s: float) -> tuple[float, float]:
        """Gives what the home's load sensor misses of them: now, and since the last tick."""
        for load in self._loads:
            load.hear(seconds, steady_s)
        missed = [load.power for load in self._loads if not load.spec.in_load]
        return sum(_known(each.value) for each in missed), sum(_known(each.mean) for each in missed)

    def apart(self, whole: Reading, steady_s: float) -> Reading:
        """A reading of the whole home, with the loads taken out of it.

        While a load changes, its sensor and the home's disagree for a moment. It is then given
        the power that keeps the rest of the home steadiest.
        """
        if not self._loads:
            return whole
        heard = [load for load in self._loads if not isnan(load.power.value)]
        spans = {load: load.possible_kw for load in heard}
        self._changing = any(span.width > _CHANGE_KW for span in spans.values())
        home_kw = whole.load_kw - sum(load.power.value for load in heard)
        drawn_kw = {load.spec.name: 0.0 for load in self._loads}  # one unheard is part of the home
        for load in heard:
            kw = spans[load].nearest(load.power.value + _known(home_kw - self._home_kw))
            home_kw -= kw - load.power.value
            # No load is more than the whole home, whatever its sensor says.
            drawn_kw[load.spec.name] = max(kw + min(_known(home_kw), 0.0), 0.0)
            home_kw += kw - drawn_kw[load.spec.name]
            load.agree(kw)
        self._home_kw = home_kw
        fused = [load for load in self._loads if load.spec.fuse_a]
        most_kw = {load.spec.name: load.most_kw(steady_s) for load in fused}
        return replace(whole, load_kw=home_kw, flexible_kw=drawn_kw, flexible_most_kw=most_kw)

    def sample_apart(self, whole: Sample) -> Sample:
        """After `apart`. With a load unheard the home's is unknown, so nothing is learnt of it."""
        if not self._loads:
            return whole
        drawn_kw = {load.spec.name: load.power.mean for load in self._loads}
        home_kw = whole.load_kw - sum(drawn_kw.values())
        if not isnan(home_kw):
            home_kw = self._home_kw if self._changing else max(home_kw, min(whole.load_kw, 0.0))
        return replace(whole, load_kw=home_kw, flexible_kw=drawn_kw)

    def brief(self, controller: Controller, now_s: float) -> bool:
        """Tell the controller what each needs. True if that calls for a new plan."""
        changed = False
        for load in self._loads:
            load.advance(now_s)
            changed |= load.brief(controller.loads[load.spec.name])
        return changed

    def follow(self, decision: Decision, reading: Reading, steady_s: float) -> dict[str, LoadState]:
        """Command each, and say how it stands."""
        release = release_command(reading.time_s, self._interval_s, decision.command.reason)
        states = {}
        for load in self._loads:
            name = load.spec.name
            states[name] = load.command(release, decision.loads.get(name), reading, steady_s)
            load.report(states[name], self._faults, steady_s)
        return states

    def signals(self, steady_s: float) -> dict[str, Health]:
        """Those of a car that is away may well be silent, and are then left out."""
        return {
            f"{load.spec.name} {name}": health
            for load in self._loads
            for name, health in load.charger.sensors.health(steady_s).items()
            if load.charger.sensors.plugged is not False or not isnan(health.value)
        }

    def release(self, command: Command) -> None:
        for load in self._loads:
            load.send(command, self._clock.steady_s())


def _known(kw: float) -> float:
    return 0.0 if isnan(kw) else kw
