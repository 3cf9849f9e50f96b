"""One tick of control: estimate, record, decide and command."""

from dataclasses import asdict, replace
from functools import partial
from math import inf, isnan, nan
from typing import NamedTuple

import structlog

from adapters import Command
from controller.config.settings import Config
from controller.control.devices.protocol import Decision, release_command
from controller.control.estimation import Estimate
from controller.control.signals import Reading, Sample
from controller.daemon.clock import EARLIEST_S, Clock
from controller.daemon.commands import CommandService
from controller.daemon.control_session import ControlSession
from controller.daemon.estimation import LiveEstimator
from controller.daemon.faults import Faults
from controller.daemon.feeds import FeedService
from controller.daemon.loads import LiveLoads
from controller.daemon.store.manager import StoreManager
from controller.daemon.supervisor import ControlSupervisor, Supervisor
from controller.daemon.wiring import Wiring
from controller.tariff.tariff import Tariff

log = structlog.get_logger()
_CLOCK_STEP_S = 2.0


class TickOutcome(NamedTuple):
    """What control found and did. After a crash there is no estimate."""

    reading: Reading
    decision: Decision
    steady_s: float  # when it looked, on the steady clock
    estimate: Estimate | None = None


class ControlLoop:
    """All that can change what a device does. A crash anywhere in it releases every device."""

    def __init__(
        self,
        config: Config,
        tariff: Tariff,
        *,
        clock: Clock,
        store_manager: StoreManager,
        faults: Faults,
        wiring: Wiring,
        feeds: FeedService,
        commands: CommandService,
        dry_run: bool,
    ) -> None:
        self._config, self._clock, self._faults, self._dry_run = config, clock, faults, dry_run
        self._wiring, self._feeds, self._commands = wiring, feeds, commands
        self._inverter, self._telemetry = wiring.device, wiring.telemetry
        self._new_session = partial(
            ControlSession, config, tariff, store_manager=store_manager, faults=faults
        )
        self.estimator = LiveEstimator(config, wiring, dry_run, clock.steady_s())
        self.loads = LiveLoads(
            config, wiring.chargers, commands, clock, store_manager, faults, dry_run
        )
        self._supervisor = ControlSupervisor(faults, "control", "control failed", clock.steady_s)
        self.saving = Supervisor(faults, "journal", "saving to the store failed")
        self._command: Command | None = None
        self._ticked_s = self._ticked_steady_s = -inf
        self.session: ControlSession | None = None

    def tick(self) -> TickOutcome:
        return self._supervisor.call(self._control) or self._release_all()

    def release(self, now_s: float, reason: str) -> Command:
        return release_command(now_s, self._config.control.interval_s, reason)

    def report(self, reading: Reading, estimate: Estimate, steady_s: float) -> None:
        """Raise and end the faults of the home."""
        update = self._faults.update
        complaint = self.session.battery.tracking.complaint if self.session else None
        update("clock", None if self.session else "the clock is not set")
        update("outage", "the grid is down" if reading.outage else None)
        update("telemetry", self.estimator.silence(estimate, steady_s))
        update("sensor", "; ".join(estimate.troubles.values()))
        update("battery", complaint and f"the battery is not following its commands: {complaint}")

    def _control(self) -> TickOutcome:
        """Sending comes last, so a crash never follows a command."""
        steady_s = self._clock.steady_s()
        start_s, now_s = self._pass_time(self._clock.now_s(), steady_s)
        self._wiring.tend()
        missed_kw = self.loads.hear(steady_s)
        estimate = self.estimator.estimate(start_s, now_s, steady_s, self._command, missed_kw)
        self.loads.record(now_s - start_s, estimate.mean.load_kw, estimate.is_metered)
        reading = self.loads.without_loads(
            estimate.reading(now_s, self._telemetry.outage), steady_s
        )
        if self.session and start_s < now_s:
            self._record(self.session, start_s, now_s, estimate)
        reading = replace(
            reading,
            writes_left=self._inverter.writes_left(now_s),
            battery_least_kw=self._battery_least_kw(estimate),
        )
        decision = self._decide(reading, estimate)
        if self._supervisor.is_holding_off:
            decision = Decision(self.release(now_s, "control has failed more than once"))
        self.loads.command(decision, reading, steady_s)
        self._send(decision.command)
        return TickOutcome(reading, decision, steady_s, estimate)

    def _release_all(self) -> TickOutcome:
        release = self.release(now_s := self._clock.now_s(), "control failed")
        self._send(release)
        self.loads.release(release)
        return TickOutcome(Reading(now_s, nan, nan, nan), Decision(release), self._clock.steady_s())

    def _pass_time(self, now_s: float, steady_s: float) -> tuple[float, float]:
        """The stretch of time that this tick accounts for. A new session's is empty."""
        start_s, passed_s = self._ticked_s, steady_s - self._ticked_steady_s
        stepped_s = now_s - start_s - passed_s
        if self.session and abs(stepped_s) > _CLOCK_STEP_S * self._clock.speed:
            log.warning("the clock was stepped", seconds=round(stepped_s))
            self._end_session(self.session)
        if self.session and self.session.capabilities != self._inverter.capabilities:
            self._end_session(self.session)  # the adapter could only now be built
        if self.session:
            now_s = max(now_s, start_s)
        self._ticked_s, self._ticked_steady_s = now_s, steady_s
        if self.session:
            # Beyond this the process was held up, and its means say nothing of the gap.
            longest_s = max(3 * self._config.control.interval_s, self._telemetry.load_age_s)
            return max(start_s, now_s - longest_s), now_s
        if now_s >= EARLIEST_S:
            self.session = self._new_session(capabilities=self._inverter.capabilities, now_s=now_s)
            self._feeds.restart()
        return now_s, now_s

    def _end_session(self, session: ControlSession) -> None:
        self.saving.call(session.journal.save, "save")
        self.session = None

    def _record(
        self, session: ControlSession, start_s: float, end_s: float, estimate: Estimate
    ) -> None:
        sample, battery = self.estimator.sample(estimate, start_s, end_s), session.battery
        if self._command and self._inverter.working and not self._dry_run:
            has_sensor = "battery" in self._telemetry.sources
            if battery.track(sample, self._command, has_power_sensor=has_sensor):
                self._inverter.insist(from_release=battery.tracking.imports)
        without_loads = self.loads.sample_without_loads(sample)
        kept = session.record(without_loads, estimate.battery_kw, estimate.is_metered)
        self.saving.call(partial(self._journal, session, kept), "record")

    def _journal(self, session: ControlSession, sample: Sample) -> None:
        means = asdict(sample)
        for from_s, to_s, fed in self._feeds.recorded(sample.start_s, sample.end_s):
            session.journal.record(from_s, to_s, means | fed)

    def _battery_least_kw(self, estimate: Estimate) -> float:
        """One that commands do not reach is counted on for no more than it is seen to do."""
        if self._inverter.working:
            return self.session.battery.tracking.least_kw if self.session else -inf
        return 0.0 if isnan(estimate.shown_battery_kw) else estimate.shown_battery_kw

    def _decide(self, reading: Reading, estimate: Estimate) -> Decision:
        session, now_s = self.session, reading.time_s
        if session is None:
            return Decision(self.release(now_s, "the clock is not set"))
        self._commands.advance(now_s)
        is_requested = session.controller.set_requests(self._commands.battery.requests)
        if self.loads.update_controller(session.controller.loads, now_s) or is_requested:
            session.planning.ask()
        if self._command is None and not reading.missing:
            return session.controller.release(reading, "starting")
        decision = session.controller.decide(reading)
        if reading.missing and estimate.troubles and not reading.outage:
            reason = "; ".join(estimate.troubles.values())  # they are not silent, but wrong
            return Decision(self.release(now_s, reason))
        if session.battery.tracking.avoids(now_s, decision.command.mode):
            release = self.release(now_s, "a hold makes this battery import")
            return Decision(release, loads=decision.loads)
        return decision

    def _send(self, command: Command) -> None:
        self._command = command
        if self._dry_run:
            self._inverter.tend()
        else:
            self._inverter.send(command)
