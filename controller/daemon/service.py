"""The daemon under one configuration. Each tick: control, then save and plan, then publish.

Each stage is supervised by itself. Only a crash in control changes what a device does.
"""

from dataclasses import asdict, replace
from functools import partial
from math import inf, isnan, nan
from time import monotonic
from typing import NamedTuple

import structlog

from adapters import Command, Mode
from controller.config.settings import Config
from controller.control.controller import Decision, release_command
from controller.control.estimation import Estimate
from controller.control.signals import Reading, Sample
from controller.daemon.clock import EARLIEST_S, Clock
from controller.daemon.device.adapter import StoredMemory
from controller.daemon.estimating import Estimating
from controller.daemon.faults import Faults
from controller.daemon.feeds import FeedService
from controller.daemon.jobs import Job
from controller.daemon.jobs.metronome import Metronome
from controller.daemon.loads import Loads
from controller.daemon.publishing.controls import Controls
from controller.daemon.publishing.discovery import Discovery
from controller.daemon.publishing.page import StatusPage
from controller.daemon.publishing.publisher import Publisher
from controller.daemon.publishing.snapshot import Snapshot
from controller.daemon.session import Session
from controller.daemon.store.keeper import Keeper
from controller.daemon.supervisor import ControlSupervisor, Supervisor
from controller.daemon.wiring import Wiring
from controller.tariff.tariff import Tariff

log = structlog.get_logger()
_CONNECT_S = 1.0  # given to the broker at start, so that the first release can reach it
_STOP_TICK_S, _STOP_DEVICE_S, _STOP_READ_S = 5.0, 20.0, 2.0
_CLOCK_STEP_S = 2.0
_MODE_LOG_S = _MAINTAIN_S = 60.0
_LATE_S = 15.0  # by which a tick may be overdue before the page calls the daemon unhealthy


class _Tick(NamedTuple):
    """What control found and did. After a crash there is no estimate."""

    reading: Reading
    decision: Decision
    estimate: Estimate | None = None


class Daemon:
    """Building one checks the configuration and touches nothing. `start` begins the work."""

    def __init__(
        self, config: Config, clock: Clock, keeper: Keeper, faults: Faults, *, dry_run: bool = False
    ) -> None:
        self._config, self._clock, self._keeper = config, clock, keeper
        self._faults = faults = faults.scope()  # a successor may have no use for this one's
        self._dry_run = dry_run or config.control.dry_run
        self._tariff = Tariff(config.tariff, config.site.zone)
        memory = partial(StoredMemory, store=keeper.store, commit=keeper.commit)
        self._wiring = wiring = Wiring(
            config,
            clock,
            memory(config.inverter.adapter),
            faults,
            status_topic=f"{config.mqtt.prefix}/status",
            also_receive=self._pass_on,
            load_memory=memory,
        )
        self._link, self._device = wiring.link, wiring.device
        self._telemetry, self.receive = wiring.telemetry, wiring.receive
        self._estimating = Estimating(config, wiring, self._dry_run, clock.steady_s())
        self._loads = Loads(config, wiring.chargers, clock, keeper, faults, self._dry_run)
        self._feeds = FeedService(config, clock, keeper, faults)
        self._controls = Controls(config, keeper)
        self._discovery = Discovery(config, self._tariff, self._link, keeper.store)
        self._link.listen(self._feeds.topics)
        for part in (self._controls, self._discovery, self._loads):
            self._link.listen(part.topics, needed=False)
        self._publisher = Publisher(self._link, config.mqtt.prefix, self._discovery, faults)
        self._controlling = ControlSupervisor(faults, "control", "control failed", clock.steady_s)
        self._saving = Supervisor(faults, "journal", "saving to the store failed")
        self._feeding = Supervisor(faults, "feeds", "the feeds could not be applied")
        self._scheduling = Supervisor(faults, "jobs", "a job could not be started")
        self._maintenance = Job(faults, "maintenance", "looking after the store")
        self._maintained_s = -inf
        self._metronome = Metronome(self.tick, self._real_interval_s, faults)
        self._command: Command | None = None
        self._logged_mode: Mode | None = None
        self._logged_s = self._ticked_s = self._ticked_steady_s = -inf
        self._advanced_s = monotonic()
        self.session: Session | None = None
        self.page = StatusPage(
            config, config.page, faults, lambda: self.snapshot, lambda: self.is_advancing(_LATE_S)
        )

    @property
    def snapshot(self) -> Snapshot | None:
        return self._publisher.snapshot

    def start(self, *, ticking: bool = True) -> None:
        """With `ticking` off, the caller calls `tick`."""
        log.info("starting", adapter=self._config.inverter.adapter, dry_run=self._dry_run)
        if self._tariff.uses_spot and not self._config.feeds.price_source:
            log.warning("no spot prices: [feeds] names none, so it plans on the rest of the tariff")
        self._keeper.tariff = self._tariff
        self._feeds.start()
        self.page.start()
        self._wiring.start()
        self._loads.start()
        self._link.wait_until_connected(_CONNECT_S)
        if ticking:
            self._metronome.start()

    def stop(self) -> None:
        idle = self._metronome.stop(_STOP_TICK_S)
        if self._dry_run:
            self._wiring.close(None, _STOP_READ_S)
        else:
            log.info("release", reason="stopping")
            self._wiring.close(self._release(self._clock.now_s(), "stopping"), _STOP_DEVICE_S)
        self._loads.stop()
        if idle and self.session:
            self._saving.call(self.session.journal.save, "save")
        self._feeds.stop()
        self.page.stop()
        self._link.stop()
        self._faults.close()

    def is_advancing(self, slack_s: float) -> bool:
        """False when only a restart would help."""
        stuck = any(device.beyond_repair for device in self._wiring.devices)
        stuck |= bool(self.session and self.session.planning.beyond_repair)
        return not stuck and monotonic() - self._advanced_s < self._real_interval_s + slack_s

    def tick(self) -> None:
        if tick := self._controlling.call(self._control):
            self._advanced_s = monotonic()
        else:
            tick = self._release_all()
        if session := self.session:
            self._keep_up(session, tick.reading)  # first, so that no published peak can be lost
        bare = Snapshot(tick.reading, tick.decision, dry_run=self._dry_run)
        self._publisher.publish(bare, partial(self._detailed, tick.estimate))

    @property
    def _real_interval_s(self) -> float:
        return self._config.control.interval_s / self._clock.speed

    def _pass_on(self, topic: str, payload: bytes, retained: bool) -> None:
        for part in (self._feeds, self._controls, self._discovery, self._loads):
            part.receive(topic, payload, retained)

    def _control(self) -> _Tick:
        """Estimate, record and decide. Sending comes last, so a crash never follows a command."""
        steady_s = self._clock.steady_s()
        start_s, now_s = self._pass_time(self._clock.now_s(), steady_s)
        self._wiring.tend()
        missed_kw = self._loads.hear(steady_s)
        estimate = self._estimating.estimate(start_s, now_s, steady_s, self._command, missed_kw)
        self._loads.record(now_s - start_s, estimate.mean.load_kw, estimate.is_metered)
        reading = self._loads.apart(estimate.reading(now_s, self._telemetry.outage), steady_s)
        if self.session and start_s < now_s:
            self._record(self.session, start_s, now_s, estimate)
        reading = replace(
            reading,
            writes_left=self._device.writes_left(now_s),
            battery_least_kw=self._battery_least_kw(estimate),
        )
        decision = self._decide(reading, estimate)
        if self._controlling.is_holding_off:
            decision = Decision(self._release(now_s, "control has failed more than once"))
        self._loads.follow(decision, reading, steady_s)
        self._send(decision.command)
        return _Tick(reading, decision, estimate)

    def _release_all(self) -> _Tick:
        release = self._release(now_s := self._clock.now_s(), "control failed")
        self._send(release)
        self._loads.release(release)
        return _Tick(Reading(now_s, nan, nan, nan), Decision(release))

    def _keep_up(self, session: Session, reading: Reading) -> None:
        """Take up news, save, and start the jobs that are due."""
        now_s, planning = reading.time_s, session.planning
        is_changed = self._saving.call(partial(session.journal.take_changes, now_s), "load")
        is_fed = self._feeding.call(partial(self._feeds.apply, session.controller, now_s))
        if is_changed or is_fed:
            planning.ask()
        self._saving.call(partial(session.journal.save_if_due, now_s), "save")
        self._scheduling.call(partial(planning.advance, reading), "planner")
        self._scheduling.call(partial(session.accounts.advance, now_s, planning.outlook), "bill")
        self._scheduling.call(partial(self._maintain, now_s), "maintenance")

    def _maintain(self, now_s: float) -> None:
        if self._maintenance.is_ready() and abs(now_s - self._maintained_s) >= _MAINTAIN_S:
            self._maintenance.run(partial(self._keeper.maintain, now_s))
            self._maintained_s = now_s

    def _detailed(self, estimate: Estimate | None, bare: Snapshot) -> Snapshot:
        """With all else that is shown. This also raises and ends the faults of the home."""
        session, now_s, steady_s = self.session, bare.reading.time_s, self._clock.steady_s()
        self._log_mode(bare.decision.command, steady_s)
        policy = session.controller.policy if session else None
        snapshot = replace(
            bare,
            demand=session.demand(now_s) if session else (),
            outlook=session.planning.outlook if session else None,
            learning=policy is None or policy.learning,
            money=session.accounts.money if session else None,
            controls=self._controls.state,
            feeds=self._feeds.health(now_s),
            loads=self._loads.states(now_s, steady_s),
        )
        if estimate is None:
            return snapshot
        self._report(bare.reading, estimate, steady_s)
        return replace(
            snapshot,
            signals=self._estimating.signals(estimate, steady_s) | self._loads.signals(steady_s),
            doubted=frozenset(estimate.troubles),
            unseen_kw=estimate.unseen_kw,
        )

    def _pass_time(self, now_s: float, steady_s: float) -> tuple[float, float]:
        """The stretch of time that this tick accounts for. A new session's is empty."""
        start_s, passed_s = self._ticked_s, steady_s - self._ticked_steady_s
        stepped_s = now_s - start_s - passed_s
        if self.session and abs(stepped_s) > _CLOCK_STEP_S * self._clock.speed:
            log.warning("the clock was stepped", seconds=round(stepped_s))
            self._end_session(self.session)
        if self.session and self.session.capabilities != self._device.capabilities:
            self._end_session(self.session)  # the adapter could only now be built
        if self.session:
            now_s = max(now_s, start_s)
        self._ticked_s, self._ticked_steady_s = now_s, steady_s
        if self.session:
            # Beyond this the process was held up, and its means say nothing of the gap.
            longest_s = max(3 * self._config.control.interval_s, self._telemetry.load_age_s)
            return max(start_s, now_s - longest_s), now_s
        if now_s >= EARLIEST_S:
            self.session = Session(
                self._config,
                self._tariff,
                self._device.capabilities,
                self._keeper,
                self._faults,
                now_s,
            )
        return now_s, now_s

    def _end_session(self, session: Session) -> None:
        self._saving.call(session.journal.save, "save")
        self.session = None

    def _record(self, session: Session, start_s: float, end_s: float, estimate: Estimate) -> None:
        sample = self._estimating.sample(estimate, start_s, end_s)
        if self._command and self._device.working and not self._dry_run:
            measured = "battery" in self._telemetry.sources
            if session.watch_battery(sample, self._command, measured):
                self._device.insist(from_release=session.tracking.imports)
        apart = self._loads.sample_apart(sample)
        kept = session.record(apart, estimate.battery_kw, estimate.is_metered)
        self._saving.call(partial(self._journal, session, kept), "record")

    def _journal(self, session: Session, sample: Sample) -> None:
        means = asdict(sample)
        for from_s, to_s, fed in self._feeds.recorded(sample.start_s, sample.end_s):
            session.journal.record(from_s, to_s, means | fed)

    def _battery_least_kw(self, estimate: Estimate) -> float:
        """One that commands do not reach is counted on for no more than it is seen to do."""
        if self._device.working:
            return self.session.tracking.least_kw if self.session else -inf
        return 0.0 if isnan(estimate.shown_battery_kw) else estimate.shown_battery_kw

    def _decide(self, reading: Reading, estimate: Estimate) -> Decision:
        if self.session is None:
            return Decision(self._release(reading.time_s, "the clock is not set"))
        self._controls.advance(reading.time_s)
        self.session.follow(self._controls.state.overrides)
        if self._loads.brief(self.session.controller, reading.time_s):
            self.session.planning.ask()
        if self._command is None and not reading.missing:
            return Decision(self._release(reading.time_s, "starting"))
        decision = self.session.controller.decide(reading)
        if reading.missing and estimate.troubles and not reading.outage:
            reason = "; ".join(estimate.troubles.values())  # they are not silent, but wrong
            return Decision(self._release(reading.time_s, reason))
        if self.session.tracking.avoids(reading.time_s, decision.command.mode):
            release = self._release(reading.time_s, "a hold makes this battery import")
            return Decision(release, loads=decision.loads)
        return decision

    def _release(self, now_s: float, reason: str) -> Command:
        return release_command(now_s, self._config.control.interval_s, reason)

    def _send(self, command: Command) -> None:
        self._command = command
        if self._dry_run:
            self._device.tend()
        else:
            self._device.send(command)

    def _log_mode(self, command: Command, steady_s: float) -> None:
        if command.mode is not self._logged_mode and steady_s - self._logged_s >= _MODE_LOG_S:
            self._logged_mode, self._logged_s = command.mode, steady_s
            kw = round(command.battery_kw, 2)
            log.info(command.mode.value, battery_kw=kw, reason=command.reason)

    def _report(self, reading: Reading, estimate: Estimate, steady_s: float) -> None:
        update = self._faults.update
        complaint = self.session.tracking.complaint if self.session else None
        update("clock", None if self.session else "the clock is not set")
        update("outage", "the grid is down" if reading.outage else None)
        update("telemetry", self._estimating.silence(estimate, steady_s))
        update("sensor", "; ".join(estimate.troubles.values()))
        update("battery", complaint and f"the battery is not following its commands: {complaint}")
