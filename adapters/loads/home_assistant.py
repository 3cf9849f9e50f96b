"""A load that Home Assistant has entities or actions for."""

import logging
from fnmatch import fnmatchcase
from math import inf
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from adapters.home_assistant import HomeAssistant
from adapters.home_assistant.options import HomeAssistantOptions, Signals, Terms
from adapters.home_assistant.profile import load_profiles, with_profile
from adapters.home_assistant.signals import is_among, term_value
from adapters.home_assistant.steps import NUMBERS, ActionData, EntityId, ProfileStep, Step, Steps
from adapters.inverter import Command, Context, DeviceError, LoadReading, Mode
from adapters.loads.options import LimitScale, LoadOptions, Rating, with_release
from adapters.options import Options, Timeout, read_options

log = logging.getLogger(__name__)
_A_PER = {"A": 1.0, "mA": 1e-3}
_GONE_S = 30.0  # for which a plug must be out, so that a flicker writes nothing
_RELEASE_REPAIRS = 3  # a switch that stays off may be asking for a remote start each time


class LoadSignals(Options):
    """The entities that measure a load. `currents` are the phases' at the main fuse."""

    power: Terms = ()
    soc: Annotated[Terms, Field(max_length=1)] = ()
    plugged: EntityId | None = None
    currents: Annotated[Terms, Field(max_length=3)] = ()


class HomeAssistantLoadOptions(LoadOptions):
    """A load's options on the `home-assistant` route, with its profile's steps filled in."""

    profile: str | None = None
    entities: dict[str, EntityId] = Field({})  # for each of the profile's roles
    data: ActionData = Field({})  # for each of the profile's actions
    signals: LoadSignals = LoadSignals()
    unplugged: Annotated[tuple[str, ...], Field(max_length=16)] = ("off",)  # the plug's states
    timeout_s: Timeout = 10.0
    charge: Steps = ()
    hold: Steps = ()
    release: Steps = ()

    @model_validator(mode="after")
    def _check_modes(self) -> Self:
        every = (*self.charge, *self.hold, *self.release)
        entities = {mode: [step.entity for step in steps] for mode, steps in self.steps.items()}
        self.check_steps(entities, (text for step in every for text in step.texts))
        return self


def charger_profiles() -> dict[str, dict[str, Any]]:
    """The chargers' profiles, by name."""
    return load_profiles(Path(__file__).with_name("profiles.toml"))


class HomeAssistantLoad(HomeAssistant):
    """The `home-assistant` route to a load.

    A release sets it to its safe power. A number that limits it goes back to its owner's value
    once the car has left or Peakhold ends, unless the owner has chosen a safe power.
    """

    def __init__(self, context: Context, rating: Rating) -> None:
        keys = with_profile(context, charger_profiles())
        self._own = own = read_options(HomeAssistantLoadOptions, context, keys)
        self._limits, signals = LimitScale(own, rating), own.signals
        steps: dict[str, Any] = {
            mode: [self._with_plug_conditions(step) for step in each]
            for mode, each in with_release(own.steps, rating).items()
        }
        for step in own.hold:
            if profile := _profile_by_entity(step):
                log.warning("%s %s", step.entity, profile["remark_on_own_steps"])
        restores = not (own.release or rating.keeps_safe_kw)
        steps["release"] = [_in_release(step, restores) for step in steps["release"]]
        self._restores = any(step.restore_unless is not None for step in steps["release"])
        options = self._limits.script_options(
            HomeAssistantOptions,
            signals=Signals(load=signals.power, soc=signals.soc),
            timeout_s=own.timeout_s,
            **steps,
        )
        more = [term.removeprefix("-") for term in (signals.plugged, *signals.currents) if term]
        super().__init__(self._limits.context(context), options, more)
        self.signals = frozenset(name for name, given in signals if given)
        self._plugged_s = -inf  # when the plug last was not known to be out
        self._last_release: Command | None = None

    def send(self, command: Command) -> None:
        self._last_release = command if command.mode is Mode.RELEASE else None
        self._client.check_running()
        self._check_units()
        if self._is_plugged() is not False:
            self._plugged_s = self._context.now_s()
        is_gone = abs(self._context.now_s() - self._plugged_s) >= _GONE_S
        self._outlet.hands_back = is_gone or not self._restores
        super().send(self._limits.fitted(command))

    def read(self) -> LoadReading:
        found, states = super().read(), self._client.states
        self._check_units()
        return LoadReading(
            load_kw=found.load_kw,
            soc_percent=found.soc_percent,
            plugged=self._is_plugged(),
            currents_a=tuple(term_value(t, _A_PER, states) for t in self._own.signals.currents),
        )

    def close(self) -> None:
        """After a release, nobody will be left to hand the limit back when the car goes."""
        if self._last_release and not self._outlet.hands_back:
            self._outlet.hands_back = True
            try:
                super().send(self._last_release)
            except DeviceError as error:
                log.warning(
                    "%s keeps its safe power for now: %s", self._context.topic_prefix, error
                )
        super().close()

    def _is_plugged(self) -> bool | None:
        plug = self._client.state(self._own.signals.plugged or "")
        if self._own.signals.plugged and is_among(plug.text, self._own.unplugged):
            return False
        return None if is_among(plug.text, ("unknown", "unavailable")) else True

    def _with_plug_conditions(self, step: Step) -> ProfileStep:
        """With no car, a switch need not follow, and what belongs to a session is not sent."""
        step, plug = ProfileStep.of(step), self._own.signals.plugged
        is_out = {plug: self._own.unplugged} if plug else {}
        if step.session or _profile_by_entity(step):
            return ProfileStep.of(step, unless=is_out | step.unless)
        may_stay = step.entity and step.domain not in NUMBERS
        return ProfileStep.of(step, unconfirmed_if=is_out) if may_stay else step

    def _check_units(self) -> None:
        """Watts written to a number in amperes would always be its highest."""
        for step in self._options.every_step:
            unit = self._client.state(step.entity or "").unit
            if step.value == "$power" and unit == "A" != self._own.unit:
                raise DeviceError(f'{step.entity} is in A, so set unit = "A"')


def _profile_by_entity(step: Step) -> dict[str, Any] | None:
    """The profile, if any, that knows an owner's step to need a car."""
    for profile in charger_profiles().values():
        if any(fnmatchcase(step.entity or "", pattern) for pattern in profile.get("needs_car", ())):
            return profile
    return None


def _in_release(step: ProfileStep, restores: bool) -> ProfileStep:
    if step.domain not in NUMBERS:
        return ProfileStep.of(step, most_repairs=_RELEASE_REPAIRS)
    return ProfileStep.of(step, restore_unless=()) if restores and step.value == "$power" else step
