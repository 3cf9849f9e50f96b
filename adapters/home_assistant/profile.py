"""Fill a profile's roles with the owner's entities, and put the owner's keys over its own."""

import re
import tomllib
from collections.abc import Mapping
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError

from adapters.home_assistant.steps import ActionData, EntityId, ProfileStep, Step
from adapters.inverter import Context, Control, Mode, SetupError
from adapters.options import Options, read_options

Profile = Mapping[str, Any]


@cache
def load_profiles(path: Path) -> dict[str, dict[str, Any]]:
    return tomllib.loads(path.read_text())


def with_profile(context: Context, profiles: Mapping[str, Profile]) -> dict[str, Any]:
    """The table of options, with all that its `profile` supplies. Raises SetupError."""
    own: dict[str, Any] = dict(context.options)
    if (name := own.get("profile")) is None:
        return own
    if not isinstance(name, str) or name not in profiles:
        nearest = get_close_matches(str(name).lower(), profiles, n=1) or sorted(profiles)
        raise SetupError(f"{context.options_key}.profile: expected {' or '.join(nearest)}")
    profile, roles = profiles[name], _RoleFiller(profiles[name], context)
    keys = {key: value for key, value in profile["options"].items() if key not in own}
    if "release" in own and "release" in profile["options"]:
        keys.pop("self_consume", None)  # so that it follows the owner's release
    if keys.get("control") == Control.MODES and "grid_charge_kw" not in own:
        keys["grid_charge_kw"] = context.battery.max_charge_kw * profile.get("charge_share", 1)
    for mode in Mode:
        if mode in keys:
            keys[mode] = list(filter(None, map(roles.filled, keys[mode])))
        elif isinstance(own.get(mode), list):
            own[mode] = [roles.guarded(step) for step in own[mode]]
    return keys | own


def guess_entity(profile: Profile, role: str, entities: Mapping[str, str]) -> str | None:
    """An optional role's id, on the view that one device's ids begin alike."""
    for known, pattern in profile["entities"].items():
        if found := re.fullmatch(
            re.escape(pattern).replace(r"\*", "(.*)"), entities.get(known, "")
        ):
            return profile["optional_entities"][role].replace("*", found[1])
    return None


class _ProfileChoices(Options):
    """The owner's keys that a profile's steps are filled from."""

    entities: dict[str, EntityId] = Field({})
    data: ActionData = Field({})
    device_id: str | None = None


class _RoleFiller:
    """Turns a profile's steps, which name roles, into steps that name the owner's entities."""

    def __init__(self, profile: Profile, context: Context) -> None:
        given = {k: v for k, v in context.options.items() if k in _ProfileChoices.model_fields}
        self._profile, self._key = profile, context.options_key
        self._own = read_options(_ProfileChoices, context, given)
        named = self._own.entities
        unnamed = (role for role in profile.get("optional_entities", ()) if role not in named)
        guesses = {role: guess_entity(profile, role, named) for role in unnamed}
        self._guesses = {role: entity for role, entity in guesses.items() if entity}
        self._entities = self._guesses | named

    def filled(self, step: Mapping[str, Any]) -> ProfileStep | None:
        """None for a step whose optional role has no entity."""
        keys = dict(step) | self._guards(step)
        for key in {"entity", "session"} & step.keys():
            if step[key] in self._profile["entities"]:
                self._require(step[key])
            elif step[key] not in self._entities:
                return None
            keys[key] = self._entities[step[key]]
        keys["capped_by"] = list(filter(None, map(self._entities.get, step.get("capped_by", ()))))
        keys["solar"] = self._entities.get(step.get("solar", ""))
        if "action" in step:
            keys["data"] = self._data(step.get("data", {}))
        try:
            return ProfileStep.model_validate(keys)
        except ValidationError as error:
            cause = error.errors()[0]["msg"].removeprefix("Value error, ")
        place = f"entities.{step['entity']}" if "entity" in step else "data"
        raise SetupError(f"{self._key}.{place}: {cause}")

    def guarded(self, own: object) -> object:
        """An owner's step that starts what one of the profile's does gets that one's guards."""
        try:
            step = Step.model_validate(own)
        except ValidationError:
            return own  # to be named with the other faults of the options
        for like in (s for mode in Mode for s in self._profile["options"].get(mode, ())):
            is_same = self._entities.get(like.get("entity", "")) == step.entity
            if is_same and step.shows and step.shows == like.get("shows"):
                guards = self._guards(like)
                guards["unless"] |= step.unless
                return ProfileStep.model_validate(step.model_dump(exclude_unset=True) | guards)
        return step

    def _guards(self, step: Mapping[str, Any]) -> dict[str, Any]:
        unless, entities = step.get("unless", {}), self._entities
        return {
            "unless": {entities[role]: unless[role] for role in unless if role in entities},
            "cooldown_s": step.get("cooldown_s", 0.0),
            "guessed": frozenset(self._guesses.values()),
        }

    def _require(self, role: str) -> None:
        if role not in self._entities:
            like = self._profile["entities"][role]
            raise SetupError(f"{self._key}.entities.{role}: is required, and is like {like}")

    def _data(self, data: Mapping[str, Any]) -> dict[str, Any]:
        """In its texts, `${name}` may be a role or another key of the data."""
        data = {**data, **self._own.data}
        if self._profile.get("needs_device_id"):
            if self._own.device_id is None:
                raise SetupError(f"{self._key}.device_id: is required; it is the battery's")
            data["device_id"] = self._own.device_id

        def named(found: re.Match[str]) -> str:
            if found[1] in self._profile["entities"]:
                self._require(found[1])
                return f"${{{self._entities[found[1]]}}}"
            return str(data.get(found[1], found[0]))

        return {
            key: re.sub(r"\$\{(\w+)\}", named, value) if isinstance(value, str) else value
            for key, value in data.items()
        }
