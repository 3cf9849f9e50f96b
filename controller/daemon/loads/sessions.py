"""One load's sessions: when each begins and ends, and what it needs by when."""

from math import isnan, nan
from zoneinfo import ZoneInfo

import structlog

from controller.config.flexible import Flexible
from controller.control.devices.loads.deadline_load import KEPT_SESSIONS
from controller.control.estimation.car_sensors import UNPLUG_S
from controller.daemon.commands.loads import LoadRequest, LoadRequests
from controller.daemon.commands.times import next_time_s
from controller.daemon.store import StoredSession
from controller.daemon.store.manager import StoreManager
from controller.planning.loads.needs import DONE_KWH, EnergyNeed

log = structlog.get_logger()
_EFFICIENCY = 0.9  # from the socket to a car's battery
_SAME_CAR_S = 3600.0  # unseen this long, and past its deadline, the car has probably been away
_NOTABLE_KWH, _BLIP_KWH = 0.5, 0.05
_SOC_ERROR_SHARE = 0.05  # of its capacity: a smaller shortfall may be measurement error
_CLOCK_SLACK_S = 60.0


class ChargingSessions:
    """A load's open and past sessions. With no plug sensor, one runs from deadline to deadline."""

    def __init__(
        self,
        spec: Flexible,
        zone: ZoneInfo,
        store_manager: StoreManager,
        requests: LoadRequests,
        has_plug: bool,
    ) -> None:
        self._spec, self._zone, self._store_manager, self._requests = (
            spec,
            zone,
            store_manager,
            requests,
        )
        self._has_plug, self._loaded = has_plug, False
        self.present: StoredSession | None = None
        self.ended: list[StoredSession] = []
        # The car's latest state of charge, and the energy delivered when it was read.
        self._soc_percent, self._given_kwh = nan, 0.0
        self._resumed_kwh = nan  # the need before a restart, until the car's SoC is read again
        self.resumed_full = False  # the session was already complete before a restart
        # The request as of the last tick with the plug in. Later ones are for the next session.
        self._own_request: LoadRequest | None = None

    @property
    def left_short_kwh(self) -> float:
        """The last session's shortfall, or 0 once the next has begun."""
        if self.present or not self.ended:
            return 0.0
        short_kwh = self.ended[-1].left_kwh
        return short_kwh if short_kwh > _NOTABLE_KWH else 0.0

    @property
    def under_target_kwh(self) -> float:
        """The energy short of the target by the car's own SoC, or 0 if within measurement error."""
        if self.present is None or self.target_percent is None or isnan(self._soc_percent):
            return 0.0
        kwh = self._energy_kwh() - self.present.delivered_kwh
        return kwh if kwh > _SOC_ERROR_SHARE * (self._spec.capacity_kwh or 0.0) else 0.0

    @property
    def target_percent(self) -> float | None:
        request = self._requests.request
        asked = request.target_percent is not None or request.energy_kwh is not None
        return request.target_percent if asked else self._spec.target_percent

    def deliver(self, kwh: float) -> None:
        if self.present:
            self.present = self.present._replace(delivered_kwh=self.present.delivered_kwh + kwh)

    def advance(
        self, now_s: float, plugged: bool | None, is_out: bool, soc_percent: float, full: bool
    ) -> None:
        """Begin, update or end the session.

        `is_out` is the plug's raw reading. `plugged` is debounced, and None while unknown, as just
        after the plug reads out. `full` says that the load takes no more.
        """
        if not self._loaded:
            self._load()
        if not is_out or self._own_request is None:
            self._own_request = self._requests.request
        if self.present and self._is_over(self.present, now_s, plugged):
            self._end(self.present)
        begins = self.present is None and (plugged or not self._has_plug)
        if not (
            session := StoredSession(now_s, now_s, 0.0, 0.0, now_s) if begins else self.present
        ):
            return
        if not isnan(soc_percent) and soc_percent != self._soc_percent:
            self._soc_percent, self._given_kwh = soc_percent, session.delivered_kwh
        energy_kwh = session.delivered_kwh if full else self._energy_kwh()
        self.present = session = session._replace(
            ready_by_s=self._deadline_s(session, energy_kwh, now_s),
            energy_kwh=energy_kwh,
            seen_s=now_s if plugged or not self._has_plug else session.seen_s,
        )
        # It is committed with the open interval.
        self._store_manager.store.put_session(self._spec.name, session)
        if begins:
            log.info("a session began", load=self._spec.name, kwh=round(session.energy_kwh, 1))
            self._store_manager.commit()

    def ready_by_s(self, plugged_s: float) -> float:
        asked_s = self._requests.request.ready_by_s(plugged_s, self._zone)
        return asked_s or next_time_s(self._spec.ready_by, plugged_s, self._zone)

    def usual_kwh(self) -> float:
        """The energy that a session needs when the car's state of charge is not used."""
        spec, asked_kwh = self._spec, self._requests.request.energy_kwh
        given_kwh = spec.energy_kwh if asked_kwh is None else asked_kwh
        return self._to_target_kwh(0.0) if given_kwh is None else given_kwh

    def past(self, with_present: bool) -> list[EnergyNeed]:
        """Past sessions with the energy actually delivered, from which the plan predicts others."""
        sessions = [*self.ended, *([self.present] if self.present and with_present else [])]
        return [
            EnergyNeed(s.plugged_s, s.ready_by_s, s.delivered_kwh)
            for s in sessions[-KEPT_SESSIONS:]
        ]

    def _deadline_s(self, session: StoredSession, energy_kwh: float, now_s: float) -> float:
        """The deadline. A need that arises after it gets the next one, and is not urgent."""
        if (deadline_s := self.ready_by_s(session.plugged_s)) > now_s:
            return deadline_s
        arises = session.left_kwh <= DONE_KWH < energy_kwh - session.delivered_kwh
        if arises and session.ready_by_s <= now_s:
            return next_time_s(self._spec.ready_by, now_s, self._zone)
        return max(deadline_s, session.ready_by_s)

    def _energy_kwh(self) -> float:
        if self.target_percent is None:
            return self.usual_kwh()
        if not isnan(self._soc_percent):
            return self._given_kwh + self._to_target_kwh(self._soc_percent)
        return self.usual_kwh() if isnan(self._resumed_kwh) else self._resumed_kwh

    def _to_target_kwh(self, soc_percent: float) -> float:
        lacking = max((self.target_percent or 0.0) - soc_percent, 0.0) / 100
        return lacking * (self._spec.capacity_kwh or 0.0) / _EFFICIENCY

    def _is_over(self, session: StoredSession, now_s: float, plugged: bool | None) -> bool:
        if now_s < session.plugged_s - _CLOCK_SLACK_S:  # it began under a clock that was wrong
            return True
        is_due = now_s >= session.ready_by_s
        if not self._has_plug:  # an earlier requested deadline must not start a second session
            return is_due and now_s >= next_time_s(
                self._spec.ready_by, session.plugged_s, self._zone
            )
        return plugged is False or (is_due and now_s - session.seen_s > _SAME_CAR_S)

    def _end(self, session: StoredSession) -> None:
        # A momentary plug-in is not a real session, so it does not use up the owner's request.
        is_blip = self._has_plug and session.seen_s - session.plugged_s < UNPLUG_S
        is_blip = is_blip and session.delivered_kwh < _BLIP_KWH
        session = session._replace(
            ended=True, **{"energy_kwh": 0.0, "delivered_kwh": 0.0} if is_blip else {}
        )
        self.present, self.ended = None, [*self.ended, session][-KEPT_SESSIONS:]
        self._soc_percent, self._resumed_kwh, self.resumed_full = nan, nan, False
        facts = {"load": self._spec.name, "kwh": round(session.delivered_kwh, 1)}
        if short_kwh := self.left_short_kwh:
            log.warning(f"a session ended {short_kwh:.1f} kWh short", **facts)
        else:
            log.info("a session ended", **facts)
        self._store_manager.store.put_session(self._spec.name, session)
        if not is_blip:
            self._requests.keep(self._requests.request.without(self._own_request or LoadRequest()))
        self._store_manager.commit()

    def _load(self) -> None:
        sessions = self._store_manager.store.sessions(self._spec.name, KEPT_SESSIONS)
        self.ended, self._loaded = [session for session in sessions if session.ended], True
        self.present = next((session for session in reversed(sessions) if not session.ended), None)
        self._resumed_kwh = self.present.energy_kwh if self.present else nan
        self.resumed_full = bool(self.present and self.present.left_kwh <= DONE_KWH)
