"""Control through a Powerwall's stored settings, which stay for ever unless they are put back."""

from contextlib import suppress
from dataclasses import dataclass
from math import inf
from typing import Any

from adapters.budget import WriteBudget
from adapters.guards import Record, reserve_percent, warn_of_reserve
from adapters.inverter import Context, DeviceError, Mode
from adapters.powerwall.gateway import Gateway, KeptError, Settings
from adapters.powerwall.site import Site

_CHECK_S = 300.0  # between looks for a change made in the app
_RETRY_S = 30.0
_EAGER_RELEASES = 3
_LATE_S = 300.0  # for which an unconfirmed write may still land
_RELAPSE_OVERDRAFT = 24  # writes past the budget that may go to making a release last


@dataclass(frozen=True)
class _FailedWrite:
    mode: Mode
    time_s: float
    tries: int
    cause: str

    @property
    def wait_s(self) -> float:
        if self.mode is Mode.RELEASE:
            return 0.0 if self.tries < _EAGER_RELEASES else _RETRY_S
        return min(self.tries * _RETRY_S, _CHECK_S)


class Modes:
    """Writes each mode's settings within the budget, and restores the owner's at a release."""

    def __init__(self, gateway: Gateway, context: Context, budget: WriteBudget) -> None:
        self._gateway, self._context, self._site = gateway, context, Site(gateway, context)
        self._owner = Record(context.memory, "powerwall.owner")
        self._budget = budget
        self._mode = Mode.RELEASE
        self._wanted: Settings = {}
        self._forced: Settings = {}  # the marks of a charge or hold that was released
        self._given_back: Settings = {}
        self._checked_s = self._unconfirmed_s = self._kept_s = -inf
        self._breaks = 0
        self._failure: _FailedWrite | None = None

    def enter(self, mode: Mode) -> None:
        """Charge, hold, self-consume or release. After a failure it waits before it tries again."""
        now_s, last = self._context.now_s(), self._failure
        if last and last.mode is mode and 0 <= now_s - last.time_s < last.wait_s:
            raise DeviceError(last.cause)
        try:
            if mode is Mode.RELEASE:
                self._notice_relapse(now_s)
                self._restore()
            else:
                self._take(mode, now_s)
        except DeviceError as error:
            tries = last.tries + 1 if last and last.mode is mode else 1
            self._failure = _FailedWrite(mode, now_s, tries, str(error))
            raise
        self._failure = None

    def kept_reserve_percent(self) -> int:
        """The owner's own reserve, or 0 where a configured one replaces it."""
        is_known = 0 <= self._context.now_s() - self._kept_s < _CHECK_S
        if not (is_known or self._context.battery.reserve_kwh):
            self._note_owners_reserve(self._gateway.settings())
        return self._site.kept_percent

    def _note_owners_reserve(self, found: Settings) -> None:
        own_percent = (self._owner.load() or found)["reserve_percent"]
        warn_of_reserve(own_percent, configured_percent := reserve_percent(self._context.battery))
        self._site.kept_percent = 0 if configured_percent else own_percent
        self._kept_s = self._context.now_s()

    def _is_due(self, now_s: float) -> bool:
        """Whether to look at the settings again. A gateway that was away may have lost some."""
        return self._breaks != self._gateway.breaks or not 0 <= now_s - self._checked_s < _CHECK_S

    def _note_checked(self) -> None:
        self._checked_s, self._breaks = self._context.now_s(), self._gateway.breaks

    def _take(self, mode: Mode, now_s: float) -> None:
        site, same = self._site, mode is self._mode
        site.enter(mode)
        if same and site.settings() == self._wanted and not self._is_due(now_s):
            return
        found = self._gateway.settings()
        self._note_owners_reserve(found)
        if self._mode is not Mode.RELEASE and self._checked_s > -inf:  # a cut can come late
            site.note_reserve(self._wanted.get("reserve_percent", 0), found["reserve_percent"])
        if site.needs_flag_tried or not self._has(found, site.settings()):
            if not self._budget.spend(now_s):
                self._restore()
                raise self._budget.spent_error()
            if self._owner.load() is None:
                self._owner.save(found)
        self._mode, self._checked_s, self._forced = mode, -inf, {}
        self._reach(found)
        self._note_checked()

    def _reach(self, found: Settings) -> None:
        """Write the mode's settings. Each write may show that this site needs others."""
        site = self._site
        self._wanted = {}
        while (wanted := site.settings()) != self._wanted:
            self._wanted = wanted
            try:
                self._write(found, wanted)
            except KeptError:
                if site.settings() == wanted:
                    site.flag_works = site.flag_works or None  # it may be losing every write
                    raise
            if site.needs_flag_tried and site.settings() == wanted:
                with suppress(KeptError):  # harmless now, in self-powered mode
                    self._set(found, "grid_charging", not found["grid_charging"])

    def _restore(self) -> None:
        """Put back what the owner had, even if an earlier process changed it."""
        if self._mode in (Mode.CHARGE, Mode.HOLD):
            self._forced = {k: v for k, v in self._wanted.items() if k != "grid_charging"}
        self._mode = Mode.RELEASE
        self._site.enter(Mode.RELEASE)
        if (owner := self._owner.load()) is not None:
            self._write(self._gateway.settings(), owner)
            self._given_back = owner
            self._note_checked()
            if self._context.now_s() - self._unconfirmed_s >= _LATE_S:
                self._owner.clear()

    def _notice_relapse(self, now_s: float) -> None:
        """A released charge or hold that comes back is undone. Any other change is the owner's."""
        if not (self._forced and self._given_back and self._is_due(now_s)) or self._owner.load():
            return
        found = self._gateway.settings()
        self._note_checked()
        if self._has(found, self._given_back):
            return
        if not self._has(found, self._forced):
            self._forced = {}
        elif self._budget.spend(now_s, overdraft=_RELAPSE_OVERDRAFT):
            self._owner.save(self._given_back)
        else:
            raise DeviceError("the Powerwall keeps leaving its own settings; is an app setting it?")

    def _has(self, found: Settings, wanted: Settings) -> bool:
        return all(self._site.has(found, name, value) for name, value in wanted.items())

    def _write(self, found: Settings, wanted: Settings) -> None:
        """One setting at a time, since the cloud can lose one of two sent together."""
        # Backup mode charges from the grid if it may, so it is entered last and left first.
        order, backup = ["grid_charging", "reserve_percent", "mode"], wanted["mode"] == "backup"
        errors = []
        for name in order if backup else reversed(order):
            if name in wanted and not self._site.has(found, name, wanted[name]):
                try:
                    self._set(found, name, wanted[name])
                except DeviceError as error:
                    if backup:
                        raise
                    errors.append(error)  # one stuck setting must not strand the others
        if errors:
            raise errors[0]

    def _set(self, found: Settings, name: str, value: Any) -> None:
        """Keeps `found` up to date, and learns from what the gateway made of the write."""
        site = self._site
        try:
            found.update(self._gateway.write(name, value))
        except DeviceError as error:
            self._unconfirmed_s = self._context.now_s()
            if name == "grid_charging" and isinstance(error, KeptError):
                site.flag_works = False
            raise
        site.note_write()
        if name == "grid_charging":
            site.flag_works = True
        elif name == "reserve_percent":
            site.note_reserve(value, found[name])
