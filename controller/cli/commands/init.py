"""`peakhold init`."""

import os
import shlex
from dataclasses import asdict, replace
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer

from controller.cli.arguments import time_zone, with_hints
from controller.cli.interview.prompts import ask, can_ask, decimal
from controller.cli.output import out, writing
from controller.errors import InputError
from controller.recordings.hints import Hints

if TYPE_CHECKING:
    from controller.recordings.recording import Recording
    from controller.setup.writing import Draft


@with_hints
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
        str | None, typer.Option(metavar="NAME", help="A preset like srp-e27, flat, or own.")
    ] = None,
    urdb: Annotated[
        Path | None, typer.Option(metavar="JSON", help="An OpenEI URDB record, as the tariff.")
    ] = None,
    import_price: Annotated[
        float | None,
        typer.Option(parser=decimal, metavar="PRICE", help="Per kWh, if the tariff has none."),
    ] = None,
    export_price: Annotated[
        float | None, typer.Option(parser=decimal, metavar="PRICE", help="Per kWh exported.")
    ] = None,
    demand_minutes: Annotated[
        int | None, typer.Option(metavar="N", help="The demand interval, if the record has none.")
    ] = None,
    currency: Annotated[str, typer.Option(metavar="NAME", help="Only a label.")] = "",
    data: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A recording, a folder or a pattern. Can be repeated."),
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
    *,
    hints: Hints,
) -> None:
    """Write a short configuration that starts in dry run. In a terminal, it asks for the rest."""
    from controller.cli.interview import data as recordings
    from controller.cli.interview import equipment as devices
    from controller.cli.interview import tariff as tariffs
    from controller.recordings.files.paths import expand
    from controller.setup.equipment import with_home_assistant
    from controller.setup.presets import uses_spot
    from controller.setup.writing import Draft

    if tariff and urdb:
        raise InputError("give either --tariff or --urdb")
    if (telemetry_base or telemetry_device) and not telemetry:
        raise InputError("--telemetry-base and --telemetry-device need --telemetry")
    if home_assistant and telemetry:
        raise InputError("give either --home-assistant or --telemetry")
    files = data or []
    _check_paths(config_file, inputs := expand(files), force=force)
    survey, token = devices.survey(home_assistant, config_file) if home_assistant else (None, None)
    if survey:
        timezone = timezone or survey.config["time_zone"]
        currency = currency or survey.config["currency"]
    needed = {"--timezone": timezone, "--battery": battery, "--tariff or --urdb": tariff or urdb}
    if (missing := [flag for flag in needed if not needed[flag]]) and not can_ask():
        raise InputError(f"there is no terminal to ask on, so give {', '.join(missing)}")

    zone = time_zone(timezone) if timezone else ask("Time zone", time_zone, _own_zone())
    recording, hints, messages = (
        recordings.read_asking(files, zone, hints) if files else (None, hints, [])
    )
    battery_keys = devices.battery(battery)
    if isinstance(chosen := urdb or tariff or tariffs.ask_which(), Path):
        prices = tariffs.imported(chosen, import_price, export_price, demand_minutes)
        currency, inputs = currency or "USD", [*inputs, chosen]
    else:
        prices = tariffs.named(chosen, import_price, export_price)
    currency = currency or (ask("Currency", str, "") if missing else "")
    offer, on_spot = bool(missing) and not survey, uses_spot(prices.keys)
    equipment = devices.adapter_and_sensors(
        adapter,
        option or [],
        preset=telemetry,
        base=telemetry_base,
        device=telemetry_device,
        offer=offer,
    )
    if survey and home_assistant:
        wants_prices = on_spot and not prices.feeds
        equipment = with_home_assistant(
            equipment, home_assistant, survey, wants_prices, keep_adapter=bool(adapter)
        )
    folder = config_file.resolve().parent
    draft = Draft(
        site={"timezone": zone.key} | ({"currency": currency} if currency else {}),
        battery=equipment.keeping_reserve(battery_keys),
        tariff=prices.keys,
        remarks=prices.remarks,
        data=[os.path.relpath(file.resolve(), folder) for file in files],
        reading={key: value for key, value in asdict(hints).items() if value},
        equipment=replace(equipment, feeds=prices.feeds | equipment.feeds),
    )
    _write(config_file, draft, inputs)
    if token:
        devices.keep_token(config_file, token)
    if on_spot and (recording is None or recordings.lacks_prices(recording)):
        messages.append(_add_prices(config_file, draft, recording, inputs, force=force))

    messages += [*prices.remarks, *equipment.remarks]
    if adapter is None and equipment.adapter == "mqtt" and "powerwall" in (battery or ""):
        messages.append("With --adapter powerwall, it needs no topics and replays as a Powerwall.")
    source = "" if files or (survey and survey.energy) else " --data FILE"
    step = f"  peakhold simulate {shlex.quote(str(config_file))}{source} --report report.html"
    if start := recording and _start_with_history(recording, zone):
        step += f" --start {start}"
    done = f"Wrote {config_file}, in dry run. Check its prices against your bill, and then:"
    out.print(*messages, done, step, sep="\n", soft_wrap=True)


def _start_with_history(recording: "Recording", zone: ZoneInfo) -> date | None:
    """The first of a month with a week before it and a month after, if the recording has one."""
    span_s = recording.home.start_s, recording.home.end_s
    first, end = (datetime.fromtimestamp(time_s, zone).date() for time_s in span_s)
    start = ((first + timedelta(days=6)).replace(day=1) + timedelta(days=31)).replace(day=1)
    return start if (end - start).days >= 28 else None


def _check_paths(config_file: Path, inputs: list[Path], *, force: bool) -> None:
    in_the_way = config_file.exists() and not force
    if in_the_way and not (can_ask() and typer.confirm(f"Replace {config_file}?", err=True)):
        raise InputError(f"{config_file}: exists already; name another file, or add --force")
    if absent := next((path for path in inputs if not path.is_file()), None):
        raise InputError(f"{absent}: no such file")


def _own_zone() -> str | None:
    return str(Path("/etc/localtime").resolve()).partition("zoneinfo/")[2] or None


def _add_prices(
    path: Path, draft: "Draft", recording: "Recording | None", inputs: list[Path], *, force: bool
) -> str:
    """Fetch the recording's spot prices into a file of their own, and say how that went."""
    from controller.cli.interview.data import BRING_PRICES, PRICES_FILE, price_table
    from controller.config import load_config

    file = path.with_name(PRICES_FILE)
    if file.exists() and not force:  # it may be the owner's own
        return (
            f"{file} exists already, so no past prices were fetched. Add it to simulation.data, "
            "or add --force to replace it."
        )
    try:
        if not (table := recording and price_table(load_config(path).feeds, recording)):
            return BRING_PRICES
        with writing(file, *inputs) as scratch:
            scratch.write_text(table)
    except InputError as error:
        return f"No past prices were fetched: {error}. {BRING_PRICES}"
    _write(path, replace(draft, data=[*draft.data, PRICES_FILE]), inputs)
    return f"Fetched that time's spot prices into {file}."


def _write(path: Path, draft: "Draft", inputs: list[Path]) -> None:
    """Write the configuration, but only if it loads."""
    from controller.config import load_config

    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is not a plain file")
    with writing(path, *inputs) as scratch:
        scratch.write_text(draft.text, "utf-8", errors="replace")
        try:
            load_config(scratch, use_environment=False)
        except InputError as error:
            raise InputError(str(error).replace(str(scratch), f"{path} was not written")) from None
