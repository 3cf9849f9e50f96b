"""From entities' states to a reading. The unit is read with each value, since owners change it."""

from collections.abc import Mapping
from math import isfinite, nan

from adapters.home_assistant.client import State
from adapters.home_assistant.options import Signals
from adapters.inverter import DeviceError, DeviceReading

KW_PER = {"mW": 1e-6, "W": 1e-3, "kW": 1.0, "MW": 1e3}


def number(text: object) -> float:
    """NaN for `unavailable`, `unknown` and whatever else is none."""
    try:
        return value if isfinite(value := float(str(text))) else nan
    except ValueError:
        return nan


def reading(signals: Signals, states: Mapping[str, State]) -> DeviceReading:
    def total(name: str, units: Mapping[str, float]) -> float:
        terms = getattr(signals, name)
        return sum(term_value(term, units, states) for term in terms) if terms else nan

    return DeviceReading(
        load_kw=total("load", KW_PER),
        solar_kw=total("solar", KW_PER),
        grid_kw=total("grid", KW_PER),
        battery_kw=total("battery", KW_PER),
        soc_percent=total("soc", {"%": 1.0}),
    )


def term_value(term: str, units: Mapping[str, float], states: Mapping[str, State]) -> float:
    state = states.get(entity := term.removeprefix("-"), State("unknown"))
    if not isfinite(value := number(state.text)):
        return nan
    if state.unit not in units:
        found = f"is in {state.unit[:20]!r}" if state.unit else "has no unit"
        raise DeviceError(f"{entity} {found}, and not {' or '.join(units)}")
    return value * units[state.unit] * (1 if term == entity else -1)
