"""`peakhold inspect`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.table import Table

from controller.cli.common import JsonFlag, out, time_zone, with_hints
from controller.recordings.hints import Hints

_GAPS_SHOWN = 10


@with_hints
def command(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Read as one recording.")],
    timezone: Annotated[
        str, typer.Option(metavar="ZONE", help="The home's time zone, like Europe/Oslo.")
    ] = "UTC",
    as_json: JsonFlag = False,
    *,
    hints: Hints,
) -> None:
    """Say how a data file is understood."""
    from controller.recordings.inspection import describe
    from controller.recordings.recording import read_recording

    zone = time_zone(timezone)
    found = describe(read_recording(files, zone, hints), zone)
    if as_json:
        print(json.dumps(found, allow_nan=False))
    else:
        _print(found)


def _print(found: dict[str, Any]) -> None:
    facts = Table.grid(padding=(0, 2))
    facts.add_row("Format", found["format"])
    facts.add_row(
        "Span", f"{_brief(found['start'])} to {_brief(found['end'])}, {found['timezone']}"
    )
    facts.add_row("Step", f"{found['step_minutes']:g} minutes")
    for name in ("load", "solar", "import", "export"):
        if f"{name}_kwh" in found:
            facts.add_row(name.title(), f"{found[f'{name}_kwh']:,.1f} kWh")
    if found["peak_load_kw"] is not None:
        facts.add_row("Highest load", f"{found['peak_load_kw']:,.2f} kW")
    gaps = [f"{_brief(gap['start'])} to {_brief(gap['end'])}" for gap in found["gaps"]]
    more = [f"and {len(gaps) - _GAPS_SHOWN} more"] * (len(gaps) > _GAPS_SHOWN)
    lost = f"{len(gaps)}, of {found['missing_hours']:,.2f} hours in all" if gaps else "none"
    facts.add_row("Gaps", "\n".join([lost, *gaps[:_GAPS_SHOWN], *more]))
    columns = Table("Column", "Read as", "Unit", "Holds")
    for use in found["columns"]:
        columns.add_row(use["column"], use["role"], use["unit"], use["kind"])
    out.print(facts, columns, *found["notes"], sep="\n")


def _brief(stamp: str) -> str:
    return stamp[:16].replace("T", " ")
