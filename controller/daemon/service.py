"""The daemon under one configuration. Each tick: control, then save and plan, then publish.

Each stage is supervised by itself. Only a crash in control changes what a device does.
"""

from dataclasses import replace
from functools import partial
from math import inf
from time import monotonic

import structlog

from adapters import Command, Mode
from controller.config.settings import Config
from controller.control.signals import Reading
from controller.daemon.clock import Clock
from controller.daemon.commands import CommandService
from controller.daemon.control_loop import ControlLoop, TickOutcome
from controller.daemon.control_session import ControlSession
from controller.daemon.device.adapter import StoredMemory
from controller.daemon.faults import Faults
from controller.daemon.feeds import FeedService
from controller.daemon.jobs import Job
from controller.daemon.jobs.ticker import Ticker
from controller.daemon.publishing.discovery import Discovery
from controller.daemon.publishing.publisher import Publisher
from controller.daemon.publishing.snapshot import Snapshot
from controller.daemon.store.manager import StoreManager
from controller.daemon.supervisor import Supervisor
from controller.daemon.wiring import Wiring
from controller.tariff.tariff import Tariff

log = structlog.get_logger()
_CONNECT_S = 1.0  # given to the broker at start, so that the first release can reach it
_STOP_TICK_S, _STOP_DEVICE_S, _STOP_READ_S = 5.0, 20.0, 2.0
_MODE_LOG_S = _MAINTAIN_S = 60.0


class Daemon:
    """Building one checks the configuration and touches nothing. `start` begins the work."""

    def __init__(
        self,
        config: Config,
        clock: Clock,
        store_manager: StoreManager,
        faults: Faults,
        *,
        dry_run: bool = False,
    ) -> None:
        self._config, self._clock, self._store_manager = config, clock, store_manager
        self._faults = faults = faults.scope()  # a successor may have no use for this one's
        self._dry_run = dry_run or config.control.dry_run
        self._tariff = Tariff(config.tariff, config.site.zone)
        memory = partial(StoredMemory, store=store_manager.store, commit=store_manager.commit)
        self._wiring = wiring = Wiring(
            config,
            clock,
            memory(config.inverter.adapter),
            faults,
            status_topic=f"{config.mqtt.prefix}/status",
            also_receive=self._pass_on,
            load_memory=memory,
        )
        self._link, self.receive = wiring.link, wiring.receive
        self._feeds = FeedService(config, clock, store_manager, faults)
        self.commands = CommandService(config, clock, store_manager)
        self._control = ControlLoop(
            config,
            self._tariff,
            clock=clock,
            store_manager=store_manager,
            faults=faults,
            wiring=wiring,
            feeds=self._feeds,
            commands=self.commands,
            dry_run=self._dry_run,
        )
        self._loads, self._saving = self._control.loads, self._control.saving
        self._discovery = Discovery(config, self._tariff, self._link, store_manager.store)
        self._link.listen(self._feeds.topics)
        for part in (self.commands, self._discovery):
            self._link.listen(part.topics, needed=False)
        self._publisher = Publisher(self._link, config.mqtt.prefix, self._discovery, faults)
        self._feeding = Supervisor(faults, "feeds", "the feeds could not be applied")
        self._scheduling = Supervisor(faults, "jobs", "a job could not be started")
        self._maintenance = Job(faults, "maintenance", "looking after the store")
        self._ticker = Ticker(self.tick, self._real_interval_s, faults)
        self._logged_mode: Mode | None = None
        self._logged_s = self._maintained_s = -inf
        self._advanced_s = monotonic()

    @property
    def session(self) -> ControlSession | None:
        return self._control.session

    @property
    def snapshot(self) -> Snapshot | None:
        return self._publisher.snapshot

    def start(self, *, ticking: bool = True) -> None:
        """With `ticking` off, the caller calls `tick`."""
        log.info("starting", adapter=self._config.inverter.adapter, dry_run=self._dry_run)
        if self._tariff.uses_spot and not self._config.feeds.price_source:
            log.warning("no spot prices: [feeds] names none, so it plans on the rest of the tariff")
        self._store_manager.tariff = self._tariff
        self._feeds.start()
        self._wiring.start()
        self._loads.start()
        self._link.wait_until_connected(_CONNECT_S)
        if ticking:
            self._ticker.start()

    def stop(self) -> None:
        idle = self._ticker.stop(_STOP_TICK_S)
        if self._dry_run:
            self._wiring.close(None, _STOP_READ_S)
        else:
            log.info("release", reason="stopping")
            release = self._control.release(self._clock.now_s(), "stopping")
            self._wiring.close(release, _STOP_DEVICE_S)
        self._loads.stop()
        if idle and self.session:
            self._saving.call(partial(self.commands.close, self._clock.now_s()), "requests")
            self._saving.call(self.session.journal.save, "save")
        self._feeds.stop()
        self._link.stop()
        self._faults.close()

    def is_advancing(self, slack_s: float) -> bool:
        """False when only a restart would help."""
        stuck = any(device.beyond_repair for device in self._wiring.devices)
        stuck |= bool(self.session and self.session.planning.beyond_repair)
        return not stuck and monotonic() - self._advanced_s < self._real_interval_s + slack_s

    def tick(self) -> None:
        if (tick := self._control.tick()).estimate:
            self._advanced_s = monotonic()
        if session := self.session:
            self._keep_up(session, tick.reading)  # first, so that no published peak can be lost
        bare = Snapshot(tick.reading, tick.decision, dry_run=self._dry_run)
        self._publisher.publish(bare, partial(self._detailed, tick))

    @property
    def _real_interval_s(self) -> float:
        return self._config.control.interval_s / self._clock.speed

    def _pass_on(self, topic: str, payload: bytes, retained: bool) -> None:
        for part in (self._feeds, self.commands, self._discovery):
            part.receive(topic, payload, retained)

    def _keep_up(self, session: ControlSession, reading: Reading) -> None:
        """Take up news, save, and start the jobs that are due."""
        now_s, planning = reading.time_s, session.planning
        is_changed = self._saving.call(partial(session.journal.take_changes, now_s), "load")
        is_fed = self._feeding.call(partial(self._feeds.refresh, now_s))
        if is_changed or is_fed:
            planning.ask()
        self._saving.call(partial(session.journal.save_if_due, now_s), "save")
        feeds, start = self._feeds.series, self._scheduling.call
        start(partial(planning.advance, reading, feeds), "planner")
        start(partial(session.billing.advance, now_s, planning.outlook, feeds), "bill")
        start(partial(self._maintain, now_s), "maintenance")

    def _maintain(self, now_s: float) -> None:
        if self._maintenance.is_ready() and abs(now_s - self._maintained_s) >= _MAINTAIN_S:
            self._maintenance.run(partial(self._store_manager.maintain, now_s))
            self._maintained_s = now_s

    def _detailed(self, tick: TickOutcome, bare: Snapshot) -> Snapshot:
        """With all else that is shown. This also raises and ends the faults of the home."""
        session, now_s, steady_s = self.session, bare.reading.time_s, tick.steady_s
        self._log_mode(bare.decision.command, steady_s)
        policy = session.controller.policy if session else None
        snapshot = replace(
            bare,
            demand=session.demand(now_s) if session else (),
            outlook=session.planning.outlook if session else None,
            learning=policy is None or policy.learning,
            money=session.billing.money if session else None,
            controls=self.commands.battery.state(now_s),
            feeds=self._feeds.health(now_s),
            loads=self._loads.states(now_s, steady_s),
        )
        if (estimate := tick.estimate) is None:
            return snapshot
        self._control.report(bare.reading, estimate, steady_s)
        return replace(
            snapshot,
            signals=self._control.estimator.signals(estimate, steady_s)
            | self._loads.signals(steady_s),
            doubted=frozenset(estimate.troubles),
            unseen_kw=estimate.unseen_kw,
        )

    def _log_mode(self, command: Command, steady_s: float) -> None:
        if command.mode is not self._logged_mode and steady_s - self._logged_s >= _MODE_LOG_S:
            self._logged_mode, self._logged_s = command.mode, steady_s
            kw = round(command.battery_kw, 2)
            log.info(command.mode.value, battery_kw=kw, reason=command.reason)
