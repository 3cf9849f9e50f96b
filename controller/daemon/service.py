"""The daemon under one configuration. Each tick: record, decide, send, save, publish."""

from functools import partial
from math import inf, isnan
from time import monotonic

import structlog

from adapters import Command, Mode
from controller.config.settings import Config
from controller.control.controller import Decision, release_command
from controller.control.estimation import Estimate
from controller.control.signals import Reading
from controller.daemon.clock import EARLIEST_S, Clock
from controller.daemon.device.adapter import StoredMemory
from controller.daemon.estimating import Estimating
from controller.daemon.faults import Faults
from controller.daemon.feeds import FeedService
from controller.daemon.jobs import Jobs
from controller.daemon.jobs.metronome import Metronome
from controller.daemon.loads import Loads
from controller.daemon.publishing.controls import Controls
from controller.daemon.publishing.discovery import Discovery
from controller.daemon.publishing.page import StatusPage
from controller.daemon.publishing.snapshot import Snapshot
from controller.daemon.publishing.state import plan_message, state_message
from controller.daemon.session import Session
from controller.daemon.store.keeper import Keeper
from controller.daemon.wiring import Wiring
from controller.tariff.tariff import Tariff

log = structlog.get_logger()
_CONNECT_S = 1.0  # given to the broker at start, so that the first release can reach it
_STOP_TICK_S, _STOP_DEVICE_S, _STOP_READ_S = 5.0, 20.0, 2.0
_CLOCK_STEP_S = 2.0
_MODE_LOG_S = 60.0
_LATE_S = 15.0  # by which a tick may be overdue before the page calls the daemon unhealthy


class Daemon:
    """Building one checks the configuration and touches nothing. `start` begins the work."""

    def __init__(
        self, config: Config, clock: Clock, keeper: Keeper, faults: Faults, *, dry_run: bool = False
    ) -> None:
        self._config, self._clock, self._keeper, self._faults = config, clock, keeper, faults
        self._dry_run, self._prefix = dry_run or config.control.dry_run, config.mqtt.prefix
        self._tariff = Tariff(config.tariff, config.site.zone)
        memory = partial(StoredMemory, store=keeper.store, commit=keeper.commit)
        self._wiring = wiring = Wiring(
            config,
            clock,
            memory(config.inverter.adapter),
            faults,
            status_topic=f"{self._prefix}/status",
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
        self._jobs = Jobs()
        self._metronome: Metronome | None = None
        self._command: Command | None = None
        self._logged_mode: Mode | None = None
        self._logged_s = self._ticked_s = self._ticked_steady_s = -inf
        self._advanced_s = monotonic()
        self.session: Session | None = None
        self.snapshot: Snapshot | None = None
        self.page = StatusPage(
            config, config.page, faults, lambda: self.snapshot, lambda: self.is_advancing(_LATE_S)
        )

    def start(self, *, ticking: bool = True) -> None:
        """With `ticking` off, the caller calls `tick`."""
        log.info("starting", adapter=self._config.inverter.adapter, dry_run=self._dry_run)
        if self._tariff.uses_spot and not self._config.feeds.price_source:
            log.warning("no spot prices: [feeds] names none, so it plans on the rest of the tariff")
        self._jobs.start()
        self._feeds.start()
        self.page.start()
        self._wiring.start()
        self._loads.start()
        self._link.wait_until_connected(_CONNECT_S)
        if ticking:
            self._metronome = Metronome(self.tick, self._real_interval_s)
            self._metronome.start()

    def stop(self) -> None:
        idle = self._metronome is None or self._metronome.stop(_STOP_TICK_S)
        if self._dry_run:
            self._wiring.close(None, _STOP_READ_S)
        else:
            log.info("release", reason="stopping")
            self._wiring.close(self._release(self._clock.now_s(), "stopping"), _STOP_DEVICE_S)
        self._loads.stop()
        if idle and self.session:
            self.session.journal.save()
        self._jobs.stop()
        self._feeds.stop()
        self.page.stop()
        self._link.stop()
        for name in ("broker", "inverter", "reading"):  # a successor may have no use for them
            self._faults.forget(name)

    def is_advancing(self, slack_s: float) -> bool:
        """False when only a restart would help."""
        stuck = any(device.beyond_repair for device in self._wiring.devices)
        stuck |= bool(self.session and self.session.planning.beyond_repair)
        return not stuck and monotonic() - self._advanced_s < self._real_interval_s + slack_s

    def tick(self) -> None:
        try:
            self._control()
        except Exception as error:
            self._faults.report("control", "control failed", error)
            self._send(release := self._release(self._clock.now_s(), "control failed"))
            self._loads.release(release)
        else:
            self._faults.clear("control")
            self._advanced_s = monotonic()

    @property
    def _real_interval_s(self) -> float:
        return self._config.control.interval_s / self._clock.speed

    def _pass_on(self, topic: str, payload: bytes, retained: bool) -> None:
        for part in (self._feeds, self._controls, self._discovery, self._loads):
            part.receive(topic, payload, retained)

    def _control(self) -> None:
        steady_s = self._clock.steady_s()
        start_s, now_s = self._pass_time(self._clock.now_s(), steady_s)
        missed_kw = self._loads.hear(now_s - start_s, steady_s)
        estimate = self._estimating.estimate(start_s, now_s, steady_s, self._command, missed_kw)
        reading = self._loads.apart(estimate.reading(now_s, self._telemetry.outage), steady_s)
        reading.writes_left = self._device.writes_left(now_s)
        if self.session and start_s < now_s:
            self._record(self.session, start_s, now_s, estimate)
        decision = self._decide(reading, estimate)
        self._send(decision.command)
        loads = self._loads.follow(decision, reading, steady_s)
        self._report(reading, estimate, steady_s)
        self._discovery.announce()
        session, last = self.session, self.snapshot
        if session:
            if session.journal.take_changes(now_s) | self._feeds.apply(session.controller, now_s):
                session.planning.ask()
            session.journal.save_if_due(now_s)  # first, so that no published peak can be lost
        policy = session.controller.policy if session else None
        self.snapshot = snapshot = Snapshot(
            reading=reading,
            decision=decision,
            demand=session.demand(now_s) if session else (),
            signals=self._estimating.signals(estimate, steady_s) | self._loads.signals(steady_s),
            faults=self._faults.active,
            outlook=session.planning.outlook if session else None,
            learning=policy is None or policy.learning,
            dry_run=self._dry_run,
            money=session.accounts.money if session else None,
            controls=self._controls.state,
            feeds=self._feeds.health(now_s),
            doubted=frozenset(estimate.troubles),
            unseen_kw=estimate.unseen_kw,
            loads=loads,
        )
        self._link.retain(f"{self._prefix}/state", state_message(snapshot))
        if snapshot.outlook and (last is None or last.outlook is not snapshot.outlook):
            self._link.retain(f"{self._prefix}/plan", plan_message(snapshot.outlook))
        if session:
            session.planning.advance(reading)
            session.accounts.advance(now_s, snapshot.outlook)

    def _pass_time(self, now_s: float, steady_s: float) -> tuple[float, float]:
        """The stretch of time that this tick accounts for. A new session's is empty."""
        start_s, passed_s = self._ticked_s, steady_s - self._ticked_steady_s
        stepped_s = now_s - start_s - passed_s
        if self.session and abs(stepped_s) > _CLOCK_STEP_S * self._clock.speed:
            log.warning("the clock was stepped", seconds=round(stepped_s))
            self.session.journal.save()
            self.session = None
        if self.session and self.session.capabilities != self._device.capabilities:
            self.session.journal.save()  # the adapter could only now be built
            self.session = None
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
                self._jobs,
                self._faults,
                now_s,
            )
        return now_s, now_s

    def _record(self, session: Session, start_s: float, end_s: float, estimate: Estimate) -> None:
        sample = self._estimating.sample(estimate, start_s, end_s)
        if self._command and self._device.working and not self._dry_run:
            measured = "battery" in self._telemetry.sources
            if session.watch_battery(sample, self._command, measured):
                self._device.insist(from_release=session.obedience.imports)
        metered = not isnan(estimate.now.grid_kw)
        fed = self._feeds.recorded(start_s, end_s)
        session.record(self._loads.sample_apart(sample), estimate.battery_kw, metered, fed)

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
        if self.session.remedy.shuns(reading.time_s, decision.command.mode):
            release = self._release(reading.time_s, "a hold makes this battery import")
            return Decision(release, loads=decision.loads)
        return decision

    def _release(self, now_s: float, reason: str) -> Command:
        return release_command(now_s, self._config.control.interval_s, reason)

    def _send(self, command: Command) -> None:
        self._command = command
        self._wiring.tend()
        if self._dry_run:
            self._device.tend()
        else:
            self._device.send(command)
        steady_s = self._clock.steady_s()
        if command.mode is not self._logged_mode and steady_s - self._logged_s >= _MODE_LOG_S:
            self._logged_mode, self._logged_s = command.mode, steady_s
            kw = round(command.battery_kw, 2)
            log.info(command.mode.value, battery_kw=kw, reason=command.reason)

    def _report(self, reading: Reading, estimate: Estimate, steady_s: float) -> None:
        update = self._faults.update
        complaint = self.session.obedience.complaint if self.session else None
        update("clock", None if self.session else "the clock is not set")
        update("outage", "the grid is down" if reading.outage else None)
        update("telemetry", self._estimating.silence(estimate, steady_s))
        update("sensor", "; ".join(estimate.troubles.values()))
        update("battery", complaint and f"the battery is not following its commands: {complaint}")
