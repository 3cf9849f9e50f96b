"""From a TOML file, a tariff preset and the environment to one checked Config."""

import logging
import os
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from adapters import Login
from controller.config.environment import credentials_directory
from controller.config.settings import Config, HomeAssistantSettings
from controller.config.table import suggest
from controller.errors import InputError
from controller.text import decode, first_guessed_line, read_bytes

log = logging.getLogger(__name__)
MAX_BYTES = 1 << 20
PRESETS = Path(__file__).parents[1] / "tariff" / "presets"
_ENV_PREFIX = "PEAKHOLD_"
_CREDENTIAL_PREFIX = "peakhold_"  # systemd adds it to the files of a folder


def load_config(path: Path, *, use_environment: bool = True, copy: Path | None = None) -> Config:
    """Read a configuration. Credential files override it, and PEAKHOLD_ variables those.

    A `copy` is read as though it stood at `path`, with any credentials that are beside it.
    """
    overrides = _read_environment() if use_environment else {}
    credentials = _read_credentials(path, copy) if use_environment else {}
    tables = _with_preset(path, _merge(_merge(_read_toml(copy or path), credentials), overrides))
    try:
        return Config.model_validate(tables, context={"folder": path.parent})
    except ValidationError as error:
        faults = dict.fromkeys(_describe(fault, overrides) for fault in error.errors())
        raise InputError("\n".join(f"{path}: {fault}" for fault in list(faults)[:20])) from None


def load_login(path: Path, url: str, token: str | None = None) -> Login | None:
    """For a configuration that is not yet written, with the token that it would have."""
    given = _merge(_read_credentials(path), _read_environment()).get("home_assistant", {})
    try:
        return HomeAssistantSettings.model_validate(
            {"url": url, "token": token or given.get("token")}
        ).login
    except ValidationError as error:
        raise InputError(f"home_assistant.{_describe(error.errors()[0], {})}") from None


def preset_names() -> list[str]:
    return sorted(path.stem for path in PRESETS.glob("*.toml"))


def _read_text(path: Path) -> str:
    text = decode(path, data := read_bytes(path, MAX_BYTES))
    if line := first_guessed_line(data):  # no byte tells one code page from another
        log.warning(
            f"{path}: line {line} is not UTF-8, so it is read as Windows-1252, which garbles "
            "letters that are not Western European; save the file as UTF-8"
        )
    return text


def _read_toml(path: Path) -> dict[str, Any]:
    text = _read_text(path)
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {error}{_non_ascii_hint(text, error)}") from None
    except RecursionError:
        raise InputError(f"{path}: not valid TOML: nested too deeply") from None


def _non_ascii_hint(text: str, error: ValueError) -> str:
    """Name a non-ASCII space or quote at the error's place, as pasted from a web page."""
    if not (place := re.search(r"line (\d+), column (\d+)", str(error))):
        return ""
    found = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1]
    if found.isascii() or unicodedata.category(found)[0] not in "ZCPS":
        return ""
    name = unicodedata.name(found, "control character").lower()
    return f": that is a {name} (U+{ord(found):04X}); delete it, or retype it in plain ASCII"


def _read_environment() -> dict[str, Any]:
    if not any(name.upper().startswith(_ENV_PREFIX) for name in os.environ):
        return {}
    from pydantic_settings import BaseSettings, EnvSettingsSource  # slow to import

    class Overridable(Config, BaseSettings):  # type: ignore[misc]
        """Tells pydantic-settings which variables to look for."""

    try:
        return EnvSettingsSource(Overridable, env_prefix=_ENV_PREFIX, env_nested_delimiter="__")()
    except ValueError as error:
        raise InputError(f"a {_ENV_PREFIX} environment variable is wrong: {error}") from None


def _read_credentials(path: Path, copy: Path | None = None) -> dict[str, Any]:
    """Files named like mqtt.password. Each holds a value, or is what a `_file` key points to."""
    folder = credentials_directory() or path.parent / "credentials"
    if copy and copy.with_name("credentials").is_dir():
        folder = copy.with_name("credentials")
    tables: dict[str, Any] = {}
    # A user who may not read them can still run the commands that need none.
    for file in sorted(folder.glob("*.*")) if os.access(folder, os.R_OK | os.X_OK) else ():
        *names, key = file.name.removeprefix(_CREDENTIAL_PREFIX).split(".")
        if names and names[0] in Config.model_fields:
            is_path = key.endswith("_file")
            value: Any = str(file.absolute()) if is_path else _read_text(file).strip("\n")
            for name in reversed([*names, key]):
                value = {name: value}
            tables = _merge(tables, value)
    return tables


def _merge(base: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in over.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _merge(base[key], value) if both_tables else value
    return merged


def _with_preset(path: Path, tables: dict[str, Any]) -> dict[str, Any]:
    tariff = tables.get("tariff")
    name = tariff.get("preset") if isinstance(tariff, dict) else None
    if not isinstance(name, str):
        return tables
    if name not in preset_names():
        raise InputError(
            f"{path}: tariff.preset: no preset {name!r}{suggest(name, preset_names())}"
        )
    return _merge(_read_toml(PRESETS / f"{name}.toml"), tables)


def _describe(fault: ErrorDetails, overrides: dict[str, Any]) -> str:
    """One fault as "key: cause", with lists counted from 1."""
    # Pydantic adds the branch of a union to the place, which is no key of the user's.
    place = [part for part in fault["loc"] if isinstance(part, int) or part.isidentifier()]
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place)[1:]
    cause = _CAUSES.get(fault["type"]) or fault["msg"].removeprefix("Value error, ")
    cause = cause.replace("Input should", "should")
    value = fault["input"]
    self_explanatory = fault["type"] in ("value_error", "missing") or isinstance(value, dict | list)
    if (
        not self_explanatory
        and not {"password", "options", "token"} & set(place)
        and place not in (["mqtt"], ["inverter"], ["home_assistant"])
    ):
        cause += f", not {str(value)[:60]!r}" if isinstance(value, str) else f", not {value}"
    if _is_overridden(place, overrides):
        key += f" (see the {_ENV_PREFIX}{'__'.join(map(str, place)).upper()} variables)"
    return f"{key}: {cause}" if key else cause


_CAUSES = {
    "missing": "is required",
    "dict_type": "should be a table",
    "model_type": "should be a table",
    "tuple_type": "should be a list; write a list of tables with [[double brackets]]",
    "string_pattern_mismatch": "should hold no control character",
}


def _is_overridden(place: list[int | str], overrides: Any) -> bool:
    for part in place:
        if not isinstance(overrides, dict) or part not in overrides:
            return False
        overrides = overrides[part]
    return bool(place)
