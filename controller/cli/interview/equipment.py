"""The battery, its adapter and its sensors."""

from pathlib import Path

import typer

from controller.cli.home_assistant import take_survey
from controller.cli.interview.prompts import ask, can_ask
from controller.cli.output import err
from controller.config.loading import load_login
from controller.errors import InputError
from controller.setup import equipment
from controller.setup.presets import Keys, batteries, battery_keys
from controller.setup.survey import Survey

_RESERVE_PERCENT = 10
_TOKEN_FILE = "credentials/home_assistant.token"


def battery(choice: str | None) -> Keys:
    if choice is None:
        for name, about in batteries().items():
            err.print(f"  {name:20}{about['name']}, {about['capacity_kwh']:g} kWh")
    keys = battery_keys(choice) if choice else ask("Battery, or its kWh:kW", battery_keys)
    for power in ("max_charge_kw", "max_discharge_kw"):
        keys.setdefault(power, keys["capacity_kwh"] / 2)  # most fill in about two hours
    return {**keys, "reserve_percent": _RESERVE_PERCENT}


def adapter_and_sensors(
    adapter: str | None,
    options: list[str],
    preset: str | None,
    base: str | None,
    device: str | None,
    *,
    offer: bool,
) -> equipment.Equipment:
    """With `offer`, it asks even for what has a default."""

    def ask_text(question: str, flag: str) -> str:
        return ask(question, str, flag=flag)

    if adapter is None and offer:
        question = "Inverter: powerwall, sunspec, victron, evcc, or mqtt for any other"
        adapter = ask(question, equipment.known_adapter, "mqtt")
    chosen = equipment.with_adapter(adapter or "mqtt", options, ask_text)
    if preset is None and offer and chosen.unmapped:
        err.print(f"  {', '.join(equipment.telemetry_presets())}")
        question = "What publishes your readings, if it is one of those"
        preset = ask(question, lambda name: name and equipment.known_preset(name), "")
    return equipment.with_preset(chosen, preset, base, device, ask_text) if preset else chosen


def survey(url: str, config_file: Path) -> tuple[Survey, str | None]:
    """What Home Assistant has, and the token if it was typed and so has yet to be saved."""
    typed = None
    while (login := load_login(config_file, url, typed)) is None:
        if not can_ask():
            raise InputError(
                f"--home-assistant: needs a token, in {config_file.parent / _TOKEN_FILE} or "
                "PEAKHOLD_HOME_ASSISTANT__TOKEN"
            )
        question = "An administrator's long-lived access token (Profile, Security)"
        typed = typer.prompt(question, hide_input=True, err=True).strip()
    return take_survey(login), typed


def keep_token(config_file: Path, token: str) -> None:
    path = config_file.parent / _TOKEN_FILE
    try:
        path.parent.mkdir(mode=0o700, exist_ok=True)
        path.touch(mode=0o600)
        path.write_text(token)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
