"""A car on one of evcc's loadpoints, by its mode and its highest current. Neither lapses."""

from dataclasses import dataclass, field
from math import isnan
from typing import Annotated, Literal

from pydantic import Field

from adapters.evcc.api import Api
from adapters.evcc.options import Address
from adapters.evcc.state import Loadpoint
from adapters.inverter import Command, Context, LoadReading, Mode
from adapters.loads.options import Dial, LoadOptions, Rating
from adapters.mqtt.options import Topic
from adapters.options import Host, read_options
from adapters.script import Script
from adapters.script_options import ScriptOptions


class EvccLoadOptions(LoadOptions, Address):
    host: Host
    unit: Literal["A"] = "A"
    loadpoint: Annotated[int, Field(ge=1, le=100)] = 1
    topic: Topic | None = None  # the root of evcc's own topics, if it is on the same broker


@dataclass(frozen=True)
class Setting:
    target: str  # as evcc's state and topics name it
    payload: str
    load: "EvccLoad" = field(compare=False)

    def make(self) -> None:
        self.load.api.call("POST", f"/api/{self.load.path}/{self.target.lower()}/{self.payload}")

    def is_shown(self) -> bool:
        shown = self.load.shown()
        return self.payload == (shown.mode if self.target == "mode" else f"{shown.most_a:g}")


class EvccLoad:
    signals = frozenset({"power", "plugged", "soc", "currents"})
    is_live = True

    def __init__(self, context: Context, rating: Rating) -> None:
        own = read_options(EvccLoadOptions, context)
        self._number, self.path = own.loadpoint, f"loadpoints/{own.loadpoint}"
        self._dial, self.api = Dial(own, rating), Api(own, context.now_s)
        context = self._dial.context(context)
        self._options = self._dial.script_options(ScriptOptions)
        self._safe_kw, self.slowest_send_s = context.released_kw, 4 * own.timeout_s
        self.capabilities = self._options.capabilities
        self._script = Script(self, self._options, context, "evcc")
        self.budget = self._script.budget
        self.doubt, self.insist = self._script.doubt, self._script.insist
        self.close = self.api.close
        self.last_words = {
            f"{own.topic}/{self.path}/{setting.target}/set": setting.payload
            for setting in self._settings(self._safe_kw)
            if own.topic
        }

    def send(self, command: Command) -> None:
        self._script.send(self._dial.fitted(command))

    def read(self) -> LoadReading:
        return self.shown().reading

    def shown(self) -> Loadpoint:
        try:
            return Loadpoint.of(self.api.state(), self._number)
        except IndexError:
            raise self.api.error(f"has no loadpoint {self._number}") from None

    def writes(self, command: Command) -> list[Setting]:
        kw = self._safe_kw if command.mode is Mode.RELEASE else command.battery_kw
        least_a = self.shown().least_a  # below which it refuses a current
        return self._settings(
            kw if isnan(least_a) or not kw else max(kw, least_a / self._options.scale)
        )

    def _settings(self, kw: float) -> list[Setting]:
        if not kw:
            return [Setting("mode", "off", self)]
        return [
            Setting("maxCurrent", self._options.spelled(kw), self),
            Setting("mode", "now", self),
        ]
