"""What fills a step's placeholders: the command, the battery's charge, and other entities."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from math import ceil, floor, inf, isnan, nan

from adapters.guards import ZeroSocFilter, reserve_percent
from adapters.home_assistant.calls import attribute, check_available
from adapters.home_assistant.client import Client
from adapters.home_assistant.options import HomeAssistantOptions
from adapters.home_assistant.signals import KW_PER, soc_percent
from adapters.home_assistant.steps import ProfileStep
from adapters.inverter import Command, Context, DeviceError, Mode
from adapters.writes import UnreadyError

_SOC_STRIDE_PERCENT = 3  # by which the charge must move before `$soc` follows, to spare writes


class StepValues:
    """The placeholders' values. Powers are floats in kW, and all else is text."""

    def __init__(self, options: HomeAssistantOptions, context: Context, client: Client) -> None:
        self._options, self._context, self._client = options, context, client
        self._reserve_percent = ceil(reserve_percent(context.battery))
        self._filter, self._soc_percent, self._mode = ZeroSocFilter(), nan, Mode.RELEASE

    def follow_charge(self, mode: Mode) -> None:
        """To be called on every tick."""
        read_percent = nan
        with suppress(DeviceError):
            read_percent = soc_percent(self._options, self._client.states)
        percent = self._filter.update(read_percent, self._context.now_s())
        goes_on_holding, self._mode = mode is self._mode is Mode.HOLD, mode
        if not isnan(percent):
            if not 0 <= percent - self._soc_percent < _SOC_STRIDE_PERCENT:
                self._soc_percent = floor(percent)  # a reserve above the charge would import
        elif isnan(read_percent):
            self._soc_percent = nan
        elif isnan(self._soc_percent) or not goes_on_holding:
            self._soc_percent = self._reserve_percent

    def of(self, step: ProfileStep, command: Command) -> Mapping[str, float | str]:
        """Raises UnreadyError if an entity that the step reads has no state."""
        most_kw = self._most_kw(step)
        command = replace(command, battery_kw=min(max(command.battery_kw, -most_kw), most_kw))
        values = self._options.placeholders(command, self._context)
        values["reserve"] = str(self._reserve_percent)
        if not isnan(self._soc_percent):
            values["soc"] = str(self._soc_percent)
        for entity in step.sources:
            check_available(entity, self._client.states)
            if not (state := self._client.state(entity)).is_known:
                raise UnreadyError(f"{entity} is unknown")
            values[entity] = state.text
        return values

    def _most_kw(self, step: ProfileStep) -> float:
        """On a whole step of power, so that rounding cannot lift it."""
        step_kw = self._options.step / self._options.scale
        for state in map(self._client.state, step.capped_by):
            most_kw = attribute(state, "max", nan) * KW_PER.get(state.unit, nan)
            if most_kw > 0:
                return step_kw * floor(most_kw / step_kw + 1e-6)
        return inf
