"""The arguments and flags that several commands share."""

from collections.abc import Callable
from datetime import date, datetime
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import typer

from controller.errors import InputError
from controller.recordings.hints import (
    DateOrder,
    DecimalMark,
    EnergyKind,
    FileClock,
    Hints,
    IntervalEdge,
)
from controller.replay.names import PolicyName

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


def days(*moments: datetime | None) -> list[date | None]:
    return [moment.date() if moment else None for moment in moments]


def time_zone(name: str) -> ZoneInfo:
    from pydantic import ValidationError

    from controller.config.settings import SiteSettings

    try:
        return SiteSettings(timezone=name).zone
    except ValidationError as error:
        cause = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise InputError(f"--timezone: {cause}") from None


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
    "dates": _hint(DateOrder, "How to read 01/02/2025."),
    "stamps": _hint(IntervalEdge, "Which end of its interval a timestamp marks."),
    "decimal": _hint(DecimalMark, "The decimal mark."),
    "energy": _hint(EnergyKind, "Whether Wh and kWh are for each interval, or a running total."),
    "clock": _hint(FileClock, "The clock of timestamps that give no offset."),
}


def with_hints(command: Callable[..., None]) -> Callable[..., None]:
    """Turn a command's `hints` parameter into the flags that settle ambiguous data."""

    @wraps(command)
    def flagged(**arguments: Any) -> None:
        given = {name: arguments.pop(name) for name in _HINT_FLAGS}
        columns, units = tuple(given.pop("column") or ()), tuple(given.pop("unit") or ())
        command(**arguments, hints=Hints(columns=columns, units=units, **given))

    parameters = [p for p in signature(command).parameters.values() if p.name != "hints"]
    parameters += [
        Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=flag)
        for name, flag in _HINT_FLAGS.items()
    ]
    vars(flagged)["__signature__"] = Signature(parameters)
    flagged.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return flagged
