"""Arguments and output that several commands share."""

import io
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, datetime
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from zoneinfo import ZoneInfo

import typer
from rich.console import Console
from rich.table import Column, Table

from controller.errors import InputError
from controller.recordings.hints import Clock, Dates, Decimal, Energy, Hints, Stamps, UnclearError
from controller.replay.names import PolicyName

if TYPE_CHECKING:
    from controller.config import Config
    from controller.recordings.recording import Recording
    from controller.recordings.sessions import Session
    from controller.replay.scenario import Scenario

ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="A TOML configuration.")]
DataFiles = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", help="A recording, in place of simulation.data. Can be repeated."),
]
StartDate = Annotated[
    datetime | None,
    typer.Option(formats=["%Y-%m-%d"], metavar="DATE", help="First day. Earlier rows are history."),
]
EndDate = Annotated[
    datetime | None,
    typer.Option(formats=["%Y-%m-%d"], metavar="DATE", help="The day after the last."),
]
Policy = Annotated[PolicyName, typer.Option(help="What runs the battery.")]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]

if isinstance(sys.stdout, io.TextIOWrapper):
    sys.stdout.reconfigure(errors="replace")  # a name may hold letters that the locale lacks

# Markup is off so that a name in a user's file is only ever text.
out = Console(markup=False, highlight=False, emoji=False)
err = Console(markup=False, highlight=False, emoji=False, stderr=True)


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Name the file in errors from code that knows only the key."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


@contextmanager
def writing(path: Path, *inputs: Path) -> Iterator[Path]:
    """A scratch file that becomes `path` once it is whole. Refuses to replace an input."""
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise InputError(f"{path}: is an input, and would be overwritten")
    in_place = path.exists() and not path.is_file()  # such as /dev/stdout
    scratch = path if in_place else path.with_name(f".{os.getpid()}.{path.name}")
    try:
        scratch.open("a").close()  # fail before the work, not after it
        yield scratch
        if not in_place:
            scratch.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        if not in_place and scratch.exists():
            scratch.unlink()


def open_scenario(
    config_file: Path,
    data: Sequence[Path] | None,
    start: datetime | None,
    end: datetime | None,
    hints: Hints,
) -> "tuple[Scenario, Path]":
    """The scenario, and the first of its data files."""
    from controller.replay.scenario import Scenario

    config, recording, sessions = open_replay(config_file, data, hints)
    return Scenario.of(config, recording, *days(start, end), sessions=sessions), recording.path


def open_replay(
    config_file: Path, data: Sequence[Path] | None, hints: Hints
) -> "tuple[Config, Recording, dict[str, list[Session]]]":
    """With the sessions of each flexible load whose column `--column` names."""
    from controller.config import load_config
    from controller.recordings.session_column import split_hints, take_sessions

    config, sessions = load_config(config_file), {}
    hints, columns = split_hints(hints, config.flexible)
    recording = open_recording(config_file, config, data, hints)
    for spec in (spec for spec in config.flexible if spec.name in columns):
        column = columns[spec.name]
        if not recording.path.is_file():
            raise InputError(f"--column {spec.name}={column}: needs a file, given with --data")
        recording, sessions[spec.name] = take_sessions(recording, spec, column, config.site.zone)
    return config, recording, sessions


def open_recording(
    config_file: Path, config: "Config", data: Sequence[Path] | None, hints: Hints
) -> "Recording":
    """With no `data`, it is the configuration's, or else Home Assistant's history."""
    if data or config.simulation.files:
        return _read(config, data or (), hints)
    if not config.home_assistant.url:
        raise InputError(f"{config_file}: simulation.data: is required, unless a file is given")
    from controller.cli.home_assistant import fetch_history

    with blaming(config_file):
        return fetch_history(config)


def _read(config: "Config", given: Sequence[Path], hints: Hints) -> "Recording":
    """The stored answers are about the configuration's files, and serve others only in need."""
    from controller.recordings.recording import read_recording

    own, zone = config.simulation.files, config.site.zone
    answers = Hints.of(**dict(config.simulation.reading))
    if {path.resolve() for path in given} <= {path.resolve() for path in own}:
        return read_recording(given or own, zone, answers.merged(hints))
    try:
        return read_recording(given, zone, hints)
    except UnclearError as unclear:
        try:
            recording = read_recording(given, zone, answers.merged(hints))
        except InputError:
            raise unclear from None
    notes = (*recording.origin.notes, f"It is read as simulation.reading says: {answers.flags}.")
    return replace(recording, origin=replace(recording.origin, notes=notes))


def days(*moments: datetime | None) -> list[date | None]:
    return [moment.date() if moment else None for moment in moments]


def time_zone(name: str) -> ZoneInfo:
    from pydantic import ValidationError

    from controller.config.settings import Site

    try:
        return Site(timezone=name).zone
    except ValidationError as error:
        cause = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise InputError(f"--timezone: {cause}") from None


def table(title: str, first: str, *numeric: str) -> Table:
    return Table(first, *(Column(name, justify="right") for name in numeric), title=title)


def _hint(kind: Any, help: str, metavar: str | None = None) -> Any:
    option = typer.Option(help=help, metavar=metavar, rich_help_panel="If the data is ambiguous")
    return Annotated[kind | None, option]


_HINT_FLAGS = {
    "column": _hint(
        list[str],
        "What a column or entity is: load, solar, import, export, grid, battery or ignore, "
        "or in a replay a flexible load's name. Repeat it to add columns up. "
        "ROLE=-NAME reverses the sign.",
        "ROLE=NAME",
    ),
    "unit": _hint(
        list[str], "W, kW, Wh or kWh, for columns that give none or for one by name.", "[NAME=]UNIT"
    ),
    "dates": _hint(Dates, "How to read 01/02/2025."),
    "stamps": _hint(Stamps, "Which end of its interval a timestamp marks."),
    "decimal": _hint(Decimal, "The decimal mark."),
    "energy": _hint(Energy, "Whether Wh and kWh are for each interval, or a running total."),
    "clock": _hint(Clock, "The clock of timestamps that give no offset."),
}


def with_hints(command: Callable[..., None]) -> Callable[..., None]:
    """Turn a command's `hints` parameter into the flags that settle ambiguous data."""

    @wraps(command)
    def flagged(**arguments: Any) -> None:
        columns, units, *choices = (arguments.pop(name) for name in _HINT_FLAGS)
        command(**arguments, hints=Hints(tuple(columns or ()), tuple(units or ()), *choices))

    parameters = [p for p in signature(command).parameters.values() if p.name != "hints"]
    parameters += [
        Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=flag)
        for name, flag in _HINT_FLAGS.items()
    ]
    vars(flagged)["__signature__"] = Signature(parameters)
    flagged.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return flagged
