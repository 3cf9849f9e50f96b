"""One load through a tick: hear it, tell the controller, command it, and say how it stands."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from functools import partial
from math import ceil, inf, isnan, nan

import structlog

from adapters import Command, Mode
from controller.config.settings import Config
from controller.control.estimation.span import Span
from controller.control.flexible import FlexibleLoad, LoadCommand
from controller.control.remedy import Remedy
from controller.control.signals import Heard, Reading
from controller.daemon.faults import Faults
from controller.daemon.loads.charger import Charger
from controller.daemon.loads.conduct import Conduct
from controller.daemon.loads.lately import Lately
from controller.daemon.loads.sensors import CURRENT
from controller.daemon.loads.state import LoadState, Status
from controller.daemon.loads.stays import Stays
from controller.daemon.loads.wishes import Wishes
from controller.daemon.store import Stay
from controller.daemon.store.keeper import Keeper
from controller.planning.needs import DONE_KWH, Need

log = structlog.get_logger()
_FOLLOW_S = 60.0  # from a command until its own sensor shows the change
_SKEW_S = 15.0  # and from then until the home's sensors do
_PLUG_S = 60.0  # that it is given to speak after a start
_RISE_S = 30.0  # for which a fuse must have had room
_AGREED_KW, _ROUNDED_KW = 0.3, 0.7  # the second is an ampere in each of three phases
_REPLAN_KWH = 0.5
_SHORT_KWH = 0.05  # less is rounding


class Load:
    def __init__(
        self, config: Config, charger: Charger, keeper: Keeper, dry_run: bool, steady_s: float
    ) -> None:
        self.charger, self.spec, self._dry_run = charger, charger.spec, dry_run
        self.wishes = Wishes(config, self.spec, keeper)
        self._zone = config.site.zone
        self._stays = Stays(self.spec, self._zone, keeper, self.wishes, charger.sensors.has_plug)
        self._new_conduct = partial(Conduct, self.spec.max_kw, config.control.interval_s)
        self._conduct, self._remedy = self._new_conduct(), Remedy()
        self._drawn, self._allowed, self._room = Lately(_SKEW_S), Lately(_FOLLOW_S), Lately(_RISE_S)
        self._heard: Mapping[str, Heard] = {}
        self._started_s, self._limit_kw = steady_s, nan
        self._planned: tuple[Need | None, bool] = None, False
        self.power = Heard()

    @property
    def possible_kw(self) -> Span:
        """What the home's sensors may be showing of it, after a change of command or of power."""
        drawn, allowed = self._drawn.span, self._allowed.span
        follows = self._stays.present and not (self._dry_run or self._conduct.full)
        if not (follows and allowed.width > 0) or self._is_at_limit:
            return drawn
        return drawn.including(allowed.low, allowed.high)

    @property
    def _is_at_limit(self) -> bool:
        meant_kw = Span(self._limit_kw - _ROUNDED_KW, self._limit_kw)
        return meant_kw.gap(self.power.value) <= _AGREED_KW

    def hear(self, seconds: float, steady_s: float) -> None:
        sensors = self.charger.sensors
        self._heard = sensors.take(steady_s)
        power = self._heard["power"]
        if isnan(power.value) and sensors.plugged is False:  # many chargers then fall silent
            power = Heard(0.0, 0.0)
        mean_kw = power.value if isnan(power.mean) else power.mean
        self.power = power = Heard(max(power.value, 0.0), max(mean_kw, 0.0))
        self._drawn.add(steady_s, power.value)
        if seconds and not isnan(power.mean):
            self._stays.deliver(power.mean * seconds / 3600)
            if self._stays.present and not (self._dry_run or isnan(self._limit_kw)):
                # That it draws nothing says nothing, if it has not been told that it may.
                told = self.charger.device.working or self._conduct.is_drawing(power.mean)
                was_full = self._conduct.full
                self._conduct.record(seconds, self._limit_kw if told else 0.0, power.mean)
                if self._conduct.full and not was_full:
                    log.info("it takes no more, so it is planned without", load=self.spec.name)

    def agree(self, shown_kw: float) -> None:
        """Once every sensor shows what was commanded, the change is over."""
        if self._is_at_limit and abs(shown_kw - self.power.value) <= _AGREED_KW:
            self._drawn.forget()
            self._allowed.forget()

    def most_kw(self, steady_s: float) -> float:
        """What the fuse leaves it. A cut counts at once, and a rise once it has lasted."""
        if self.spec.fuse_a is None:
            return inf
        currents_a = [each.value for name, each in self._heard.items() if name.startswith(CURRENT)]
        if isnan(sum(currents_a) + self.power.value):
            return self.spec.released_kw
        spare_kw = (self.spec.fuse_a - max(currents_a)) * self.spec.kw_per_a
        self._room.add(steady_s, self.power.value + spare_kw)
        return max(self._room.span.low, 0.0)

    def advance(self, now_s: float) -> None:
        """Follow the plug and the owner's wishes."""
        wish, stay, plugged = self.wishes.wish, self._stays.present, self.charger.sensors.plugged
        self.wishes.advance(now_s)
        if self.wishes.wish != wish and self._conduct.full:  # it is given another chance
            self._conduct = self._new_conduct()
        if plugged is None and self._conduct.is_drawing(self.power.value):
            plugged = True
        soc_percent = self._heard.get("soc", Heard()).value
        self._stays.advance(now_s, plugged, soc_percent, self._conduct.full)
        present = self._stays.present
        if (stay and stay.plugged_s) != (present and present.plugged_s):
            self._conduct, self._remedy = self._new_conduct(), Remedy()
            self.charger.device.doubt()  # a charger may forget its settings between cars

    def brief(self, steered: FlexibleLoad) -> bool:
        """Tell the controller. True if that calls for a new plan."""
        need, stay = self._need(), self._stays.present
        if need != steered.need or (need is None and not steered.past):
            steered.need = need
            steered.past = self._stays.past(with_present=need is None)
        steered.delivered_kwh = stay.delivered_kwh if need and stay else 0.0
        steered.unruly = self._conduct.unruly
        planned, was_unruly = self._planned
        if need and planned and abs(need.energy_kwh - planned.energy_kwh) < _REPLAN_KWH:
            need = replace(need, energy_kwh=planned.energy_kwh)
        self._planned = need, steered.unruly
        return self._planned != (planned, was_unruly)

    def command(
        self, release: Command, decided: LoadCommand | None, reading: Reading, steady_s: float
    ) -> LoadState:
        """`release` is what stands if nothing is decided, and has the reason for that."""
        status, reason, kw = self._resolve(decided, release.reason, reading.outage)
        mode = Mode.RELEASE if kw is None else Mode.CHARGE if kw > 0 else Mode.HOLD
        self.send(replace(release, mode=mode, battery_kw=kw or 0.0, reason=reason), steady_s)
        if self._remedy.is_due(reading.time_s, mode, self._conduct.unruly, False):
            self.charger.device.insist(from_release=False)
        return self._state(status, reason, decided, reading.time_s)

    def send(self, command: Command, steady_s: float) -> None:
        releases = command.mode is Mode.RELEASE
        self._limit_kw = self.spec.released_kw if releases else command.battery_kw
        self._allowed.add(steady_s, self._limit_kw)
        if self._dry_run:
            self.charger.device.tend()
        else:
            self.charger.device.send(command)

    def report(self, state: LoadState, faults: Faults, steady_s: float) -> None:
        name = self.spec.name
        sensors = self.charger.sensors
        silent = sensors.silent(steady_s, self._started_s)
        # A car's charge comes and goes with the car, and the energy asked for stands in.
        silent = [n for n in silent if n != "soc" and (n != "power" or isnan(self.power.value))]
        if sensors.has_plug and sensors.plugged is None and steady_s - self._started_s > _PLUG_S:
            silent.append("plug")
        over = f"{name} ignores its limit, and draws {state.power_kw:.1f} kW"
        late = f"{name} will be {state.short_kwh:.1f} kWh short at its deadline"
        messages = {
            "telemetry": f"no fresh reading of {name}'s {', '.join(silent)}" if silent else None,
            "limit": over if state.status is Status.UNRULY else None,
            "deadline": late if state.on_time is False else None,
        }
        for kind, message in messages.items():
            faults.update(f"load {name} {kind}", message)

    def _need(self) -> Need | None:
        stay, is_steered = self._stays.present, not (isnan(self.power.value) or self._conduct.full)
        if not (stay and is_steered and self._wants_more(stay)):
            return None
        energy_kwh, at_once = stay.energy_kwh, self.wishes.wish.at_once
        if at_once:  # it goes on past what was asked for, an hour's worth at a time
            hour_kwh = self.spec.max_kw
            energy_kwh = max(energy_kwh, hour_kwh * ceil(stay.delivered_kwh / hour_kwh + 0.5))
        return Need(stay.plugged_s, stay.ready_by_s, energy_kwh, at_once)

    def _resolve(
        self, decided: LoadCommand | None, why: str, outage: bool
    ) -> tuple[Status, str, float | None]:
        """With no power, it is released. So one that is plugged in later finds its safe power."""
        if self._stays.present is None and self.charger.sensors.plugged is False:
            return Status.UNPLUGGED, "nothing is plugged in", None
        if self._stays.present and outage:  # its safe power would drain the home's battery
            return self._status(self._stays.present, 0.0), "the grid is down", 0.0
        if decided is None:
            return Status.RELEASED, why, None
        if self._stays.present is None or isnan(self.power.value):
            lost = "power" if self._stays.present else "plug"
            return Status.RELEASED, f"no fresh reading of its {lost}", None
        match status := self._status(self._stays.present, decided.kw):
            case Status.FULL:  # it may yet wake, or its thermostat close
                return status, "it takes no more", None
            case Status.UNRULY:
                return status, "it ignores its limit, so the battery works around it", decided.kw
            case Status.DONE:
                return status, "it has what was asked for", 0.0
        return status, decided.reason, decided.kw

    def _status(self, stay: Stay, allowed_kw: float) -> Status:
        if self._conduct.full:
            return Status.FULL
        if self._conduct.unruly:
            return Status.UNRULY
        if not self._wants_more(stay):
            return Status.DONE
        return Status.RUNNING if allowed_kw > 0 else Status.WAITING

    def _wants_more(self, stay: Stay) -> bool:
        return self.wishes.wish.at_once or stay.left_kwh > DONE_KWH

    def _state(
        self, status: Status, reason: str, decided: LoadCommand | None, now_s: float
    ) -> LoadState:
        stays, stay = self._stays, self._stays.present
        short_kwh = stays.left_short_kwh
        if stay and status is Status.FULL:
            short_kwh = stays.under_target_kwh
        elif stay and decided and (need := self._need()):
            # What "charge now" adds to the need has no deadline.
            short_kwh = decided.short_kwh - (need.energy_kwh - stay.energy_kwh)
        elif stay:
            hours = max(stay.ready_by_s - now_s, 0.0) / 3600
            short_kwh = stay.left_kwh - self.spec.max_kw * hours
        ready_by_s = stay.ready_by_s if stay else stays.ready_by_s(now_s)
        return LoadState(
            status=status,
            reason=reason,
            limit_kw=self._limit_kw,
            power_kw=self.power.value,
            ready_by=datetime.fromtimestamp(int(ready_by_s), self._zone),
            energy_kwh=stay.energy_kwh if stay else stays.usual_kwh(),
            delivered_kwh=stay.delivered_kwh if stay else 0.0,
            in_session=stay is not None,
            short_kwh=short_kwh if short_kwh > _SHORT_KWH else 0.0,
            soc_percent=self._heard.get("soc", Heard()).value,
            target_percent=stays.target_percent,
            at_once=self.wishes.wish.at_once,
            refused=self.wishes.refused,
        )
