"""A load that Home Assistant has entities or actions for."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from adapters.home_assistant import HomeAssistant
from adapters.home_assistant.client import State
from adapters.home_assistant.options import (
    EntityId,
    HomeAssistantOptions,
    Signals,
    Steps,
    Terms,
)
from adapters.home_assistant.signals import term_value
from adapters.inverter import Command, Context, DeviceError, LoadReading
from adapters.loads.options import Dial, LoadOptions, Rating, with_release
from adapters.options import Options, Timeout, read_options

_A_PER = {"A": 1.0, "mA": 1e-3}


class LoadSignals(Options):
    power: Terms = ()
    soc: Annotated[Terms, Field(max_length=1)] = ()
    plugged: EntityId | None = None
    currents: Annotated[Terms, Field(max_length=3)] = ()


class HomeAssistantLoadOptions(LoadOptions):
    signals: LoadSignals = LoadSignals()
    unplugged: Annotated[tuple[str, ...], Field(max_length=16)] = ("off",)  # the plug's states
    timeout_s: Timeout = 10.0
    charge: Steps = ()
    hold: Steps = ()
    release: Steps = ()

    @model_validator(mode="after")
    def _check_modes(self) -> Self:
        every = (*self.charge, *self.hold, *self.release)
        texts = (text for step in every for text in (step.value, *step.data.values()))
        entities = {mode: [step.entity for step in steps] for mode, steps in self.steps.items()}
        self.check_steps(entities, (text for text in texts if isinstance(text, str)))
        return self


class HomeAssistantLoad(HomeAssistant):
    def __init__(self, context: Context, rating: Rating) -> None:
        self._own = own = read_options(HomeAssistantLoadOptions, context)
        self._dial, signals = Dial(own, rating), own.signals
        options = self._dial.script_options(
            HomeAssistantOptions,
            signals=Signals(load=signals.power, soc=signals.soc),
            timeout_s=own.timeout_s,
            **with_release(own.steps, rating),
        )
        more = [term.removeprefix("-") for term in (signals.plugged, *signals.currents) if term]
        super().__init__(self._dial.context(context), options, more)
        self.signals = frozenset(name for name, given in signals if given)

    def send(self, command: Command) -> None:
        self._client.check_running()
        self._check_units()
        super().send(self._dial.fitted(command))

    def read(self) -> LoadReading:
        found, signals, states = super().read(), self._own.signals, self._client.states
        self._check_units()
        plug = states.get(signals.plugged or "", State("unknown")).text.casefold()
        is_out = plug in map(str.casefold, self._own.unplugged)
        return LoadReading(
            load_kw=found.load_kw,
            soc_percent=found.soc_percent,
            plugged=None if plug in ("unknown", "unavailable") and not is_out else not is_out,
            currents_a=tuple(term_value(term, _A_PER, states) for term in signals.currents),
        )

    def _check_units(self) -> None:
        """Watts written to a number in amperes would always be its highest."""
        for step in self._options.every_step:
            unit = self._client.states.get(step.entity or "", State("")).unit
            if step.value == "$power" and unit == "A" != self._own.unit:
                raise DeviceError(f'{step.entity} is in A, so set unit = "A"')
