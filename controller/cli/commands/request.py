"""`peakhold request`."""

import json
import os
from typing import Annotated

import typer

from controller.cli.arguments import ConfigFile
from controller.cli.output import err, out
from controller.errors import InputError

_TIME = "Like 18:00, or a date and time."


def command(
    config_file: ConfigFile,
    control: Annotated[str, typer.Argument(help="mode, reserve, or such as loads/car/energy.")],
    value: Annotated[str, typer.Argument(help="Such as fill, 80, auto or cancel.")],
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help=f"{_TIME} The plan prepares for it.")
    ] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help=_TIME)] = None,
    minutes: Annotated[float | None, typer.Option(metavar="N", help="In place of --end.")] = None,
) -> None:
    """Ask the running daemon for a mode, a reserve, or a load's energy or deadline."""
    from controller.cli.asking import ask_daemon
    from controller.config import load_config
    from controller.daemon.local_socket import REQUEST

    directory = load_config(config_file).storage.directory
    given = {"start": start, "end": end, "minutes": minutes}
    span = {key: each for key, each in given.items() if each is not None}
    if span and control not in ("mode", "reserve"):
        raise InputError(f"--{next(iter(span))}: is only for mode and reserve")
    payload = json.dumps({"value": value, **span}) if span else value
    answer = ask_daemon(directory, REQUEST, os.fsencode(f"{control}\n{payload}"))
    if answer is None:
        err.print(f"error: no daemon is running in {directory}")
        raise typer.Exit(1)
    if answer["refused"]:
        raise InputError(f"{control}: {answer['refused']}")
    out.print("Accepted. `peakhold status` shows it from the next tick.")
