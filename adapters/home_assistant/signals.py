"""From entities' states to a reading. The unit is read with each value, since owners change it."""

from collections.abc import Collection, Mapping
from math import isfinite, nan
from statistics import fmean

from adapters.home_assistant.client import State
from adapters.home_assistant.options import HomeAssistantOptions
from adapters.inverter import DeviceError, DeviceReading

KW_PER = {"mW": 1e-6, "W": 1e-3, "kW": 1.0, "MW": 1e3}


def number(text: object) -> float:
    """NaN for `unavailable`, `unknown` and whatever else is none."""
    try:
        return value if isfinite(value := float(str(text))) else nan
    except ValueError:
        return nan


def in_unit(text: str, unit: str, wanted_unit: str) -> str:
    """A power is converted, and anything else left as it is."""
    if unit != wanted_unit and unit in KW_PER and wanted_unit in KW_PER:
        return str(round(number(text) * KW_PER[unit] / KW_PER[wanted_unit], 6))
    return text


def is_among(text: str, states: Collection[str]) -> bool:
    """In any case of letters, and with 0 the same as 0.0."""
    return any(text.casefold() == s.casefold() or number(text) == number(s) for s in states)


def is_met(condition: Mapping[str, Collection[str]], states: Mapping[str, State]) -> bool:
    """Whether any of the entities is in one of the states that the condition gives it."""
    return any(e in states and is_among(states[e].text, condition[e]) for e in condition)


def reading(options: HomeAssistantOptions, states: Mapping[str, State]) -> DeviceReading:
    """Raises DeviceError for an entity whose unit does not fit its signal."""

    def total_kw(terms: tuple[str, ...]) -> float:
        return sum(term_value(term, KW_PER, states) for term in terms) if terms else nan

    return DeviceReading(
        load_kw=total_kw(options.signals.load),
        solar_kw=total_kw(options.signals.solar),
        grid_kw=total_kw(options.signals.grid),
        battery_kw=total_kw(options.signals.battery),
        soc_percent=soc_percent(options, states),
    )


def soc_percent(options: HomeAssistantOptions, states: Mapping[str, State]) -> float:
    """Several batteries count by their capacities, or else alike."""
    percents = [term_value(term, {"%": 1.0}, states) for term in options.signals.soc]
    return fmean(percents, options.capacities_kwh or None) if percents else nan


def term_value(term: str, units: Mapping[str, float], states: Mapping[str, State]) -> float:
    """An entity's value times its unit's factor, reversed by a leading minus. NaN if unknown."""
    state = states.get(entity := term.removeprefix("-"), State("unknown"))
    if not isfinite(value := number(state.text)):
        return nan
    if state.unit not in units:
        found = f"is in {state.unit[:20]!r}" if state.unit else "has no unit"
        raise DeviceError(f"{entity} {found}, and not {' or '.join(units)}")
    return value * units[state.unit] * (1 if term == entity else -1)
