"""`peakhold check`."""

import json
import logging
from math import isnan
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.arguments import ConfigFile, JsonFlag
from controller.cli.output import blaming, err, out, table
from controller.errors import InputError

if TYPE_CHECKING:
    from controller.daemon.check.watching import Checkup

_UNITS = {"soc": "%", "humidity": "%", "temperature": "C", "current": "A"}
_DIRECTIONS = {"grid": ("exporting", "importing"), "battery": ("discharging", "charging")}


def command(
    config_file: ConfigFile,
    duration: Annotated[
        float | None,
        typer.Option(
            min=0.1, max=3600, metavar="SECONDS", help="How long to listen. By default, 3 to 30."
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show the live signals and test them, commanding nothing. Exits with 1 if one looks wrong."""
    from controller.config import load_config
    from controller.daemon.check.watching import check_up
    from controller.daemon.logs import configure_logging

    if duration is not None and isnan(duration):
        raise InputError("--duration: expected a number of seconds")
    config = load_config(config_file)
    configure_logging(logging.CRITICAL)
    with blaming(config_file), err.status("Listening. Nothing is commanded."):
        checkup = check_up(config, duration)
    (_print_json if as_json else _print_words)(checkup)
    if checkup.diagnosis.problems:
        raise typer.Exit(1)


def _unit(name: str) -> str:
    """A flexible load's signal has its kind after the load's name."""
    return _UNITS.get(name.split()[1] if " " in name else name, "kW")


def _print_json(checkup: "Checkup") -> None:
    signals = {
        name: {
            "value": None if isnan(signal.value) else round(signal.value, 3),
            "unit": _unit(name),
            "source": checkup.sources[name],
        }
        for name, signal in checkup.signals.items()
    }
    found = checkup.diagnosis
    print(json.dumps({"ok": not found.problems, "signals": signals, **vars(found)}))


def _print_words(checkup: "Checkup") -> None:
    shown, found = table("Live values", "Signal", "Value", "Meaning", "From"), checkup.diagnosis
    for name, signal in checkup.signals.items():
        known, unit = not isnan(signal.value), _unit(name)
        moving = known and name in _DIRECTIONS and round(signal.value, 2) != 0
        meaning = _DIRECTIONS[name][signal.value > 0] if moving else ""
        value = f"{signal.value:z.2f} {unit}" if known else "none"
        shown.add_row(name, value, meaning, checkup.sources[name])
    out.print(shown)
    if found.imbalance_kw is not None and not found.problems:
        out.print(f"Power balances, to within {abs(found.imbalance_kw):.2f} kW.")
    for note in found.notes:
        out.print(f"Note: {note}", soft_wrap=True)
    for problem in found.problems:
        out.print(f"Problem: {problem}", style="red", soft_wrap=True)
    if not found.problems:
        out.print("Nothing looks wrong.")
