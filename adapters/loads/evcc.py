"""A car on one of evcc's loadpoints, by its mode and its highest current.

evcc stores both, and neither lapses. A release gives the loadpoint back as its owner had it.
"""

from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from math import isnan
from typing import Annotated, Literal

from pydantic import Field

from adapters.evcc.api import Api
from adapters.evcc.options import Address
from adapters.evcc.state import Loadpoint
from adapters.guards import Record
from adapters.inverter import Command, Context, DeviceError, LoadReading, Mode
from adapters.loads.options import LimitScale, LoadOptions, Rating
from adapters.mqtt.options import Topic
from adapters.options import Host, read_options
from adapters.script import Script
from adapters.script_options import ScriptOptions
from adapters.writes import Write

Settings = dict[str, str]  # payloads, by the names that evcc's state and topics give them


class EvccLoadOptions(LoadOptions, Address):
    """A load's options on the `evcc` route."""

    host: Host
    unit: Literal["A"] = "A"
    loadpoint: Annotated[int, Field(ge=1, le=100)] = 1
    topic: Topic | None = None  # the root of evcc's own topics, if it is on the same broker

    @property
    def may_be_stored(self) -> bool:
        return True


@dataclass(frozen=True, kw_only=True)
class Setting(Write):
    """A loadpoint's `mode`, or its `maxCurrent` in amperes."""

    must_show: bool
    load: "EvccLoad" = field(compare=False)

    def make(self) -> None:
        self.load.api.call("POST", f"/api/{self.load.path}/{self.target.lower()}/{self.payload}")

    def is_shown(self) -> bool | None:
        is_shown = self.payload == _settings_of(self.load.shown()).get(self.target)
        return is_shown or (False if self.must_show else None)


@dataclass(frozen=True)
class _LoadpointOwner:
    """The owner's settings as last seen, and whether Peakhold has written over them since."""

    settings: Settings = field(default_factory=dict)
    is_overwritten: bool = False
    wills_lack_them: bool = False  # they were armed before any had been seen


class EvccLoad:
    """The `evcc` route to a load. It is also its script's outlet."""

    signals = frozenset({"power", "plugged", "soc", "currents"})
    is_live = True

    def __init__(self, context: Context, rating: Rating) -> None:
        own = read_options(EvccLoadOptions, context)
        self._number, self.path = own.loadpoint, f"loadpoints/{own.loadpoint}"
        self._limits, self.api = LimitScale(own, rating), Api(own, context.now_s)
        context = self._limits.context(context)
        self._options, self._topic = self._limits.script_options(ScriptOptions), own.topic
        self._safe_kw, self._keeps_safe_kw = context.released_kw, rating.keeps_safe_kw
        self.capabilities, self.slowest_send_s = self._options.capabilities, 4 * own.timeout_s
        self._record = Record(context.memory, f"evcc.owner.{own.loadpoint}")
        self._script = Script(self, self._options, context, "evcc")
        self.budget, self.insist = self._script.budget, self._script.insist
        self._wills_lack_owners, self._wills_may_have_fired = False, True

    @property
    def last_words(self) -> dict[str, str]:
        """The owner's settings, or the safe power until they have been seen. Any thread may ask."""
        if not self._topic:
            return {}
        owners: Settings = {}
        with suppress(DeviceError):
            owners = self._owner.settings
        self._wills_lack_owners = not owners
        settings = self._released(owners) if owners else self._at_power(self._safe_kw)
        return {f"{self._topic}/{self.path}/{name}/set": settings[name] for name in settings}

    def send(self, command: Command) -> None:
        command = self._script.fitted(self._limits.fitted(command))
        self._remember(overwrites=command.mode is not Mode.RELEASE)
        self._script.send(command)
        if command.mode is Mode.RELEASE:
            self._finish_release()

    def doubt(self) -> None:
        self._script.doubt()
        self._wills_may_have_fired = True

    def read(self) -> LoadReading:
        return self.shown().reading

    def close(self) -> None:
        self.api.close()

    def shown(self) -> Loadpoint:
        try:
            return Loadpoint.of(self.api.state(), self._number)
        except IndexError:
            raise self.api.error(f"has no loadpoint {self._number}") from None

    def writes(self, command: Command) -> list[Setting]:
        shown, releases = self.shown(), command.mode is Mode.RELEASE
        if releases:
            settings = self._released(self._owner.settings if self._owner.is_overwritten else {})
        else:
            settings = self._at_power(command.battery_kw)
        if float(settings.get("maxCurrent", "inf")) < shown.least_a:  # which it would refuse
            settings["maxCurrent"] = f"{shown.least_a:g}"
        must_show = releases or shown.reading.plugged is not False  # or evcc sets its default mode
        return [
            Setting(target=name, payload=payload, must_show=must_show, load=self)
            for name, payload in settings.items()
        ]

    @cached_property
    def _owner(self) -> _LoadpointOwner:
        try:
            return _LoadpointOwner(**self._record.load() or {})
        except TypeError:
            raise DeviceError("the stored settings of evcc's loadpoint are damaged") from None

    def _store(self, owner: _LoadpointOwner) -> None:
        self._owner = replace(owner, wills_lack_them=self._wills_lack_owners)
        if asdict(self._owner) != self._record.load():  # `peakhold release` may change it
            self._record.save(asdict(self._owner))

    def _remember(self, *, overwrites: bool) -> None:
        owner, shown = self._owner, _settings_of(self.shown())
        may_be_wills = self._wills_may_have_fired and owner.wills_lack_them
        self._wills_may_have_fired = False
        if owner.is_overwritten or (may_be_wills and shown == self._at_power(self._safe_kw)):
            self._store(replace(owner, is_overwritten=True))
        elif shown:
            self._store(_LoadpointOwner(shown, overwrites))
        elif overwrites:
            raise self.api.error("gives no mode or maxCurrent, so they could not be put back")

    def _finish_release(self) -> None:
        """evcc's state shows a change at once, so no late report can belie it."""
        if self._owner.is_overwritten and not self._script.is_releasing:
            self._store(replace(self._owner, is_overwritten=False))

    def _released(self, owners: Settings) -> Settings:
        """A safe power of the owner's choice takes the place of their current, or stops the car."""
        safe = self._at_power(self._safe_kw) if self._keeps_safe_kw else {}
        return owners | {name: safe[name] for name in safe if safe[name] != "now"}

    def _at_power(self, kw: float) -> Settings:
        return {"maxCurrent": self._options.spelled(kw), "mode": "now"} if kw else {"mode": "off"}


def _settings_of(loadpoint: Loadpoint) -> Settings:
    """The mode first, so that a release cannot raise the current of a charge that it ends."""
    if isnan(loadpoint.most_a) or not (
        isinstance(loadpoint.mode, str) and loadpoint.mode.isalpha()
    ):
        return {}
    return {"mode": loadpoint.mode, "maxCurrent": f"{loadpoint.most_a:g}"}
