"""Propose a first configuration's tables from the entities in a Home Assistant."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

from adapters.home_assistant.client import State
from adapters.home_assistant.options import SIGNALS, profiles
from adapters.home_assistant.profile import Profile, guess_entity
from adapters.home_assistant.signals import KW_PER, number
from controller.setup.dashboard_sensors import energy_statistics, power_terms, sources_of
from controller.setup.entity_names import balancing_signs, likely_sensors, matching, nearest
from controller.setup.presets import Keys

_KWH_PER = {"Wh": 1e-3, "kWh": 1.0, "MWh": 1e3}


@dataclass(frozen=True)
class Survey:
    """A snapshot of a Home Assistant's configuration, states and registry."""

    config: Mapping[str, Any]
    states: Mapping[str, State]
    devices: Mapping[str, str | None]  # the device id of each entity in the registry
    energy: Mapping[str, Any] | None  # the Energy dashboard's preferences
    has_nord_pool: bool


@dataclass
class Proposal:
    """Keys for the configuration, and what to tell the owner about them."""

    keys: Keys = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)


def propose_battery(survey: Survey) -> Proposal:
    """The `home-assistant` adapter's options."""
    found = Proposal()
    name, entities = _profile(survey)
    profile = profiles().get(name, {})
    related = [*entities.values(), *energy_statistics(survey.energy)]
    signals = _signals(survey, profile, related, found.remarks)
    if name:
        found.keys |= {"profile": name, "entities": entities}
        if profile.get("needs_device_id"):
            own = (*entities.values(), *signals.get("soc", ()))
            device = next(filter(None, map(survey.devices.get, own)), None)
            found.keys["device_id"] = device or "unknown"
            found.remarks += [] if device else ["Not found: the battery's device_id."]
        found.remarks += [f"The battery is taken to be {profile['name']}."]
        found.remarks += [profile["remark"]] if "remark" in profile else []
    else:
        found.remarks.append(
            f"Not found: the controls of any profile ({', '.join(profiles())}). It can read and "
            "plan without; docs/reference/home-assistant.md shows how to write the steps."
        )
        found.remarks += [
            each["remark_without_controls"]
            for each in profiles().values()
            if any(fnmatchcase(entity, each.get("recognised_by", "")) for entity in survey.states)
        ]
    found.keys["signals"] = {n: t[0] if len(t) == 1 else t for n, t in signals.items()}
    if len(socs := signals.get("soc", ())) > 1:
        capacities_kwh = _capacities_kwh(survey, profile, socs)
        found.keys |= {"capacities_kwh": capacities_kwh} if capacities_kwh else {}
        weights = "by capacities_kwh" if capacities_kwh else "alike, until you set capacities_kwh"
        found.remarks.append(
            f"There are {len(socs)} batteries, so give their total under [battery]. Their powers "
            f"are added up, and their charges weighted {weights}."
        )
    if name:
        found.remarks.append("Before going live, add the blueprint: docs/guides/home-assistant.md.")
    return found


def own_reserve_percent(survey: Survey, options: Keys) -> float | None:
    """The device's reserve, where the configured one would replace it. NaN if it is unknown."""
    steps = (
        profiles().get(options.get("profile", ""), {}).get("options", {}).get("self_consume", ())
    )
    for role in (step["entity"] for step in steps if step.get("value") == "$reserve"):
        entity = options.get("entities", {}).get(role, "")
        return number(survey.states.get(entity, State("unknown")).text)
    return None


def _profile(survey: Survey) -> tuple[str, dict[str, str]]:
    """The first profile whose every role matches an entity that has the options it needs."""
    for name, profile in profiles().items():
        steps = [s for each in profile["options"].values() if isinstance(each, list) for s in each]
        roles: dict[str, str] = {}
        for role, pattern in profile["entities"].items():
            values = {step["value"] for step in steps if step.get("entity") == role}
            fitting = [
                entity
                for entity, state in survey.states.items()
                if fnmatchcase(entity, pattern)
                and values <= set(state.attributes.get("options") or values)
            ]
            if fitting:
                roles[role] = nearest(fitting, roles.values())[0]
        if roles.keys() == profile["entities"].keys():
            return name, roles | _optional_roles(survey, profile, roles)
    return "", {}


def _optional_roles(survey: Survey, profile: Profile, roles: Mapping[str, str]) -> dict[str, str]:
    """Entities for optional roles: named like those of the required roles, or on their device."""
    found: dict[str, str] = {}
    devices = {survey.devices.get(entity) for entity in roles.values()} - {None}
    on_device = [entity for entity in survey.states if survey.devices.get(entity) in devices]
    for role, pattern in profile.get("optional_entities", {}).items():
        guess = guess_entity(profile, role, roles)
        if fitting := [guess] if guess in survey.states else matching(pattern, on_device, [])[0]:
            found[role] = str(fitting[0])
    return found


def _signals(
    survey: Survey, profile: Profile, related: list[str], remarks: list[str]
) -> dict[str, list[str]]:
    signals, guessed, unfound = {}, [], {}
    # A sensor named like a `number` entity only repeats the value written to that.
    echoes = {
        f"sensor.{e.removeprefix('number.')}" for e in survey.states if e.startswith("number.")
    }
    for name in SIGNALS:
        units = ("%",) if name == "soc" else KW_PER
        sensors = [
            e for e, s in survey.states.items() if e.startswith("sensor.") and s.unit in units
        ]
        terms = _from_dashboard(survey, name, sensors, remarks)
        sensors = [sensor for sensor in sensors if sensor not in echoes]
        patterns = profile.get("signals", {}).get(name, ())
        terms = terms or _from_patterns(
            patterns, sensors, related, remarks if name == "soc" else []
        )
        likely = [] if terms else likely_sensors(name, sensors, related, survey.devices)
        if terms or len(likely) == 1:
            signals[name] = terms or likely
            guessed += [] if terms else [name]
        else:
            among = f"; it may be one of {', '.join(likely[:5])}" if likely else ""
            unfound[name] = f"Not found: a sensor for {name}{among}."
    if {"grid", "battery"} <= signals.keys():
        unfound.pop("load", None)  # load is derived from the power balance
    remarks += unfound.values()
    if unsigned := [name for name in ("grid", "battery") if name in guessed]:
        if signs := balancing_signs(signals, unsigned, survey.states):
            signals |= {name: [f"-{signals[name][0]}"] for name in unsigned if signs[name] < 0}
        else:
            remarks.append(f"The sign of {' and '.join(unsigned)} is a guess; `check` tests it.")
    return signals


def _from_dashboard(survey: Survey, name: str, sensors: list[str], remarks: list[str]) -> list[str]:
    if name == "soc":
        terms = [source.get("stat_soc", "") for source in sources_of(survey.energy, "battery")]
        terms = terms if all(terms) else []  # all or none: one battery must not stand for several
    else:
        terms = power_terms(survey.energy, name, sensors)
    if unusable := [term.lstrip("-") for term in terms if term.lstrip("-") not in sensors]:
        remarks.append(
            f"The Energy dashboard names {' and '.join(unusable)} for {name}, which is missing "
            "or has no unit."
        )
    return [] if unusable else terms


def _from_patterns(
    patterns: Iterable[str], sensors: list[str], related: list[str], remarks: list[str]
) -> list[str]:
    terms = []
    for pattern in patterns:
        own, others = matching(pattern.lstrip("-"), sensors, related)
        if not own:
            return []
        terms += ["-" * pattern.startswith("-") + sensor for sensor in own]
        if others:
            remarks.append(f"Left out, as another inverter's: {', '.join(others)}.")
    return terms


def _capacities_kwh(survey: Survey, profile: Profile, socs: Iterable[str]) -> list[float]:
    """The capacity for each SoC sensor, from the dashboard or the profile. Empty if any lacks."""
    sources = {source.get("stat_soc"): source for source in sources_of(survey.energy, "battery")}
    patterns = profile.get("signals", {}).get("capacity", ())
    beside = [e for e in survey.states if any(fnmatchcase(e, pattern) for pattern in patterns)]

    def capacity_kwh(soc: str) -> float:
        source = sources.get(soc, {})
        # One battery's ids differ only in their last words.
        own = (e for e in beside if soc.startswith(e.rsplit("_", 2)[0] + "_"))
        state = survey.states.get(source.get("entity_capacity") or next(own, ""), State(""))
        return source.get("capacity") or number(state.text) * _KWH_PER.get(state.unit, 0.0)

    capacities_kwh = [round(capacity_kwh(soc), 3) for soc in socs]
    return capacities_kwh if all(kwh > 0 for kwh in capacities_kwh) else []


def propose_feeds(survey: Survey, *, uses_spot: bool) -> Proposal:
    """The [feeds] tables for the price and solar sensors that were found."""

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
