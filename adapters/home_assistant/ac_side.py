"""For a hybrid inverter that is commanded by its AC power, so that its solar counts too."""

from contextlib import suppress
from dataclasses import replace
from math import isnan

from adapters.home_assistant.client import Client, CommandError
from adapters.home_assistant.signals import KW_PER, term_value
from adapters.home_assistant.steps import ProfileStep
from adapters.inverter import Command, Mode
from adapters.writes import UnreadyError

_SOLAR_STRIDE_KW = 0.1  # by which the solar must move before a command follows it
_LEAST_OUTPUT_KW = 0.2  # a smaller one is not worth a change of mode, which is stored


class AcSideConverter:
    """From a battery's power to the inverter's, both in kW and positive inwards."""

    def __init__(self, step: ProfileStep, solar_terms: tuple[str, ...], client: Client) -> None:
        """`solar_terms` are the whole home's, which may have other inverters."""
        self._step, self._home_terms, self._client = step, solar_terms, client
        self._own_terms: list[str] | None = None
        self._solar_kw, self._gives_out = 0.0, False

    def converted(self, command: Command) -> Command:
        """A charge below the solar becomes an output of the rest."""
        if command.mode not in (Mode.CHARGE, Mode.DISCHARGE):
            return command
        ac_kw = command.battery_kw - self._steady_solar_kw()
        is_surplus = ac_kw < (0.0 if self._gives_out else -_LEAST_OUTPUT_KW)
        self._gives_out = is_surplus or command.mode is Mode.DISCHARGE
        if self._gives_out:
            return replace(command, mode=Mode.DISCHARGE, battery_kw=ac_kw)
        return replace(command, battery_kw=max(ac_kw, 0.0))

    def _steady_solar_kw(self) -> float:
        terms, states = self._terms(), self._client.states
        if isnan(solar_kw := sum(term_value(term, KW_PER, states) for term in terms)):
            raise UnreadyError(f"{' + '.join(terms)} is unknown, and the inverter's power needs it")
        if solar_kw <= 0 or abs(solar_kw - self._solar_kw) >= _SOLAR_STRIDE_KW:
            self._solar_kw = max(solar_kw, 0.0)
        return self._solar_kw

    def _terms(self) -> list[str]:
        """The role's sensor, or else those of the home's that are on the inverter's device."""
        if self._step.solar in self._client.states:
            return [str(self._step.solar)]
        if self._own_terms is None:
            entries = None
            with suppress(CommandError):
                entries = self._home_terms and self._client.ask("config/entity_registry/list")
            devices = {entry["entity_id"]: entry.get("device_id") for entry in entries or ()}
            own = devices.get(self._step.entity)
            self._own_terms = [t for t in self._home_terms if devices.get(t.lstrip("-")) == own]
        return self._own_terms
