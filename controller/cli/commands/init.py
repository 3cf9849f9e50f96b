"""`peakhold init`."""

import os
import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from controller.cli.common import err, out, time_zone, writing
from controller.errors import InputError

if TYPE_CHECKING:
    from controller.setup.equipment import Equipment
    from controller.setup.survey import Survey

T = TypeVar("T")
_FLAT = "flat"
_RESERVE_PERCENT = 10
_TOKEN_FILE = "credentials/home_assistant.token"


def command(
    config_file: Annotated[
        Path, typer.Argument(metavar="CONFIG", help="The file to write.")
    ] = Path("config.toml"),
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="The tariff's clock, like Europe/Oslo.")
    ] = None,
    battery: Annotated[
        str | None,
        typer.Option(metavar="NAME|KWH[:KW]", help="A preset like powerwall-3, or a size."),
    ] = None,
    tariff: Annotated[
        str | None, typer.Option(metavar="NAME", help="A preset like srp-e27, or flat.")
    ] = None,
    urdb: Annotated[
        Path | None, typer.Option(metavar="JSON", help="An OpenEI URDB record, as the tariff.")
    ] = None,
    import_price: Annotated[
        float | None, typer.Option(metavar="PRICE", help="Per kWh, if the tariff has none.")
    ] = None,
    export_price: Annotated[
        float | None, typer.Option(metavar="PRICE", help="Per kWh exported.")
    ] = None,
    demand_minutes: Annotated[
        int | None, typer.Option(metavar="N", help="The demand interval, if the record has none.")
    ] = None,
    currency: Annotated[str, typer.Option(metavar="NAME", help="Only a label.")] = "",
    data: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A recording for `simulate`.")
    ] = None,
    adapter: Annotated[
        str | None, typer.Option(metavar="NAME", help="The inverter's, like powerwall. Or mqtt.")
    ] = None,
    option: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="One of the adapter's, like host. Can be repeated."),
    ] = None,
    telemetry: Annotated[
        str | None, typer.Option(metavar="NAME", help="A preset of topics, like solar-assistant.")
    ] = None,
    telemetry_base: Annotated[
        str | None, typer.Option(metavar="TOPIC", help="How the preset's topics start.")
    ] = None,
    telemetry_device: Annotated[
        str | None, typer.Option(metavar="NAME", help="The device's name in those topics.")
    ] = None,
    home_assistant: Annotated[
        str | None,
        typer.Option(metavar="URL", help="Find the battery, its sensors and its history there."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace CONFIG if it exists.")] = False,
) -> None:
    """Write a short configuration that starts in dry run. In a terminal, it asks for the rest."""
    from controller.setup.equipment import with_home_assistant
    from controller.setup.presets import uses_spot
    from controller.setup.writing import config_text

    in_the_way = config_file.exists() and not force
    if in_the_way and not (_can_ask() and typer.confirm(f"Replace {config_file}?", err=True)):
        raise InputError(f"{config_file}: exists already; name another file, or add --force")
    if tariff and urdb:
        raise InputError("give either --tariff or --urdb")
    if (telemetry_base or telemetry_device) and not telemetry:
        raise InputError("--telemetry-base and --telemetry-device need --telemetry")
    if data and not data.is_file():
        raise InputError(f"{data}: no such file")
    if home_assistant and telemetry:
        raise InputError("give either --home-assistant or --telemetry")
    survey, token = _survey(home_assistant, config_file) if home_assistant else (None, None)
    if survey:
        timezone, currency = (
            timezone or survey.config["time_zone"],
            currency or survey.config["currency"],
        )
    needed = {"--timezone": timezone, "--battery": battery, "--tariff or --urdb": tariff or urdb}
    if (missing := [flag for flag in needed if not needed[flag]]) and not _can_ask():
        raise InputError(f"there is no terminal to ask on, so give {', '.join(missing)}")

    zone = time_zone(timezone) if timezone else _ask("Time zone", time_zone, _own_zone())
    battery_keys = _battery(battery)
    chosen = urdb or tariff or _ask_tariff()
    if isinstance(chosen, Path):
        tariff_keys, remarks = _imported(chosen, import_price, export_price, demand_minutes)
        currency = currency or "USD"
    else:
        tariff_keys, remarks = _preset(chosen, import_price, export_price)
    if not currency and missing:
        currency = _ask("Currency", str, "")
    equipment = _equipment(
        adapter,
        option or [],
        telemetry,
        telemetry_base,
        telemetry_device,
        offer=bool(missing) and not survey,
    )
    if survey and home_assistant:
        equipment = with_home_assistant(
            equipment, home_assistant, survey, uses_spot(tariff_keys), keep_adapter=bool(adapter)
        )
    site = {"timezone": zone.key} | ({"currency": currency} if currency else {})
    near = os.path.relpath(data.resolve(), config_file.resolve().parent) if data else None
    text = config_text(site, battery_keys, tariff_keys, remarks, near, equipment)
    _write(config_file, text, [path for path in (chosen, data) if isinstance(path, Path)])
    if token:
        _keep_token(config_file, token)

    remarks = [*remarks, *equipment.remarks]
    if adapter is None and equipment.adapter == "mqtt" and "powerwall" in (battery or ""):
        remarks.append("With --adapter powerwall, it needs no topics and replays as a Powerwall.")
    has_history = data or (survey and survey.energy)
    step = (
        f"peakhold simulate {shlex.quote(str(config_file))}{'' if has_history else ' --data FILE'}"
    )
    done = f"Wrote {config_file}, in dry run. Check its prices against your bill, and then:"
    out.print(*remarks, done, f"  {step} --report report.html", sep="\n", soft_wrap=True)


def _survey(url: str, config_file: Path) -> "tuple[Survey, str | None]":
    """And the token, if it was typed and so is not yet kept anywhere."""
    from controller.cli.home_assistant import take_survey
    from controller.config.loading import load_login

    typed = None
    if (login := load_login(config_file, url)) is None:
        if not _can_ask():
            raise InputError(
                f"--home-assistant: needs a token, in {config_file.parent / _TOKEN_FILE} or "
                "PEAKHOLD_HOME_ASSISTANT__TOKEN"
            )
        question = "An administrator's long-lived access token (Profile, Security)"
        typed = typer.prompt(question, hide_input=True, err=True).strip()
    login = login or load_login(config_file, url, typed)
    assert login
    return take_survey(login), typed


def _keep_token(config_file: Path, token: str) -> None:
    path = config_file.parent / _TOKEN_FILE
    try:
        path.parent.mkdir(mode=0o700, exist_ok=True)
        path.touch(mode=0o600)
        path.write_text(token)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _can_ask() -> bool:
    return sys.stdin is not None and sys.stdin.isatty()


def _ask(question: str, parse: Callable[[str], T], default: str | None = None, flag: str = "") -> T:
    if not _can_ask():
        raise InputError(f"{question}? There is no terminal to ask on, so give {flag}")
    while True:
        answer = typer.prompt(question, default=default, show_default=bool(default), err=True)
        try:
            return parse(answer.strip())
        except InputError as error:
            err.print(str(error).partition(": ")[2] if str(error)[:2] == "--" else str(error))
        except ValueError:
            err.print("Expected a number, with a decimal point if it has a fraction.")


def _own_zone() -> str | None:
    return str(Path("/etc/localtime").resolve()).partition("zoneinfo/")[2] or None


def _battery(choice: str | None) -> dict[str, Any]:
    from controller.setup.presets import batteries, battery_keys

    if choice is None:
        for name, about in batteries().items():
            err.print(f"  {name:20}{about['name']}, {about['capacity_kwh']:g} kWh")
    keys = battery_keys(choice) if choice else _ask("Battery, or its kWh:kW", battery_keys)
    for power in ("max_charge_kw", "max_discharge_kw"):
        keys.setdefault(power, keys["capacity_kwh"] / 2)  # most fill in about two hours
    return {**keys, "reserve_percent": _RESERVE_PERCENT}


def _equipment(
    adapter: str | None,
    options: list[str],
    preset: str | None,
    base: str | None,
    device: str | None,
    *,
    offer: bool,
) -> "Equipment":
    """With `offer`, it asks even for what has a default."""
    from controller.setup import equipment

    def ask(question: str, flag: str) -> str:
        return _ask(question, str, flag=flag)

    if adapter is None and offer:
        question = "Inverter: powerwall, sunspec, victron, evcc, or mqtt for any other"
        adapter = _ask(question, equipment.known_adapter, "mqtt")
    chosen = equipment.with_adapter(adapter or "mqtt", options, ask)
    if preset is None and offer and chosen.unmapped:
        err.print(f"  {', '.join(equipment.telemetry_presets())}")
        question = "What publishes your readings, if it is one of those"
        preset = _ask(question, lambda name: name and equipment.known_preset(name), "")
    return equipment.with_preset(chosen, preset, base, device, ask) if preset else chosen


def _ask_tariff() -> str | Path:
    from controller.config.loading import preset_names
    from controller.setup.presets import tariff_keys

    def parse(answer: str) -> str | Path:
        if Path(answer).expanduser().is_file():
            return Path(answer).expanduser()
        if answer != _FLAT:
            tariff_keys(answer, _FLAT)
        return answer

    for name in preset_names():
        err.print(f"  {name:20}{tariff_keys(name).get('name', '')}")
    err.print(f"  {_FLAT:20}One price all day")
    return _ask("Tariff, or the file of a URDB record", parse)


def _preset(
    name: str, import_price: float | None, export_price: float | None
) -> tuple[dict[str, Any], list[str]]:
    from controller.setup.presets import tariff_keys, tariff_remarks

    keys: dict[str, Any] = {} if name == _FLAT else {"preset": name}
    preset = tariff_keys(name, _FLAT) if keys else {}
    remarks = tariff_remarks(name) if keys else []
    if "energy" in preset and import_price is None:
        if export_price is not None:
            keys["energy"] = [{**rule, "export_price": export_price} for rule in preset["energy"]]
        return keys, remarks
    if import_price is None:
        import_price = _ask("Your price for a kWh", float, flag="--import-price")
        if export_price is None:
            export_price = _ask("What an exported kWh earns", float, "0")
    keys["energy"] = [{"import_price": import_price, "export_price": export_price or 0.0}]
    return keys, [
        *remarks,
        "Energy has one price at all hours; docs/tariffs.md shows how to vary it.",
    ]


def _imported(
    path: Path, import_price: float | None, export_price: float | None, minutes: int | None
) -> tuple[dict[str, Any], list[str]]:
    from controller.setup.urdb import import_tariff
    from controller.setup.urdb_record import read_record

    if import_price is not None:
        raise InputError("--import-price: a URDB record has its own prices")
    record = read_record(path)
    if minutes is not None:
        record.demandwindow = None
    question = "Over how many minutes does your bill measure demand (15, 30 or 60)"
    return import_tariff(
        record, lambda: minutes or _ask(question, int, flag="--demand-minutes"), export_price
    )


def _write(path: Path, text: str, inputs: list[Path]) -> None:
    """Nothing is left behind unless it loads."""
    from controller.config import load_config

    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is not a plain file")
    with writing(path, *inputs) as scratch:
        scratch.write_text(text, "utf-8", errors="replace")
        try:
            load_config(scratch, use_environment=False)
        except InputError as error:
            raise InputError(str(error).replace(str(scratch), f"{path} was not written")) from None
