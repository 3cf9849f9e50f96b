"""One flexible load at each tick: measure it, update the controller, command it and report."""

import json
from dataclasses import asdict, replace
from datetime import datetime
from math import ceil, inf, isnan, nan

import structlog

from adapters import Command, Mode
from controller.config.settings import Config
from controller.control.devices.loads.charge_acceptance import PastAcceptance
from controller.control.devices.loads.deadline_load import DeadlineLoad, LoadCondition
from controller.control.devices.loads.expected_power import LoadTracking
from controller.control.devices.protocol import LoadCommand
from controller.control.signals import Reading
from controller.control.span import Span
from controller.daemon.commands.loads import LoadRequest, LoadRequests
from controller.daemon.faults import Faults
from controller.daemon.loads.charger import Charger
from controller.daemon.loads.measurements import LoadMeasurements
from controller.daemon.loads.sessions import ChargingSessions
from controller.daemon.loads.state import LoadState, LoadStatus
from controller.daemon.store import StoredSession
from controller.daemon.store.manager import StoreManager
from controller.planning.loads.needs import DONE_KWH, EnergyNeed

log = structlog.get_logger()
_REPLAN_KWH, _REPLAN_SHARE = 0.5, 0.05  # changes in need, and in power, that cause a new plan
_SHORT_KWH = 0.05  # less is rounding
_FULL_PERCENT = 95.0  # from which a car may decline to start


class LiveLoad:
    """A live flexible load: its measurements, its session and its charger."""

    def __init__(
        self,
        config: Config,
        charger: Charger,
        requests: LoadRequests,
        store_manager: StoreManager,
        dry_run: bool,
        steady_s: float,
    ) -> None:
        self.charger, self.spec, self._dry_run = charger, charger.spec, dry_run
        self._requests, self._request = requests, LoadRequest()
        self._zone, self._tick_s, self._store_manager = (
            config.site.zone,
            config.control.interval_s,
            store_manager,
        )
        self._sessions = ChargingSessions(
            self.spec, self._zone, store_manager, self._requests, charger.sensors.has_plug
        )
        self.measured = LoadMeasurements(self.spec, charger.sensors, steady_s)
        self._note = f"load {self.spec.name} acceptance"
        self._tracking = self._new_tracking(PastAcceptance(self.spec.max_kw), has_run=False)
        self._target_percent: float | None = None  # at the last tick
        self._acceptance = self._tracking.learner.acceptance(None)
        self._limit_kw, self._is_released, self._was_out = nan, True, False
        self._planned: tuple[EnergyNeed | None, bool, float] = None, False, self.spec.max_kw
        self._outcome: tuple[LoadStatus, str, LoadCommand | None] = (
            LoadStatus.RELEASED,
            "starting",
            None,
        )

    @property
    def possible_kw(self) -> Span:
        follows = self._sessions.present and not (self._dry_run or self._tracking.is_full)
        return self.measured.possible_kw(bool(follows))

    @property
    def overload_kw(self) -> float:
        """The cut in import that the fuse needs while the load is over its limit, or else −inf."""
        if not self._tracking.is_over_limit or isnan(spare_a := self.measured.spare_a):
            return -inf
        return -spare_a * self.spec.kw_per_a

    def most_kw(self, steady_s: float) -> float:
        return self.measured.fuse_room_kw(steady_s, self._acceptance.gain)

    def record(self, seconds: float, home_kw: float, is_metered: bool) -> None:
        """Account for the time since the last tick. `home_kw` is the whole home's mean load."""
        measured, tracking = self.measured, self._tracking
        measured.check(seconds, home_kw, is_metered, tracking.idle_kw, tracking.is_full)
        if not seconds or isnan(drawn_kw := measured.power.mean):
            return
        self._sessions.deliver(drawn_kw * seconds / 3600)
        if self._sessions.present and not (self._dry_run or isnan(self._limit_kw)):
            may_draw = self.charger.device.working and not measured.reads_unplugged
            was_full = tracking.is_full
            tracking.record(
                seconds, None if self._is_released else self._limit_kw, drawn_kw, may_draw
            )
            if tracking.is_asleep and measured.soc_percent >= _FULL_PERCENT:
                tracking.is_asleep, tracking.is_full = False, True
            if tracking.is_full and not was_full:
                log.info("it takes no more, so it is planned without", load=self.spec.name)

    def advance(self, now_s: float) -> None:
        """Follow the plug and the owner's requests."""
        sessions, measured, tracking = self._sessions, self.measured, self._tracking
        last, target_percent = sessions.present, self._target_percent
        if self._requests.request != self._request:
            self._request = self._requests.request
            tracking.reconsider()
        is_out = measured.reads_unplugged
        sessions.advance(now_s, measured.plugged, is_out, measured.soc_percent, tracking.is_full)
        if (last and last.plugged_s) != (sessions.present and sessions.present.plugged_s):
            self._change_session(last, target_percent)
        elif self._was_out and not is_out:
            self.charger.device.doubt()  # the charger may have restarted
        self._was_out = is_out
        if sessions.present is None:
            measured.forget_car()
        elif tracking.is_asleep and not self._wants_more(sessions.present):
            tracking.reconsider()
        self._target_percent = sessions.target_percent
        self._acceptance = self._tracking.learner.acceptance(self._target_percent)

    def update_controller(self, controlled: DeadlineLoad, now_s: float) -> bool:
        """Copy the need and condition to the controller's load. True if a new plan is needed."""
        need, session, tracking = self._need(), self._sessions.present, self._tracking
        if need != controlled.need or (need is None and not controlled.past):
            controlled.need = need
            controlled.past = self._sessions.past(with_present=need is None)
        controlled.delivered_kwh = session.delivered_kwh if need and session else 0.0
        controlled.condition = LoadCondition(
            acceptance=self._acceptance,
            charger=self.charger.device.capabilities,
            writes_left=self.charger.device.writes_left(now_s),
            is_over_limit=tracking.is_over_limit,
            ignores_limit=tracking.ignores_limit,
            is_asleep=tracking.is_asleep,
        )
        planned, _, planned_kw = last = self._planned
        if need and planned and abs(need.energy_kwh - planned.energy_kwh) < _REPLAN_KWH:
            need = replace(need, energy_kwh=planned.energy_kwh)
        is_as_planned = abs(controlled.max_kw - planned_kw) <= _REPLAN_SHARE * planned_kw
        self._planned = (
            need,
            tracking.ignores_limit,
            planned_kw if is_as_planned else controlled.max_kw,
        )
        return self._planned != last

    def command(
        self, release: Command, decided: LoadCommand | None, reading: Reading, steady_s: float
    ) -> None:
        """Send the decided limit, or `release`, with its reason, if nothing was decided."""
        status, reason, kw = self._resolve(decided, release.reason, reading.outage)
        if self._tracking.is_retry_due():
            self.charger.device.insist(from_release=False)
        if kw and self._tracking.is_pausing:
            reason, kw = "it has not started, so it is stopped for a moment", 0.0
        if self._sessions.present and self.measured.reads_unplugged:
            status, reason = (
                LoadStatus.UNPLUGGED,
                "nothing is plugged in, but its session waits a moment",
            )
        mode = Mode.RELEASE if kw is None else Mode.CHARGE if kw > 0 else Mode.HOLD
        self._send(replace(release, mode=mode, battery_kw=kw or 0.0, reason=reason), steady_s)
        self._outcome = status, reason, decided

    def release(self, release: Command, steady_s: float) -> None:
        self._send(release, steady_s)
        self._outcome = LoadStatus.RELEASED, release.reason, None

    def report(self, state: LoadState, faults: Faults, steady_s: float) -> None:
        name, silent = self.spec.name, self.measured.silent(steady_s)
        over = f"{name} ignores its limit, and draws {state.power_kw:.1f} kW"
        asleep = f"{name} has not started, though it may. Is it asleep, or on a timer of its own?"
        late = f"{name} will be {state.short_kwh:.1f} kWh short at its deadline"
        messages = {
            "telemetry": f"no fresh reading of {name}'s {', '.join(silent)}" if silent else None,
            "sensor": "; ".join(f"{name}'s {trouble}" for trouble in self.measured.troubles),
            "limit": over if self._tracking.ignores_limit else None,
            "asleep": asleep if self._tracking.is_asleep else None,
            "deadline": late if state.on_time is False else None,
        }
        for kind, message in messages.items():
            faults.update(f"load {name} {kind}", message)

    def _send(self, command: Command, steady_s: float) -> None:
        if self._dry_run:
            self.charger.device.tend()
        else:
            self.charger.device.send(command)
        self._is_released = command.mode is Mode.RELEASE
        self._limit_kw = self.spec.released_kw if self._is_released else command.battery_kw
        expected_kw = self._acceptance.drawn_kw(self._limit_kw)
        highest_kw = self.spec.max_kw if self._is_released or self._dry_run else self._limit_kw
        self.measured.note_command(steady_s, highest_kw, expected_kw)

    def _new_tracking(self, past: PastAcceptance, *, has_run: bool) -> LoadTracking:
        is_car = self.charger.sensors.has_plug
        return LoadTracking(self.spec, self._tick_s, past, is_car=is_car, has_run=has_run)

    def _change_session(self, last: StoredSession | None, target_percent: float | None) -> None:
        """Store the acceptance learnt in the last session, and start the next from it."""
        store, session = self._store_manager.store, self._sessions.present
        if last:
            is_complete = last.left_kwh <= DONE_KWH
            learnt = self._tracking.learner.past(target_percent, is_complete=is_complete)
            store.put_note(self._note, json.dumps(asdict(learnt)))
            self.measured.trust_plug()
        past = store.note_as(PastAcceptance, self._note)
        if past is None or past.rated_kw != self.spec.max_kw:
            past = PastAcceptance(self.spec.max_kw)
        self._tracking = self._new_tracking(
            past, has_run=bool(session and self._sessions.resumed_full)
        )
        self.charger.device.doubt()  # a charger may forget its settings between cars

    def _need(self) -> EnergyNeed | None:
        session, is_controlled = (
            self._sessions.present,
            not (isnan(self.measured.power.value) or self._tracking.is_full),
        )
        if not (session and is_controlled and self._wants_more(session)):
            return None
        energy_kwh, at_once = session.energy_kwh, self._requests.request.at_once
        if at_once:  # it continues past the request, an hour's energy at a time
            hour_kwh = self.spec.max_kw
            energy_kwh = max(energy_kwh, hour_kwh * ceil(session.delivered_kwh / hour_kwh + 0.5))
        return EnergyNeed(session.plugged_s, session.ready_by_s, energy_kwh, at_once)

    def _resolve(
        self, decided: LoadCommand | None, why: str, outage: bool
    ) -> tuple[LoadStatus, str, float | None]:
        """The status, reason and limit in kW.

        A limit of None releases the load, so a car that is plugged in later gets the safe power.
        """
        if self._sessions.present is None and self.measured.reads_unplugged:
            return LoadStatus.UNPLUGGED, "nothing is plugged in", None
        if self._sessions.present and outage:  # its safe power would drain the home's battery
            return self._status(self._sessions.present, 0.0), "the grid is down", 0.0
        if decided is None:
            return LoadStatus.RELEASED, why, None
        if self._sessions.present is None or isnan(self.measured.power.value):
            lost = "power" if self._sessions.present else "plug"
            return LoadStatus.RELEASED, f"no usable reading of its {lost}", None
        match status := self._status(self._sessions.present, decided.kw):
            case LoadStatus.FULL:  # it may yet wake, or its thermostat close
                return status, "it takes no more", None
            case LoadStatus.UNRULY:
                return status, "it ignores its limit, so the battery works around it", decided.kw
            case LoadStatus.DONE:
                return status, "it has what was asked for", 0.0
        return status, decided.reason, decided.kw

    def _status(self, session: StoredSession, allowed_kw: float) -> LoadStatus:
        if self._tracking.is_full:
            return LoadStatus.FULL
        if self._tracking.ignores_limit:
            return LoadStatus.UNRULY
        if not self._wants_more(session):
            return LoadStatus.DONE
        if self._tracking.is_asleep:
            return LoadStatus.ASLEEP
        return LoadStatus.RUNNING if allowed_kw > 0 else LoadStatus.WAITING

    def _wants_more(self, session: StoredSession) -> bool:
        return self._requests.request.at_once or session.left_kwh > DONE_KWH

    def state(self, now_s: float) -> LoadState:
        """The load's state after the last command. It has no side effects."""
        (status, reason, decided), sessions, session = (
            self._outcome,
            self._sessions,
            self._sessions.present,
        )
        short_kwh = sessions.left_short_kwh
        if session and status is LoadStatus.FULL:
            short_kwh = sessions.under_target_kwh
        elif session and decided and (need := self._need()):
            # What "charge now" adds to the need has no deadline.
            short_kwh = decided.short_kwh - (need.energy_kwh - session.energy_kwh)
        elif session:
            hours = max(session.ready_by_s - now_s, 0.0) / 3600
            short_kwh = session.left_kwh - self.spec.max_kw * hours
        ready_by_s = session.ready_by_s if session else sessions.ready_by_s(now_s)
        return LoadState(
            status=status,
            reason=reason,
            limit_kw=self._limit_kw,
            power_kw=self.measured.power.value,
            ready_by=datetime.fromtimestamp(int(ready_by_s), self._zone),
            energy_kwh=session.energy_kwh if session else sessions.usual_kwh(),
            delivered_kwh=session.delivered_kwh if session else 0.0,
            in_session=session is not None,
            short_kwh=short_kwh if short_kwh > _SHORT_KWH else 0.0,
            soc_percent=self.measured.soc_percent,
            target_percent=sessions.target_percent,
            at_once=self._requests.request.at_once,
            refused=self._requests.refused,
        )
