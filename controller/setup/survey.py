"""What a Home Assistant has for Peakhold, as the tables of a first configuration."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from itertools import product
from typing import Any

from adapters.home_assistant.client import State
from adapters.home_assistant.options import SIGNALS, profiles
from adapters.home_assistant.signals import KW_PER, number
from controller.setup.presets import Keys

# In an entity's id, in English, German, Dutch, French and the Nordic languages.
_WORDS = {
    "load": "load|house|home|consumption|hausverbrauch|verbrauch|verbruik|consommation|forbruk",
    "solar": "solar|pv|zon|solaire|sol",
    "grid": "grid|meter|mains|net|netz|reseau|nett|p1",
    "battery": "batter[a-z]*|akku|accu|speicher",
    "soc": "soc|state_of_charge|state_of_energy|percentage_charged|batter[a-z]*_level|ladestand",
}
_NOT_A_READING = r"forecast|max|maximum|min|limit|peak|target|rated|phase|l[123]|peakhold|average"
_ONE_WAY = r"import|export|charge|discharge|charging|discharging|delivered|returned"
_BALANCE = {"load": 1, "solar": -1, "battery": 1, "grid": -1}
_TELLING_KW = 0.2


@dataclass(frozen=True)
class Survey:
    """What Home Assistant said."""

    config: Mapping[str, Any]
    states: Mapping[str, State]
    devices: Mapping[str, str | None]  # of each entity in its registry
    energy: Mapping[str, Any] | None  # the Energy dashboard's preferences
    has_nord_pool: bool


@dataclass
class Proposal:
    keys: Keys = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)


def propose_battery(survey: Survey) -> Proposal:
    """The `home-assistant` adapter's options."""
    found = Proposal()
    name, entities = _profile(survey.states)
    signals = _signals(survey, profiles().get(name, {}), entities.values(), found.remarks)
    if name:
        profile = profiles()[name]
        found.keys |= {"profile": name, "entities": entities}
        if "'action'" in str(profile["options"]):
            device = survey.devices.get("".join(signals.get("soc", ())))
            found.keys["device_id"] = device or "unknown"
            found.remarks += [] if device else ["Not found: the battery's device_id."]
        found.remarks += [f"The battery is taken to be {profile['name']}."]
        found.remarks += [profile["remark"]] if "remark" in profile else []
    else:
        found.remarks.append(
            f"Not found: the controls of any profile ({', '.join(profiles())}). It can read and "
            "plan without; docs/reference/home-assistant.md shows how to write the steps."
        )
    found.keys["signals"] = {n: t[0] if len(t) == 1 else t for n, t in signals.items()}
    if name:
        found.remarks.append("Before going live, add the blueprint: docs/guides/home-assistant.md.")
    return found


def _profile(states: Mapping[str, State]) -> tuple[str, dict[str, str]]:
    """The first whose every role is filled, by an entity that has the options it will be given."""
    for name, profile in profiles().items():
        steps = [s for each in profile["options"].values() if isinstance(each, list) for s in each]
        cast: dict[str, str] = {}
        for role, pattern in profile["entities"].items():
            values = {step["value"] for step in steps if step.get("entity") == role}
            fitting = [
                entity
                for entity, state in states.items()
                if fnmatchcase(entity, pattern)
                and values <= set(state.attributes.get("options") or values)
            ]
            if fitting:
                cast[role] = _nearest(fitting, cast.values())[0]
        if cast.keys() == profile["entities"].keys():
            return name, cast
    return "", {}


def _nearest(entities: Iterable[str], others: Iterable[str]) -> list[str]:
    """Those whose names begin most like any of the others', as one device's do."""
    names = [other.partition(".")[2].split("_") for other in others]

    def shared(entity: str) -> int:
        own = entity.partition(".")[2].split("_")
        return max((n for name in names for n in (1, 2) if own[:n] == name[:n]), default=0)

    scores = {entity: shared(entity) for entity in sorted(entities)}
    return [entity for entity, score in scores.items() if score == max(scores.values())]


def _signals(
    survey: Survey, profile: Mapping[str, Any], controls: Iterable[str], remarks: list[str]
) -> dict[str, list[str]]:
    signals, guessed, kin = {}, [], [*controls, *_dashboard_values(survey.energy, "stat_energy")]
    unfound = {}
    for name in SIGNALS:
        units = ("%",) if name == "soc" else KW_PER
        sensors = [
            e for e, s in survey.states.items() if e.startswith("sensor.") and s.unit in units
        ]
        terms = _from_dashboard(survey.energy, name, sensors)
        terms = terms or _from_patterns(profile.get("signals", {}).get(name, ()), sensors, kin)
        likely = [] if terms else _likely(survey, name, sensors, kin)
        if terms or len(likely) == 1:
            signals[name] = terms or likely
            guessed += [] if terms else [name]
        else:
            among = f"; it may be one of {', '.join(likely[:5])}" if likely else ""
            unfound[name] = f"Not found: a sensor for {name}{among}."
    if {"grid", "battery"} <= signals.keys():
        unfound.pop("load", None)  # it is worked out
    remarks += unfound.values()
    if unsigned := [name for name in ("grid", "battery") if name in guessed]:
        if signs := _balancing_signs(signals, unsigned, survey.states):
            signals |= {name: [f"-{signals[name][0]}"] for name in unsigned if signs[name] < 0}
        else:
            remarks.append(f"The sign of {' and '.join(unsigned)} is a guess; `check` tests it.")
    return signals


def _dashboard_values(node: Any, prefix: str) -> list[str]:
    if isinstance(node, dict):
        own = [v for key, v in node.items() if key.startswith(prefix) and isinstance(v, str)]
        inner = (v for key, v in node.items() if not key.startswith(("device_", "power_config")))
        return own + _dashboard_values(list(inner), prefix)
    return [v for n in node for v in _dashboard_values(n, prefix)] if isinstance(node, list) else []


def _from_dashboard(energy: Mapping[str, Any] | None, name: str, sensors: list[str]) -> list[str]:
    """A newer dashboard names its power sensors, and counts a discharge as positive."""
    sources = [s for s in (energy or {}).get("energy_sources", ()) if s.get("type") == name]
    rates = _dashboard_values(sources, "stat_rate")
    return ["-" * (name == "battery") + rate for rate in rates] if set(rates) <= {*sensors} else []


def _from_patterns(patterns: Sequence[str], sensors: list[str], kin: list[str]) -> list[str]:
    terms = []
    for pattern in patterns:
        matching = _nearest((s for s in sensors if fnmatchcase(s, pattern.lstrip("-"))), kin)
        if not matching:
            return []
        terms.append("-" * pattern.startswith("-") + min(matching, key=len))
    return terms


def _likely(survey: Survey, name: str, sensors: list[str], kin: list[str]) -> list[str]:
    def says(words: str, entity: str) -> bool:
        return bool(re.search(rf"[._]({words})(_|$)", entity))

    def last_word_is_its(entity: str) -> bool:
        """So that a solar inverter's `solar_x_grid_power` is the grid's."""
        ends = {
            signal: max((m.end() for m in re.finditer(rf"[._]({words})(?=_|$)", entity)), default=0)
            for signal, words in _WORDS.items()
        }
        return ends[name] > 0 and (name == "soc" or ends[name] == max(ends.values()))

    named = [s for s in sensors if last_word_is_its(s) and not says(_NOT_A_READING, s)]
    if name in ("grid", "battery"):
        named = [s for s in named if not says(_ONE_WAY, s) or "charge_discharge" in s]
    devices = {survey.devices.get(entity) for entity in kin} - {None}
    return _nearest([s for s in named if survey.devices.get(s) in devices] or named, kin)


def _balancing_signs(
    signals: Mapping[str, list[str]], unsigned: Sequence[str], states: Mapping[str, State]
) -> dict[str, int] | None:
    """The one choice of signs, if there is only one, under which the powers add up just now."""
    if not {"load", "grid", "battery"} <= signals.keys():
        return None

    def kw(term: str) -> float:
        state = states[term.lstrip("-")]
        return number(state.text) * KW_PER[state.unit] * (-1 if term[0] == "-" else 1)

    parts = {name: sign * sum(map(kw, signals.get(name, ()))) for name, sign in _BALANCE.items()}
    choices = (dict(zip(unsigned, s, strict=True)) for s in product((1, -1), repeat=len(unsigned)))
    fitting = [
        signs
        for signs in choices
        if abs(sum(signs.get(name, 1) * part for name, part in parts.items())) < _TELLING_KW
    ]
    return fitting[0] if len(fitting) == 1 else None


def propose_feeds(survey: Survey, *, uses_spot: bool) -> Proposal:
    def having(*names: str) -> list[str]:
        return sorted(e for e, state in survey.states.items() if state.attributes.keys() & names)

    found = Proposal()
    if survey.energy is None:
        found.remarks.append("Not found: an Energy dashboard, so a replay needs --data.")
    prices = having("raw_today", "prices_today")
    source = {"entity_prices": {"entities": prices[:1]}} if prices else {}
    source = source or ({"nord_pool": {}} if survey.has_nord_pool else {})
    if uses_spot and source:
        found.keys |= source
    elif uses_spot:
        found.remarks.append("Not found: spot prices. docs/reference/feeds.md has other sources.")
    elif source:
        found.remarks.append("It has spot prices; docs/reference/feeds.md shows how to use them.")
    if days := [e for e in having("detailedForecast") if e.endswith(("_today", "_tomorrow"))]:
        found.keys["entity_solar"] = {"entities": days}
    return found
